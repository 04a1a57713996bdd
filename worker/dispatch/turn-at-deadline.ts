import { isRedisOutage } from "#shared/store/connection/outages";
import { readAttempts } from "#shared/store/read-tasks";
import { readSeats } from "#shared/store/turns";
import { openRunsOf } from "#shared/task/runs/open-runs";
import type { Attempt } from "#shared/task/state/attempt";
import type { Task } from "#shared/task/state/task";
import { orderOf } from "#shared/task/steps/turns";
import { neededWork } from "#shared/task/work";
import { again, countFailedTry, type JobContext, type JobResult } from "../context.ts";
import { OverBudget, RateLimited } from "../github/client/errors.ts";
import { refreshRun } from "../polling/refresh-run.ts";
import { runChecks, TARGET_CHECKS } from "./checks.ts";
import { isNext } from "./lines.ts";
import { PendingSend } from "./pending-send.ts";

const ASK_AGAIN_MS = 1000;
const MOST_FAILED_READS = 3;
// Several overdue attempts may pick the same free seat, so the losers ask again, up to this often.
const MOST_ASKS = 100;

/** A turn may have come free while no worker was up to take it. Returns a result only if the deadline must wait. */
export async function takeTurnAtDeadline(
  job: JobContext,
  task: Task,
  attempt: Attempt,
): Promise<JobResult | null> {
  const unsent = neededWork(task).find((work) => "attempt" in work && work.attempt === attempt);
  const order = unsent?.kind === "dispatch" && orderOf(unsent.step);
  if (!order) return null;

  const asks = countFailedTry(job);
  const holderIds = (await isNext(job, order, attempt.id))
    ? (await readSeats(job.db, order)).filter((id) => id !== null)
    : [];
  const wereRead = await refreshHolders(job, holderIds);
  const isVerdictDue = (await readAttempts(job, holderIds)).some(
    (holder) => holder.attempt.phase === "collecting",
  );
  const result = await runChecks(new PendingSend(job, task, unsent), TARGET_CHECKS);
  if (!result || asks >= MOST_ASKS) return null;
  if (result.kind === "again" && result.at === 0) return result;
  return isVerdictDue || (!wereRead && asks < MOST_FAILED_READS)
    ? again(ASK_AGAIN_MS, "A run that has the turn may have ended.")
    : null;
}

/** False if a read failed and is worth repeating. GitHub's own rate limit could last an hour, so it is not waited out. */
async function refreshHolders(job: JobContext, holderIds: string[]): Promise<boolean> {
  try {
    for (const { step, attempt } of await readAttempts(job, holderIds))
      for (const run of openRunsOf(step, attempt)) await refreshRun(job, attempt, run.id, "poll");
    return true;
  } catch (error) {
    if (isRedisOutage(error) || error instanceof OverBudget) throw error;
    return error instanceof RateLimited;
  }
}
