// GitHub sometimes refuses a good request, and sometimes is down. So one failed call never ends an attempt or a gate.
// The failures in a row are timed, and count as permanent once they have lasted for a grace period.
import type { ErrorCode, Failure } from "./error-codes.ts";
import type { WaitReason } from "./waits.ts";

export interface FailedCall {
  /** What to end with, if it proves permanent. */
  failure: Failure;
  /** The HTTP status of a refusal. Null if there was no usable reply. */
  status: number | null;
  /** What the step says that it waits for meanwhile. */
  waitingFor: string;
}

/** The failed calls since the last one that worked. Time in which nobody tried does not count. */
export interface FailureStreak {
  call: string;
  code: ErrorCode;
  lastAt: number;
  /** How long this call has been failing with this code. */
  lastedMs: number;
  graceMs: number;
  /** How long calls have been failing in any way. */
  totalMs: number;
  /** The call before the last was refused, and the last failed in another way. */
  isFlapping?: true;
}

// A new token may get 401 for its first seconds.
const UNAUTHENTICATED_MS = 12_000;
export const SPURIOUS_REPLY_MS = 3000;
// Long enough for a worker of another release, or one that has just been restarted, to try.
const OWN_FAULT_MS = 60_000;
const SHORTEST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 60_000;
const LONGEST_CALL_MS = 8000;
const LONGEST_COUNTED_GAP_MS = 90_000;

export const retryWait = ({ waitingFor }: FailedCall): WaitReason => ({
  kind: "retry",
  condition: waitingFor,
});

/** How long a call must keep failing to count as permanent. An outage lasts until the step's deadline. */
export function gracePeriodFor({ failure: { code }, status }: FailedCall, deadlineMs: number): number {
  if (code === "unreachable") return deadlineMs;
  if (code === "internal_error") return Math.min(OWN_FAULT_MS, deadlineMs);
  if (status === 401) return UNAUTHENTICATED_MS;
  // GitHub has understood the request and named what is wrong with it, or a successful reply has shown that.
  const understood = status === 200 || ((status === 400 || status === 422) && code !== "github_refused");
  return understood ? 0 : SPURIOUS_REPLY_MS;
}

export function extendStreak(
  earlier: FailureStreak | null,
  { call, code, graceMs }: Pick<FailureStreak, "call" | "code" | "graceMs">,
  now: number,
): FailureStreak {
  const same = earlier?.call === call && earlier.code === code;
  if (same && earlier.lastedMs >= graceMs && isPermanent(earlier)) return earlier;
  // Cap the gap, so that worker downtime does not count as time spent failing.
  const gapMs = Math.min(Math.max(now - (earlier?.lastAt ?? now), 0), LONGEST_COUNTED_GAP_MS);
  // One gap counts for half of the grace period at most, so it takes three calls to become permanent.
  const lastedMs = same ? earlier.lastedMs + Math.min(gapMs, graceMs / 2) : 0;
  const expectedGapMs = earlier ? nextTryAt(earlier) - earlier.lastAt + LONGEST_CALL_MS : 0;
  const totalMs = (earlier?.totalMs ?? 0) + Math.min(gapMs, expectedGapMs);
  const streak = { call, code, graceMs, lastAt: now, lastedMs, totalMs: Math.max(totalMs, lastedMs) };
  const followsRefusal = earlier !== null && !same && earlier.graceMs <= UNAUTHENTICATED_MS;
  return followsRefusal ? { ...streak, isFlapping: true } : streak;
}

export const isPermanent = ({ lastedMs, graceMs }: FailureStreak): boolean => lastedMs >= graceMs;

/** Failures that keep changing their kind never become permanent, so they end at the deadline instead. */
export function hasOutlasted({ totalMs, lastedMs }: FailureStreak, deadlineMs: number): boolean {
  return totalMs > lastedMs && totalMs >= Math.max(deadlineMs, UNAUTHENTICATED_MS);
}

/**
 * Backs off as the streak grows. A refusal is still confirmed quickly, even after a long outage. The exception is
 * refusals that alternate: none of those would ever be confirmed, so the calls would never slow down.
 */
export function nextTryAt({ lastAt, lastedMs, graceMs, totalMs, isFlapping }: FailureStreak): number {
  const waitMs = Math.min(Math.max(totalMs / 2, SHORTEST_WAIT_MS), LONGEST_WAIT_MS);
  const backsOff = isFlapping && totalMs > UNAUTHENTICATED_MS;
  return lastAt + Math.ceil(backsOff ? waitMs : Math.min(waitMs, graceMs - lastedMs, graceMs / 2));
}
