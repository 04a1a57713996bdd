// Turns the Action's inputs into a request.
import { flag, input, readEvent } from "./runner.mjs";
import { parseInputs, parseObject } from "./workflow-inputs.mjs";

/**
 * @typedef {object} Event
 * @property {{ head: { sha: string } }} [pull_request]
 * @property {{ head_sha: string }} [workflow_run]
 * @property {{ head_sha: string }} [check_run]
 * @property {{ head_sha: string }} [check_suite]
 * @property {string} [sha]
 * @property {object} [comment]
 */

export function requestFromInputs() {
  const [request, inputs] = [parseObject("request", input("request") ?? "{}"), input("inputs")];
  const fields = {
    title: input("title"),
    target: input("target"),
    repository: input("repository"),
    workflow: input("workflow"),
    ref: input("ref"),
    sha: input("sha"),
    sha_input: input("sha-input"),
    rollback: flag("rollback"),
    dry_run: flag("dry-run"),
    result_artifact: input("result-artifact"),
    totp_code: input("totp-code"),
    commit_status: commitStatusFor(request),
    inputs: inputs && { .../** @type {object} */ (request.inputs), ...parseInputs(inputs) },
  };
  const given = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
  return { ...request, ...asWatch(given) };
}

function commitStatusFor(/** @type {Record<string, unknown>} */ request) {
  const name = input("commit-status-name");
  const written = /** @type {{ sha?: unknown } | undefined} */ (request.commit_status);
  if (!flag("commit-status")) {
    if (name !== undefined && !written && flag("commit-status") === undefined)
      throw new Error("commit-status-name needs commit-status: true.");
    return written && name !== undefined ? { ...written, name } : undefined;
  }
  const repository = process.env.GITHUB_REPOSITORY ?? "";
  const runsIn = input("repository") ?? request.repository;
  const isHere = typeof runsIn !== "string" || runsIn.toLowerCase().includes(repository.toLowerCase());
  const named = isHere ? (input("sha") ?? request.sha) : undefined;
  const sha = commitOfEvent() ?? (typeof named === "string" ? named : written?.sha);
  if (sha === undefined) throw unknownCommit("commit-status");
  return { ...written, repository, sha, ...(name !== undefined && { name }) };
}

/** `watch` is a run's URL, or true for the run of `workflow` on `sha`. */
function asWatch(/** @type {Record<string, unknown>} */ given) {
  const watch = input("watch") ?? "false";
  if (input("event") !== undefined && watch.toLowerCase() !== "true")
    throw new Error("event needs watch: true.");
  if (watch.toLowerCase() === "false") return given;
  if (watch.toLowerCase() !== "true") return { ...given, watch: { run_url: watch } };

  const { repository = process.env.GITHUB_REPOSITORY, workflow, ref, sha = commitOfEvent(), ...rest } = given;
  if (sha === undefined) throw unknownCommit("watch");
  return { ...rest, watch: { repository, workflow, sha, ref, event: input("event") } };
}

/**
 * The commit that this job is about. GITHUB_SHA is often another: for a pull request it is a trial merge, and for a
 * comment or a finished check it is the default branch's newest commit.
 */
function commitOfEvent() {
  const event = /** @type {Event} */ (readEvent());
  const name = process.env.GITHUB_EVENT_NAME ?? "";
  const named =
    event.pull_request?.head.sha ?? (event.workflow_run ?? event.check_run ?? event.check_suite)?.head_sha;
  if (named !== undefined) return named;
  if (name === "status") return event.sha;
  return event.comment || name.endsWith("_comment") ? undefined : process.env.GITHUB_SHA;
}

function unknownCommit(/** @type {string} */ inputName) {
  return new Error(
    `${inputName} needs this repository's commit, and a comment does not name one. Give the pull request's head as sha.`,
  );
}
