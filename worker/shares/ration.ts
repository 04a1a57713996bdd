// Dry runs and syncs make calls at a caller's word, and no write limit bounds them. So they have a ration.
import type { Budget } from "#shared/store/github-budget";
import { countInRation, waitForRation } from "#shared/store/rations";
import type { JobContext } from "../context.ts";
import { RateLimited } from "../github/client/errors.ts";
import { isScarce } from "../github/client/limiter.ts";
import { isBehind, scaleOf } from "../polling/poll-cost.ts";

// Enough for one check of a hundred different workflows.
const REQUESTS_A_MINUTE = { each: 320, all: 400 };
/** Parts of the hourly limit. They hold only while the hour's calls are going faster than the hour. */
const COUNTED = { each: 1 / 10, all: 1 / 5 };
const REASON = { kind: "read_budget" } as const;

export function rationed(
  job: JobContext,
  { requester, dryRun }: { requester: string; dryRun: boolean },
  purpose: "dry run" | "sync",
): JobContext {
  const { db, settings } = job;

  const scale = scaleOf(settings);
  let resetsAt = 0;

  async function admit(credential: string, budget: Budget | null): Promise<void> {
    resetsAt = budget?.resetsAt ?? 0;
    // A real task's sync is how its caller gets a verdict once polls have stopped.
    const hourly = dryRun && budget && isBehind(budget, Date.now()) ? budget : null;
    if (dryRun && budget && isScarce(budget)) throw new RateLimited(budget.resetsAt);
    const hourMs =
      hourly && (await waitForRation(db, `${credential}:hour`, requester, times(COUNTED, hourly.limit)));
    // Being behind passes with time alone, so the next try need not wait for the whole hour.
    if (hourMs) throw new RateLimited(Date.now() + Math.min(hourMs, 5 * settings.reconcileMs), REASON);
    const minuteMs = await waitForRation(
      db,
      `${credential}:minute`,
      requester,
      times(REQUESTS_A_MINUTE, scale),
    );
    if (minuteMs > 0) throw new RateLimited(Date.now() + minuteMs, REASON);
    await countInRation(db, `${credential}:minute`, requester, 60_000);
  }

  function countCall(credential: string): void {
    // Trouble with Redis must not cost us GitHub's answer.
    if (dryRun && resetsAt > Date.now())
      countInRation(db, `${credential}:hour`, requester, resetsAt - Date.now()).catch(() => undefined);
  }

  return {
    ...job,
    github: job.github.rationed({ name: requester, sharesReads: purpose === "dry run", admit, countCall }),
  };
}

const times = ({ each, all }: typeof COUNTED, factor: number) => ({ each: each * factor, all: all * factor });
