// How an attempt starts and stops waiting. What each kind of wait means is in `state/waits.ts`.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import type { Attempt } from "../state/attempt.ts";
import { currentWait, type StepAttempt } from "../state/lookups.ts";
import { sentenceFor, timeoutOf, type WaitReason, WAITS } from "../state/waits.ts";
import { giveUpSeat, needsSeat, seatOf } from "../steps/turns.ts";

export function enterPhase(attempt: Attempt, phase: Attempt["phase"], dueAt: number): void {
  Object.assign(attempt, { phase, dueAt, waits: [] });
  // A refused send goes back to the queue, and its next refusal must add to the same streak.
  if (phase !== "queued" && phase !== "sending") attempt.failureStreak = null;
}

/** Replaces the attempt's job with a new one that is due at `dueAt`. */
export function wake(attempt: Attempt, dueAt: number): void {
  attempt.dueAt = dueAt;
  attempt.wakeUps += 1;
}

/** Sets what the step says that it waits for. Null ends a brief wait. */
export function waitFor(
  change: Change,
  { step, attempt }: StepAttempt,
  reason: WaitReason | null,
): RuleResult {
  const shown = currentWait(attempt);
  const sentence = reason && sentenceFor(reason);
  if (sentence === (shown ? sentenceFor(shown) : null)) return "already known";

  const since = attempt.waits.find(({ kind }) => kind === reason?.kind)?.since ?? change.now;
  const isBrief = reason === null || WAITS[reason.kind].deadline === "none";
  const interrupted = isBrief ? attempt.waits.filter(timeoutOf) : [];
  attempt.waits = reason ? [...interrupted, { ...reason, since }] : interrupted;

  if (reason === null) return change.emitIfRoom("attempt.released", step, "No longer held up.");
  // Moving up in a line is not worth an event.
  if (shown?.kind === reason.kind && timeoutOf(reason)) return change.markChanged();
  return change.emitIfRoom("attempt.held", step, `Waiting for ${sentenceFor(reason)}.`);
}

/** A worker cannot move the attempt on, or can again. */
export function waiting(
  change: Change,
  subject: StepAttempt,
  { reason, until }: FactOf<"waiting">,
): RuleResult {
  const { step, attempt } = subject;
  const rules = reason && WAITS[reason.kind];
  if (attempt.phase === "ended" || (rules?.isOnlyBeforeSend && attempt.phase !== "queued"))
    return "the attempt has moved on";
  if (reason?.kind === "turn" && !needsSeat(subject)) return "it has its turn";

  if (until !== undefined) {
    if (extendSearch(attempt, change.now, until)) change.markChanged();
  } else if (attempt.failureStreak?.call === "read" || rules?.deadline === "suspended") {
    // The job got as far as this wait, so its reads no longer fail.
    attempt.failureStreak = null;
  }
  if (rules && attempt.phase === "queued" && !attempt.dispatch) {
    const seat = seatOf(subject);
    if (seat && rules.place !== "kept") giveUpSeat(step, seat);
    if (rules.wokenBy === "queue") wake(attempt, attempt.dueAt);
  }
  return waitFor(change, subject, reason);
}

/** What the attempt waits for may have been released, so it should not sleep until its job would ask again. */
export function woken(change: Change, { attempt }: StepAttempt): RuleResult {
  if (attempt.phase !== "queued" || !attempt.waits.some(({ kind }) => WAITS[kind].wokenBy === "release"))
    return "it is not waiting for a release";
  wake(attempt, change.now);
  return change.markChanged();
}

/** Time in which we may not call GitHub does not count against finding the run. Returns whether the deadline moved. */
export function extendSearch({ dispatch, run }: Attempt, now: number, until: number): boolean {
  if (!dispatch || run) return false;
  const addedMs = until - Math.max(now, dispatch.pausedUntil);
  if (addedMs <= 0) return false;
  dispatch.resolveBy += addedMs;
  dispatch.pausedUntil = until;
  return true;
}
