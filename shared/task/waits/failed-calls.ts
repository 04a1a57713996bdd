// Whether a failed call that could end an attempt or a gate is passing or permanent.
import type { Failure } from "../state/task.ts";
import type { FailureStreak } from "../state/wait.ts";

/** One failed try. */
export interface FailedCall {
  /** What to end with, if it proves permanent. */
  failure: Failure;
  /** The HTTP status of a refusal. Null where there was no usable reply. */
  status: number | null;
  waitingFor: string;
}

// A new token may get 401 for its first seconds.
const UNAUTHENTICATED_MS = 12_000;
export const SPURIOUS_REPLY_MS = 3000;
// Long enough for a worker of another release, or one that has just been restarted, to try.
const OWN_FAULT_MS = 60_000;
const SHORTEST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 60_000;
// What a try may take beyond the wait before it.
const TRY_MS = 8000;
const LONGEST_COUNTED_GAP_MS = 90_000;

/** How long a setback must keep happening before it is believed. An outage is only ended by a deadline. */
export function gracePeriodFor({ failure: { code }, status }: FailedCall, deadlineMs: number): number {
  if (code === "unreachable") return deadlineMs;
  if (code === "internal_error") return Math.min(OWN_FAULT_MS, deadlineMs);
  if (status === 401) return UNAUTHENTICATED_MS;
  // GitHub has understood the request and named what is wrong with it, or a good reply has shown that.
  const understood = status === 200 || ((status === 400 || status === 422) && code !== "github_refused");
  return understood ? 0 : SPURIOUS_REPLY_MS;
}

/** Adds a failed try to those before it. */
export function extendStreak(
  earlier: FailureStreak | null,
  { call, code, patienceMs }: Pick<FailureStreak, "call" | "code" | "patienceMs">,
  now: number,
): FailureStreak {
  const same = earlier?.call === call && earlier.code === code;
  if (same && earlier.lastedMs >= patienceMs && isPermanent(earlier)) return earlier;
  // A long gap is our own absence.
  const gapMs = Math.min(Math.max(now - (earlier?.lastAt ?? now), 0), LONGEST_COUNTED_GAP_MS);
  // Capped like this, nothing is believed on fewer than three tries.
  const lastedMs = same ? earlier.lastedMs + Math.min(gapMs, patienceMs / 2) : 0;
  const totalMs =
    (earlier?.totalMs ?? 0) + Math.min(gapMs, earlier ? nextTryAt(earlier) - earlier.lastAt + TRY_MS : 0);
  const trouble = { call, code, patienceMs, lastAt: now, lastedMs, totalMs: Math.max(totalMs, lastedMs) };
  const endsRefusal = earlier !== null && !same && earlier.patienceMs <= UNAUTHENTICATED_MS;
  return endsRefusal ? { ...trouble, isFlapping: true } : trouble;
}

export const isPermanent = ({ lastedMs, patienceMs }: FailureStreak): boolean => lastedMs >= patienceMs;

/** Trouble that keeps changing its kind is never believed, but it must end all the same. */
export function hasOutlasted({ totalMs, lastedMs }: FailureStreak, deadlineMs: number): boolean {
  return totalMs > lastedMs && totalMs >= Math.max(deadlineMs, UNAUTHENTICATED_MS);
}

/**
 * The longer it has lasted, the less often it is tried. A refusal is still confirmed quickly, even after an outage,
 * unless refusals have been taking turns: those would never be confirmed, and never slow down.
 */
export function nextTryAt({ lastAt, lastedMs, patienceMs, totalMs, isFlapping }: FailureStreak): number {
  const waitMs = Math.min(Math.max(totalMs / 2, SHORTEST_WAIT_MS), LONGEST_WAIT_MS);
  const backsOff = isFlapping && totalMs > UNAUTHENTICATED_MS;
  return lastAt + Math.ceil(backsOff ? waitMs : Math.min(waitMs, patienceMs - lastedMs, patienceMs / 2));
}
