import { commitOf, runUrlOf, type StepAttempt } from "../basics/attempts.ts";
import type { Change } from "../basics/change.ts";
import { inputsToSend } from "../basics/inputs.ts";
import type { RunSnapshot } from "../facts.ts";
import { seatOf } from "./turns.ts";

export function noteSuccess(
  change: Change,
  { step: { action }, attempt }: StepAttempt,
  ranOn: string | null = null,
): void {
  const { task, now } = change;
  if (task.dryRun || action.kind !== "dispatch" || action.target === null || attempt.follows?.isHistory)
    return;
  const taken = attempt.inputs && change.open(attempt.inputs);
  change.successes.push({
    target: action.target,
    taskId: task.id,
    repository: action.repository,
    sha: commitOf(attempt) ?? ranOn,
    inputs: inputsToSend(action, change.open(action.inputs), taken, attempt.sha),
    requester: task.requester,
    runUrl: runUrlOf(attempt),
    at: now,
  });
}

/**
 * A run that succeeds after its step has given up on it has deployed all the same, and the next in line must not
 * go back behind it. It counts only while it holds the turn, and if nothing could contradict it.
 */
export function noteLateSuccess(change: Change, subject: StepAttempt, seen: RunSnapshot): void {
  const { step, attempt } = subject;
  const code = attempt.ending?.failures[0]?.code;
  const late = step.lateReports?.find(({ runId }) => runId === seen.id);
  const saidFailed =
    code === "reported_failure" || (late?.runAttempt === seen.runAttempt && late.failure !== null);
  const mayBeContradicted = step.action.kind === "slack" || step.action.resultArtifact !== null || saidFailed;
  const isOnCommit =
    step.action.kind !== "slack" &&
    (step.action.shaInput !== undefined || (attempt.sha ?? seen.headSha) === seen.headSha);
  if (
    seen.conclusion === "success" &&
    attempt.run?.id === seen.id &&
    seatOf(subject) &&
    isOnCommit &&
    !mayBeContradicted
  )
    noteSuccess(change, subject, seen.headSha);
}
