// A poll's cost is a length of time: how long it puts off later polls, so that together they fit the read budget.
import type { Budget } from "#shared/store/github-budget";
import type { PollCost } from "#shared/store/poll-bookings";
import { shortfallOf, spareCallsIn } from "../github/client/read-budget.ts";

/**
 * What each kind is sure of, so that a thousand waiting gates cannot slow the verdicts. The others get what one
 * leaves.
 */
export const POLL_SHARES = { runs: 0.6, searches: 0.2, watches: 0.2 };
export type PollKind = keyof typeof POLL_SHARES;

/** Unused time that may be saved up for a burst. */
export const CREDIT_MS = 12_000;

export interface Circumstances {
  /** How many polls the read budget has room for in a minute. */
  room: number;
  budget: Budget | null;
  now: number;
}

export function costOf(used: { requests: number; counted: number }, given: Circumstances): PollCost {
  return {
    // A minute can hold its own time and the saved-up credit, and both must fit.
    ms: (used.requests * (60_000 + CREDIT_MS)) / given.room,
    hourlyMs: used.counted * msPerCountedCall(given),
    resetsAt: given.budget?.resetsAt ?? 0,
  };
}

/**
 * Nothing while the hour's calls would last. With a shortfall, it rises to twice the spacing at which they just
 * would.
 */
function msPerCountedCall({ budget, now }: Circumstances): number {
  if (!budget) return 0;
  return (
    (Math.min(2, 10 * shortfallOf(budget, now)) * Math.max(0, budget.resetsAt - now)) / spareCallsIn(budget)
  );
}
