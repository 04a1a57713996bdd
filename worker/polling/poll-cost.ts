// What a poll costs in time, so that all polls together keep within GitHub's limits for a minute and for an hour.
import type { Settings } from "#shared/config/settings";
import type { Budget } from "#shared/store/github-budget";
import type { PollCost } from "#shared/store/poll-bookings";
import { RESERVE } from "../github/client/limiter.ts";

/** What each kind is sure of, so that a thousand waiting gates cannot slow the verdicts. What one leaves, the others get. */
export const POLL_SHARES = { runs: 0.6, searches: 0.2, watches: 0.2 };
export type PollKind = keyof typeof POLL_SHARES;

/** Unused time that may be saved up. A minute can then hold a fifth more than its points. */
export const CREDIT_MS = 12_000;

// GitHub allows 900 points a minute. A read costs one, even as a 304, and a write five.
const POINTS = { all: 720, most: 500, least: 150, write: 4 };
const HOUR_MS = 3_600_000;

export interface Circumstances extends Pick<Settings, "writesPerMinute" | "pollMs"> {
  budget: Budget | null;
  recentWrites: number;
  now: number;
}

export function costOf(used: { requests: number; counted: number }, given: Circumstances): PollCost {
  return {
    ms: (used.requests * 60_000) / pointsPerMinute(given),
    hourlyMs: used.counted * msPerCountedCall(given),
    resetsAt: given.budget?.resetsAt ?? 0,
  };
}

/** Whoever has raised both the write limit and the rate of polls has a server that allows that much more. */
export function scaleOf({ writesPerMinute, pollMs }: Pick<Settings, "writesPerMinute" | "pollMs">): number {
  return Math.max(1, Math.min(writesPerMinute / 120, 5000 / pollMs));
}

function pointsPerMinute({ recentWrites, ...settings }: Circumstances): number {
  const scale = scaleOf(settings);
  return (
    scale * Math.max(POINTS.least, Math.min(POINTS.most, POINTS.all - (POINTS.write * recentWrites) / scale))
  );
}

const spareIn = ({ remaining, limit }: Budget) => Math.max(1, remaining - limit * RESERVE);

/** By what part a budget falls short of lasting its hour at an even pace. A twentieth is let pass. */
function shortfallOf(budget: Budget, now: number): number {
  if (budget.resetsAt <= now) return 0;
  const onCourse = budget.limit * (1 - RESERVE) * Math.min(1, (budget.resetsAt - now) / HOUR_MS);
  return Math.max(0, 0.95 - spareIn(budget) / onCourse);
}

export const isBehind = (budget: Budget, now: number): boolean => shortfallOf(budget, now) > 0;

/** Nothing while the budget is on course. Behind that, it rises to twice what would just last. */
function msPerCountedCall({ budget, now }: Circumstances): number {
  if (!budget || !isBehind(budget, now)) return 0;
  return (Math.min(2, 10 * shortfallOf(budget, now)) * (budget.resetsAt - now)) / spareIn(budget);
}
