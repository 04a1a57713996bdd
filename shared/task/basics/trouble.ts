// The one judgement of whether a failed call is passing or permanent, for every read and write.
import type { Failure, Trouble } from "../types.ts";

/** One failed try. */
export interface Setback {
  /** What to end with, if it proves permanent. */
  failure: Failure;
  /** The HTTP status of a refusal. Null where there was no usable reply. */
  status: number | null;
  waitingFor: string;
}

// A new token may get 401 for its first seconds.
const UNAUTHENTICATED_MS = 12_000;
export const STRAY_REPLY_MS = 3000;
// Long enough for a worker of another release, or one that has just been restarted, to try.
const OWN_FAULT_MS = 60_000;
const SHORTEST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 60_000;
const LONGEST_COUNTED_GAP_MS = 90_000;

/** How long a setback must keep happening before it is believed. An outage is only ended by a deadline. */
export function patienceFor({ failure: { code }, status }: Setback, deadlineMs: number): number {
  if (code === "unreachable") return deadlineMs;
  if (code === "internal_error") return Math.min(OWN_FAULT_MS, deadlineMs);
  if (status === 401) return UNAUTHENTICATED_MS;
  // GitHub has understood the request and named what is wrong with it, or a good reply has shown that.
  const understood = status === 200 || ((status === 400 || status === 422) && code !== "github_refused");
  return understood ? 0 : STRAY_REPLY_MS;
}

/** Adds a failed try to those before it. */
export function troubleAfter(
  earlier: Trouble | null,
  { call, code, patienceMs }: Pick<Trouble, "call" | "code" | "patienceMs">,
  now: number,
): Trouble {
  if (earlier?.call !== call || earlier.code !== code)
    return { call, code, patienceMs, lastAt: now, lastedMs: 0 };
  if (earlier.lastedMs >= patienceMs && isPermanent(earlier)) return earlier;
  // A long gap is our own absence. Capped like this, nothing is believed on fewer than three tries.
  const gapMs = Math.min(Math.max(now - earlier.lastAt, 0), patienceMs / 2, LONGEST_COUNTED_GAP_MS);
  return { call, code, patienceMs, lastAt: now, lastedMs: earlier.lastedMs + gapMs };
}

export const isPermanent = ({ lastedMs, patienceMs }: Trouble): boolean => lastedMs >= patienceMs;

/** The longer it has lasted, the less often it is tried. */
export function nextTryAt({ lastAt, lastedMs, patienceMs }: Trouble): number {
  const waitMs = Math.min(Math.max(lastedMs / 2, SHORTEST_WAIT_MS), LONGEST_WAIT_MS);
  return lastAt + Math.ceil(Math.min(waitMs, patienceMs - lastedMs, patienceMs / 2));
}
