// What a poll costs in time, so that all polls together keep within GitHub's limits for a minute and for an hour.
import type { Settings } from "#shared/config/settings";
import type { Budget, PollCost } from "#shared/store/github-budget";
import { RESERVE } from "../github/client/limiter.ts";

/** Each kind has a line of its own, so that a thousand waiting gates cannot slow the verdicts. */
export const POLL_SHARES = { runs: 0.6, searches: 0.2, watches: 0.2 };
export type PollKind = keyof typeof POLL_SHARES;

/** Time that a line may save up. A minute can then hold a fifth more than its points. */
export const CREDIT_MS = 12_000;

// GitHub allows 900 points a minute. A read costs one, even as a 304, and a write five.
const POINTS = { all: 720, most: 500, least: 150, write: 4 };
const HOUR_MS = 3_600_000;

export interface Circumstances extends Pick<Settings, "writesPerMinute" | "pollMs"> {
  budget: Budget | null;
  recentWrites: number;
  now: number;
}

export function costOf(
  kind: PollKind,
  used: { requests: number; counted: number },
  given: Circumstances,
): PollCost {
  return {
    ms: (used.requests * 60_000) / pointsPerMinute(given) / POLL_SHARES[kind],
    hourlyMs: (used.counted * msPerCountedCall(given)) / POLL_SHARES[kind],
    resetsAt: given.budget?.resetsAt ?? 0,
  };
}

function pointsPerMinute({ recentWrites, writesPerMinute, pollMs }: Circumstances): number {
  // Whoever has raised both the write limit and the rate of polls has a server that allows that much more.
  const scale = Math.max(1, Math.min(writesPerMinute / 120, 5000 / pollMs));
  return (
    scale * Math.max(POINTS.least, Math.min(POINTS.most, POINTS.all - (POINTS.write * recentWrites) / scale))
  );
}

/** Nothing while the budget is on course to last its hour. Behind that, it rises to twice what would just last. */
function msPerCountedCall({ budget, now }: Circumstances): number {
  if (!budget || budget.resetsAt <= now) return 0;
  const leftMs = budget.resetsAt - now;
  const spare = Math.max(1, budget.remaining - budget.limit * RESERVE);
  const onCourse = budget.limit * (1 - RESERVE) * Math.min(1, leftMs / HOUR_MS);
  const caution = Math.max(0, Math.min(2, (0.95 - spare / onCourse) * 10));
  return (caution * leftMs) / spare;
}
