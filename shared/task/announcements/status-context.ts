// A commit shows one status for each context, so a step's context says which check its verdict stands for.
import { sha256 } from "../../text/digest.ts";
import type { Step, Task } from "../state/task.ts";

const LONGEST_CONTEXT = 255;

export const shortCommit = (sha: string): string => sha.slice(0, 7);

/**
 * Chosen by the service, so that no caller can pass its step off as another check. Null while it depends on a commit
 * that the step has yet to take from elsewhere.
 */
export function contextOf(task: Task, step: Step, hasEnded: boolean): string | null {
  const { name, action } = step;
  const qualifier = qualifierOf(task, step, hasEnded);
  if (qualifier === null) return null;

  const subject =
    action.kind === "slack"
      ? action.workspace
      : (action.target ?? `${action.repository}/${action.workflow || "run"}`);
  const stepName = task.steps.length > 1 || name !== "main" ? `/${name}` : "";
  const given = task.commitStatus?.name === undefined ? "" : ` [${task.commitStatus.name}]`;
  return shortened(`runwait/${subject}${stepName}${given}`, LONGEST_CONTEXT - qualifier.length) + qualifier;
}

/** Keeps a verdict that is not about the marked commit out of the plain context. */
function qualifierOf(
  { dryRun, commitStatus: marked }: Task,
  { action, attempts, intent }: Step,
  hasEnded: boolean,
) {
  if (dryRun) return " (dry run)";
  if (action.kind === "slack") return "";
  const isSameRepository = action.repository === marked?.repository;
  if (action.kind === "watch") return isSameRepository && action.sha === marked.sha ? "" : " (watch)";
  if (!isSameRepository) return "";

  if (action.shaFrom && intent.is === "requested" && !hasEnded) return null;
  const sha = action.shaFrom ? attempts.findLast((attempt) => attempt.sha)?.sha : action.sha;
  return sha === undefined || sha === marked.sha ? "" : ` (on ${shortCommit(sha)})`;
}

/** The digest keeps two long contexts apart. */
function shortened(text: string, length: number): string {
  if (text.length <= length) return text;
  const digest = `… ${sha256(text.toLowerCase()).slice(0, 12)}`;
  return text.slice(0, length - digest.length).replace(/\p{Cs}$/u, "") + digest;
}

/**
 * Of two tasks with one commit and context, only the later shows. That is meant when a request is repeated after the
 * first has ended. Otherwise they are probably different checks, such as the legs of a matrix.
 */
export function areDifferentChecks([one, oneStep]: [Task, Step], [other, otherStep]: [Task, Step]): boolean {
  const [earlier, later] = one.requestedAt <= other.requestedAt ? [one, other] : [other, one];
  const isRepeat =
    earlier.finishedAt !== null &&
    earlier.finishedAt <= later.requestedAt &&
    (earlier.requester.jobUrl === null || earlier.requester.jobUrl !== later.requester.jobUrl) &&
    requestOf(one, oneStep) === requestOf(other, otherStep);
  return !isRepeat;
}

/** Large inputs are stored apart, and are not worth loading for this. Their tasks count as different. */
function requestOf({ id }: Task, { action }: Step): string {
  if (action.kind === "slack") return action.workspace;
  const { ref, inputs, inputsFrom, watch } = action;
  return JSON.stringify([
    ref,
    "value" in inputs ? inputs.value : id,
    inputsFrom,
    watch?.event,
    watch?.ref,
    watch?.runId,
  ]);
}
