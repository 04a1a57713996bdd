import type { Change } from "../changes/change.ts";
import { unnamedCommitFor } from "../pull-request/heads.ts";
import type { CheckAttempt, RunAttempt } from "../state/attempt.ts";
import type { Failure } from "../state/error-codes.ts";
import { ANY_COMMIT, asCommit, COMMIT, inputsToSend, sourcesOf } from "../state/inputs.ts";
import { LIMITS } from "../state/limits.ts";
import { commitOf, runUrlOf, type StepAttempt } from "../state/lookups.ts";
import type { Source } from "../state/task.ts";
import { lastSuccessOf } from "../steps/standing.ts";

// What a step takes from the steps before it, and from the pull request.

const MOST_KEYS_LISTED = 10;

class Missing extends Error {}

/** Gives a new attempt its commit and its values, or says why it cannot be sent. */
export function takeValues(
  change: Change,
  { step, attempt }: StepAttempt<RunAttempt | CheckAttempt>,
): Failure | null {
  const { action } = step;
  const sha = action.sha ?? (action.shaFrom ? undefined : unnamedCommitFor(change.task, step));
  if (sha !== undefined) attempt.sha = sha;
  if (action.kind === "check") return null;

  const head = change.task.pullRequest?.facts?.headSha;
  if (head !== undefined && sourcesOf(action).some(({ path }) => path === "pull_request.head_sha"))
    attempt.pullHead = head;
  try {
    if (action.shaFrom) attempt.sha = commitAt(change, action.shaFrom);
    if (!action.inputsFrom) return null;
    const taken = Object.entries(action.inputsFrom).map(([name, source]) => [name, valueAt(change, source)]);
    const inputs = Object.fromEntries(taken) as Record<string, string>;
    const all = inputsToSend(action, change.open(action.inputs), inputs, attempt.sha ?? ANY_COMMIT);
    if (JSON.stringify(all).length > LIMITS.inputCharacters) {
      const message =
        "With the values from other steps, the inputs pass GitHub's limit of 65,535 characters.";
      return { code: "inputs_too_large", message };
    }
    attempt.inputs = change.put(inputs);
    for (const [name, { path }] of Object.entries(action.inputsFrom))
      attempt.warnings.push(...doubtsAbout(inputs[name] ?? "", name, path));
    return null;
  } catch (error) {
    if (error instanceof Missing)
      return { code: "missing_output", message: `${error.message} Nothing was sent.` };
    throw error;
  }
}

/** The runner drops a job's output that holds a secret, and shows a masked value as three stars. */
function doubtsAbout(value: string, input: string, path: string): string[] {
  const what = value.trim() === "" ? "is empty" : value.includes("***") ? "holds ***" : null;
  return what
    ? [
        `Input "${input}" ${what}, as taken from ${path}. The runner blanks or masks an output that looks like a secret.`,
      ]
    : [];
}

function commitAt(change: Change, source: Source): string {
  const value = asCommit(valueAt(change, source));
  if (COMMIT.test(value)) return value;
  throw new Missing(`${source.path} is ${JSON.stringify(value.slice(0, 100))}, not a full commit id.`);
}

function valueAt(change: Change, source: Source): string {
  const lacking = (why: string): never => {
    throw new Missing(`${source.path} has no value: ${why}.`);
  };
  if (source.of === "pull_request") {
    const facts = change.task.pullRequest?.facts ?? lacking("no pull request is known");
    if (source.field !== "merge_sha") return source.field === "number" ? String(facts.number) : facts.headSha;
    return (
      facts.mergeSha ??
      lacking(facts.merged ? "GitHub names no merge commit" : "the pull request is not merged")
    );
  }

  // A step that is needed only through another may be running again by now.
  const supplier = change.task.steps.find(({ name }) => name === source.step);
  const attempt = (supplier && lastSuccessOf(supplier)) ?? lacking("the step has not succeeded");
  if (source.of === "step") {
    const value = { sha: commitOf(attempt), run_id: attempt.run?.id, run_url: runUrlOf(attempt) }[
      source.field
    ];
    return value ?? lacking("the step had no run");
  }

  const { outputs = {}, spelled = {} } = change.open(attempt.results);
  const value = Object.hasOwn(outputs, source.key) ? outputs[source.key] : null;
  if (value === null) {
    const others = Object.keys(outputs).filter((key) => key !== source.key);
    const listed = others.slice(0, MOST_KEYS_LISTED).map((key) => JSON.stringify(key.slice(0, 100)));
    return lacking(
      others.length > 0 ? `the step's outputs are ${listed.join(", ")}` : "the step reported no such output",
    );
  }
  if (typeof value === "string") return value;
  return (Object.hasOwn(spelled, source.key) ? spelled[source.key] : undefined) ?? JSON.stringify(value);
}
