import type { Change, RuleResult } from "../changes/change.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Attempt, CancelState, Stray, Task } from "../state/task.ts";

/** GitHub calls such a run completed, and yet it runs if someone approves it. */
export const HELD_FOR_APPROVAL = "action_required";

/** An approval starts it as a re-run, which the guard lets pass. */
export const HELD_AND_UNWANTED = "is held for approval and cannot be cancelled, so do not approve it";

export function findStray(task: Task, runId: string): Stray | undefined {
  return task.strays.find((stray) => stray.runId === runId);
}

/** A later attempt may follow the same run. What is learned for that one is not the stray's. */
export function strayOf(task: Task, { id }: Attempt, runId: string): Stray | undefined {
  return task.strays.find((stray) => stray.runId === runId && stray.attemptId === id);
}

export function addStray(change: Change, attempt: Attempt, runId: string, cancel: CancelState): void {
  const seen = { cancelsRefused: 0, early: null, trouble: null };
  change.task.strays.push({
    attemptId: attempt.id,
    runId,
    knownAt: change.now,
    state: "watched",
    cancel,
    ...seen,
  });
}

export function endStray(
  change: Change,
  { step }: StepAttempt,
  stray: Stray,
  state: "held" | "ended",
  how: string,
): RuleResult {
  if (stray.state === state) return "already known";
  stray.state = state;
  return change.emit("stray.ended", step, `Run ${stray.runId}, which no verdict waited for, ${how}.`);
}

export function addLookout(change: Change, attempt: Attempt): void {
  const { task, now } = change;
  if (attempt.dispatch === null) return;
  task.lookouts = task.lookouts.filter(({ attemptId }) => attemptId !== attempt.id);
  const until = now + attempt.dispatch.limits.resolveMs;
  task.lookouts.push({ attemptId: attempt.id, since: now, until, cancel: "no" });
}
