import type { StepAttempt } from "../basics/attempts.ts";
import type { Change, Ruling } from "../basics/change.ts";
import type { Attempt, CancelState, Step, Stray, Task } from "../types.ts";

/** GitHub calls such a run completed, and yet it runs if someone approves it. */
export const HELD_FOR_APPROVAL = "action_required";

export function findStray(task: Task, runId: string): Stray | undefined {
  return task.strays.find((stray) => stray.runId === runId);
}

/** A later attempt may follow the same run. What is learned for that one is not the stray's. */
export function strayOf(task: Task, { id }: Attempt, runId: string): Stray | undefined {
  return task.strays.find((stray) => stray.runId === runId && stray.attemptId === id);
}

/** The attempt whose dispatch a given run is taken to have come from. */
export function starterOf(
  task: Task,
  { attempts }: Step,
  runId: string,
  before = Infinity,
): Attempt | undefined {
  const sent = attempts.filter(({ dispatch, number }) => dispatch?.sends.length && number < before);
  const strayOf = findStray(task, runId)?.attemptId;
  const last = sent.at(-1);
  return sent.find(({ id, run }) => run?.id === runId || id === strayOf) ?? (last?.run ? undefined : last);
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
): Ruling {
  if (stray.state === state) return "already known";
  stray.state = state;
  return change.tell("stray.ended", step, `Run ${stray.runId}, which no verdict waited for, ${how}.`);
}

export function addLookout(change: Change, attempt: Attempt): void {
  const { task, now } = change;
  if (attempt.dispatch === null) return;
  task.lookouts = task.lookouts.filter(({ attemptId }) => attemptId !== attempt.id);
  const until = now + attempt.dispatch.limits.resolveMs;
  task.lookouts.push({ attemptId: attempt.id, since: now, until, cancel: "no" });
}

/** Why another attempt could run beside this ended one and what to do about it, or null if it could not. */
export function unaccountedFor(task: Task, attempt: Attempt): string | null {
  if (attempt.follows?.by === "watch") return null;
  const strays = task.strays.filter(({ attemptId }) => attemptId === attempt.id);
  const running = strays.find(({ state }) => state !== "ended");
  const heldRunId = attempt.run?.conclusion === HELD_FOR_APPROVAL ? attempt.run.id : null;
  const held = running?.state === "held" ? running.runId : heldRunId;
  if (held !== null)
    return `run ${held} is held for approval on GitHub, and still runs if someone approves it. Approve it there`;
  if (running) return `run ${running.runId} has not been seen to end. Sync or cancel the task`;
  if (attempt.dispatch === null || attempt.run !== null || strays.length > 0) return null;
  // Evidence of absence is as good for a retry as for a second send, unless those are used up.
  const { sends, limits } = attempt.dispatch;
  const shownAbsent = sends.every(({ absentAt }) => absentAt !== null) && sends.length < limits.maxSends;
  return shownAbsent
    ? null
    : "its dispatch may have started a run that was never found. Sync the task with repair";
}
