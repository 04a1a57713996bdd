import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Attempt } from "../state/task.ts";

// These two are stored in `heldBy` and compared there, so their wording is part of the stored format.

/** Like a target's pause, this is an operator's doing, and has no deadline. */
export const DISPATCH_SWITCH = "RUNWAIT_DISPATCH_ENABLED to be turned on";

export const WRITE_LIMIT = "a turn within RUNWAIT_GITHUB_WRITES_PER_MINUTE";

export function held(change: Change, subject: StepAttempt, { reason }: FactOf<"held">): RuleResult {
  if (subject.attempt.phase === "ended") return "the attempt has ended";
  if (subject.attempt.heldBy !== reason) forgetFailedReads(subject.attempt);
  return waitFor(change, subject, reason);
}

export function paused(
  change: Change,
  subject: StepAttempt,
  { until, reason }: FactOf<"paused">,
): RuleResult {
  const { attempt } = subject;
  if (attempt.phase === "ended") return "the attempt has ended";
  if (discountPause(attempt, change.now, until)) change.markChanged();
  return waitFor(change, subject, reason ?? `GitHub's rate limit, until ${new Date(until).toISOString()}`);
}

/** The write limit is used up. A new due time makes a new job, which queues behind those that have yet to try. */
export function parked(change: Change, subject: StepAttempt): RuleResult {
  const { attempt } = subject;
  if (attempt.phase !== "queued") return "the attempt has moved on";
  attempt.dueAt += 1;
  forgetFailedReads(attempt);
  return waitFor(change, subject, WRITE_LIMIT);
}

/** Has the step say why it is not moving. */
export function waitFor(change: Change, { step, attempt }: StepAttempt, reason: string | null): RuleResult {
  if (attempt.heldBy === reason) return "already known";
  attempt.heldBy = reason;
  delete attempt.wait;
  return reason === null
    ? change.emitIfRoom("attempt.released", step, "No longer held up.")
    : change.emitIfRoom("attempt.held", step, `Waiting for ${reason}.`);
}

/** A job that got as far as waiting for something else has made its reads. That says nothing of its send. */
function forgetFailedReads(attempt: Attempt): void {
  if (attempt.trouble?.call === "read") attempt.trouble = null;
}

/** Time in which we may not call GitHub does not count against finding the run. Says whether any was new. */
export function discountPause({ dispatch, run }: Attempt, now: number, until: number): boolean {
  if (!dispatch || run) return false;
  const uncounted = until - Math.max(now, dispatch.pausedUntil);
  if (uncounted <= 0) return false;
  dispatch.resolveBy += uncounted;
  dispatch.pausedUntil = until;
  return true;
}
