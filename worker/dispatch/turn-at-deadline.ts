import { isRedisOutage } from "#shared/store/connection/outages";
import { readAttempts } from "#shared/store/read-tasks";
import { readSeats } from "#shared/store/turns";
import { openRunsOf } from "#shared/task/runs/ownership";
import type { Attempt, Task } from "#shared/task/state/task";
import { neededWork } from "#shared/task/work";
import { again, countFailedTry, type JobContext, type JobResult } from "../context.ts";
import { RateLimited } from "../github/client/errors.ts";
import { refreshRun } from "../polling/refresh-run.ts";
import { awaitTarget, isNext } from "./group-turn.ts";

const ASK_AGAIN_MS = 1000;
const MOST_FAILED_LOOKS = 3;
// Several who are overdue may each pick the same one of a group's free seats.
const MOST_ASKS = 100;

/** At the deadline of a wait, takes a turn that nobody saw come. Returns a result only if it must ask again. */
export async function takeTurnAtDeadline(
  job: JobContext,
  task: Task,
  attempt: Attempt,
): Promise<JobResult | null> {
  const unsent = neededWork(task).find((work) => "attempt" in work && work.attempt === attempt);
  const order = unsent?.kind === "dispatch" && unsent.action.order;
  if (!order) return null;

  const asks = countFailedTry(job);
  const holderIds = (await isNext(job, order, attempt.id))
    ? (await readSeats(job.db, order)).filter((id) => id !== null)
    : [];
  const hasLooked = await refreshHolders(job, holderIds);
  const isVerdictDue = (await readAttempts(job, holderIds)).some(
    (holder) => holder.attempt.phase === "collecting",
  );
  const asked = await awaitTarget(job, task, unsent);
  if ("id" in asked || asks >= MOST_ASKS) return null;
  if ("isOutrun" in asked) return asked;
  return isVerdictDue || (!hasLooked && asks < MOST_FAILED_LOOKS)
    ? again(ASK_AGAIN_MS, "A run that has the turn may have ended.")
    : null;
}

/** False if a look failed, and is worth repeating. A rate limit could last an hour, so it is not waited out. */
async function refreshHolders(job: JobContext, holderIds: string[]): Promise<boolean> {
  try {
    for (const { task, attempt } of await readAttempts(job, holderIds)) {
      const repository = attempt.dispatch?.route.repository ?? "";
      for (const runId of openRunsOf(task, attempt))
        await refreshRun(job, repository, { attempt, runId }, {}, "poll");
    }
    return true;
  } catch (error) {
    if (isRedisOutage(error)) throw error;
    return error instanceof RateLimited;
  }
}
