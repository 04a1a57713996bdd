import type { Change } from "../changes/change.ts";
import { failureReportedBy, holdersOf } from "../runs/ownership.ts";
import { inputsToSend } from "../state/inputs.ts";
import { commitOf, runUrlOf, type StepAttempt } from "../state/lookups.ts";
import type { Rerun } from "../state/run.ts";

export function noteSuccess(change: Change, { step: { action }, attempt }: StepAttempt, late?: Rerun): void {
  const { task, now } = change;
  if (task.dryRun || action.kind !== "dispatch" || action.target === null || attempt.follows?.isHistory)
    return;
  const taken = attempt.inputs && change.open(attempt.inputs);
  change.successes.push({
    target: action.target,
    taskId: task.id,
    repository: action.repository,
    sha: late ? (attempt.sha ?? late.headSha) : commitOf(attempt),
    inputs: inputsToSend(action, change.open(action.inputs), taken, attempt.sha),
    requester: task.requester,
    runUrl: runUrlOf(attempt, late?.runId),
    at: now,
  });
}

/**
 * A run that succeeds after its step has given up on it has deployed all the same, and the next in line must not
 * go back behind it. It counts only while it holds the turn, and if nothing could contradict it.
 */
export function noteLateSuccess(change: Change, subject: StepAttempt, ended: Rerun): void {
  const { step, attempt } = subject;
  const { action, seats } = step;
  const { runId, runAttempt, conclusion, headSha } = ended;
  if (conclusion !== "success" || action.kind === "slack") return;
  const holdsTurn = seats?.some((seat) => holdersOf(change.task, step, seat).includes(attempt));
  const isOnCommit = action.shaInput !== undefined || (attempt.sha ?? headSha) === headSha;
  const mayBeContradicted =
    action.resultArtifact !== null || failureReportedBy(change.task, step, runId, runAttempt) !== null;
  if (holdsTurn && isOnCommit && !mayBeContradicted) noteSuccess(change, subject, ended);
}
