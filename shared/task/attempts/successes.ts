// A target's last success is written in the same commit as the fact that causes it.
import type { Change } from "../changes/change.ts";
import { ownerOf } from "../runs/ownership.ts";
import { failureReportedBy } from "../runs/starts.ts";
import type { RunAttempt } from "../state/attempt.ts";
import { inputsToSend } from "../state/inputs.ts";
import { requiredCommit, runUrlOf, type StepAttempt } from "../state/lookups.ts";
import type { FoundRun, RunStart } from "../state/run.ts";
import type { Step } from "../state/task.ts";

export function recordSuccess(
  change: Change,
  { step: { action }, attempt }: StepAttempt<RunAttempt>,
  run: { id: string; headSha: string | null } | null = attempt.run,
): void {
  const { task, now } = change;
  if (task.dryRun || action.kind !== "dispatch" || action.target === null) return;
  if (attempt.kind === "follow" && attempt.isHistory) return;
  const taken = attempt.inputs && change.open(attempt.inputs);
  change.successes.push({
    target: action.target,
    taskId: task.id,
    repository: action.repository,
    sha: attempt.sha ?? run?.headSha ?? null,
    inputs: inputsToSend(action, change.open(action.inputs), taken, attempt.sha),
    requester: task.requester,
    runUrl: runUrlOf(attempt, run?.id),
    at: now,
  });
}

/**
 * A run that succeeds after its step has given up on it has deployed all the same, and `forward_only` must know that.
 * It counts only while it still holds the turn, and only if no report or artifact could contradict it.
 */
export function recordLateSuccess(
  change: Change,
  step: Step,
  run: FoundRun,
  { number, seen }: RunStart,
): void {
  const owner = ownerOf(step, run);
  if (!owner || seen?.conclusion !== "success") return;
  const hasTurn = step.seats?.some(({ attemptId }) => attemptId === run.startedBy);
  const isOnCommit = (requiredCommit(owner) ?? seen.headSha) === seen.headSha;
  const mayBeContradicted = owner.step.action.resultArtifact !== null || failureReportedBy(step, run, number);
  if (hasTurn && isOnCommit && !mayBeContradicted)
    recordSuccess(change, owner, { id: run.id, headSha: seen.headSha });
}
