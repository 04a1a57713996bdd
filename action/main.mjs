import { randomUUID } from "node:crypto";
import { logJobsUntil } from "./jobs.mjs";
import { appendTo, command, flag, input, log, readEvent, runStep, setOutputs } from "./runner.mjs";
import { call, serviceUrl } from "./service.mjs";
import { detailsOf, orNone, summaryOf } from "./summary.mjs";
import { parseInputs, parseObject } from "./workflow-inputs.mjs";

const LONG_POLL_MS = 25_000;
const REPLAY =
  "This is a replay: idempotency-key was used before, so nothing new was started, and the result is that of the " +
  "earlier request. To run it again, retry the task with `runwait retry`, or add github.run_attempt to the key.";

/** @typedef {import("#shared/schemas/replies").TaskView} Task */

await runStep(main);

async function main() {
  const url = serviceUrl();
  const [timeout, showsJobs] = [secondsIn(input("timeout") ?? "Infinity"), flag("jobs")];
  if (!(timeout >= 0)) throw new Error("timeout must be a number of seconds, or a time such as 30m.");
  const deadline = Date.now() + timeout * 1000;
  const [waits, cancels, request] = [flag("wait") ?? true, flag("cancel-on-interrupt"), requestFromInputs()];

  const path = "workspaces" in request ? "/api/v1/integrations/slack-usergroups/reconcile" : "/api/v1/tasks";
  const key = input("idempotency-key");
  let replayNote = "";
  // Under a key of our own, a replay only follows a reply that was lost.
  const onReplay = () => (replayNote = key === undefined ? "" : REPLAY);
  const submitting = call("POST", url + path, {
    body: JSON.stringify(request),
    key: key ?? randomUUID(),
    deadline,
    onReplay,
  });
  for (const signal of cancels ? ["SIGINT", "SIGTERM"] : []) {
    process.once(signal, () => {
      const cancelling = submitting.then(({ id }) => call("POST", `${url}/api/v1/tasks/${id}/cancel`));
      void cancelling.finally(() => process.exit(130));
    });
  }
  const { id, warnings } = await submitting;
  setOutputs({ "task-id": id });
  log(`Task ${id}`);
  if (replayNote) command("warning", replayNote);
  for (const warning of orNone(warnings)) command("warning", warning);

  const [taskUrl, over] = [`${url}/api/v1/tasks/${id}`, new AbortController()];
  if (showsJobs && waits) void logJobsUntil(taskUrl, over.signal);
  const task = await follow(taskUrl, waits ? deadline : 0).finally(() => {
    over.abort();
  });
  report(task);
  if (task.status === "failed")
    throw new Error([...(task.errors ?? ["The task failed."]), replayNote].join("\n").trim());
  if (task.status === "pending" && waits)
    throw new Error(`Task ${id} is still pending after ${timeout} s. It goes on.`);
}

function secondsIn(/** @type {string} */ text) {
  const [, hours = 0, minutes = 0, seconds = 0] = /^(?:([\d.]+)h)?(?:([\d.]+)m)?(?:([\d.]+)s)?$/.exec(
    text,
  ) ?? ["", 0, 0, text];
  return Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
}

function requestFromInputs() {
  const [request, inputs] = [parseObject("request", input("request") ?? "{}"), input("inputs")];
  const fields = {
    ...{
      title: input("title"),
      target: input("target"),
      repository: input("repository"),
      workflow: input("workflow"),
      ref: input("ref"),
    },
    ...{ sha: input("sha"), sha_input: input("sha-input"), rollback: flag("rollback") },
    ...{ dry_run: flag("dry-run"), result_artifact: input("result-artifact"), totp_code: input("totp-code") },
    commit_status: flag("commit-status") ? thisCommit() : undefined,
    inputs: inputs && { .../** @type {object} */ (request.inputs), ...parseInputs(inputs) },
  };
  const given = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
  return { ...request, ...asWatch(given) };
}

/** `watch` is a run's URL, or true for the run of `workflow` on `sha`. */
function asWatch(/** @type {Record<string, unknown>} */ given) {
  const watch = input("watch") ?? "false";
  if (input("event") !== undefined && watch.toLowerCase() !== "true")
    throw new Error("event needs watch: true.");
  if (watch.toLowerCase() === "false") return given;
  if (watch.toLowerCase() !== "true") return { ...given, watch: { run_url: watch } };
  const here = thisCommit();
  const { repository = here.repository, workflow, sha = here.sha, ...rest } = given;
  return { ...rest, watch: { repository, workflow, sha, event: input("event") } };
}

/** In a pull request's workflow, GITHUB_SHA is a trial merge that no pull request shows. */
function thisCommit() {
  const event =
    /** @type {{ pull_request?: { head: { sha: string } }, workflow_run?: { head_sha: string } }} */ (
      readEvent()
    );
  const sha = event.pull_request?.head.sha ?? event.workflow_run?.head_sha ?? process.env.GITHUB_SHA;
  return { repository: process.env.GITHUB_REPOSITORY, sha };
}

/**
 * @param {string} url
 * @param {number} deadline
 */
async function follow(url, deadline) {
  const told = new Set();
  let pollMs = LONG_POLL_MS;
  // A gateway may allow less. A quick failure says nothing of that, and a dropped connection may be only a restart.
  const onCutOff = (/** @type {number} */ afterMs, /** @type {boolean} */ byGateway) => {
    if (afterMs >= 500) pollMs = Math.min(pollMs, Math.max(afterMs / 2, byGateway ? 0 : 2000));
  };
  for (let version = 0; ;) {
    const seconds = () => (Math.min(pollMs, Math.max(deadline - Date.now(), 0)) / 1000).toFixed(3);
    const task = await call("GET", () => `${url}?timeout=${seconds()}&after_version=${version}`, {
      deadline: deadline || Infinity,
      onCutOff,
    });
    for (const { name, state, waiting_for, attempts } of task.steps) {
      const line = `${name}: ${state}${waiting_for ? ` (waiting for ${waiting_for})` : ""} ${attempts.at(-1)?.run_url ?? ""}`;
      if (!told.has(line)) log(line);
      told.add(line);
    }
    if (task.status !== "pending" || Date.now() >= deadline) return task;
    version = task.version;
  }
}

function report(/** @type {Task} */ task) {
  for (const { title, lines } of detailsOf(task)) log([`${title}:`, ...lines].join("\n"));
  for (const warning of orNone(task.warnings)) command("warning", warning);
  appendTo("GITHUB_STEP_SUMMARY", summaryOf(task));
  setOutputs({
    status: task.status,
    state: task.state,
    "error-code": task.error_code,
    "run-id": task.github_run_id,
    "run-url": task.github_run_url,
    sha: task.steps.findLast(({ sha }) => sha)?.sha ?? null,
    outputs: JSON.stringify(task.outputs),
    actions: JSON.stringify(task.actions),
    "applied-count": task.applied_count,
  });
}
