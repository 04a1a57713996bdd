import { isRedisOutage } from "#shared/store/connection/outages";
import { stepDeadline } from "#shared/task/attempts/deadlines";
import { type FailedCall, gracePeriodFor, SPURIOUS_REPLY_MS } from "#shared/task/state/failed-calls";
import { isOfKind, locationOf, type StepAttempt } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import type { WorkOf } from "#shared/task/work";
import { again, againAtOnce, countFailedTry, done, type JobContext, type JobResult } from "../context.ts";
import { accountForCall } from "../dispatch/dispatch.ts";
import { callUnderWay } from "../dispatch/pending-send.ts";
import { takeTurnAtDeadline } from "../dispatch/turn-at-deadline.ts";
import { failedCallOf } from "../failed-call.ts";
import { RateLimited } from "../github/client/errors.ts";
import { refreshRun } from "../polling/refresh-run.ts";
import { searchForRun } from "./resolve.ts";
import { recordFailedCall, recordWait } from "./waiting.ts";
import { seek } from "./watch.ts";

const LOOK_AGAIN_MS = 1000;

/** Enforces a deadline, after reading the run once more: a run that ended while no worker was up has not timed out. */
export async function expire(job: JobContext, task: Task, { step }: WorkOf<"expire">): Promise<JobResult> {
  const attempt = step.attempts.at(-1);
  if (attempt && locationOf(attempt) && Date.now() >= stepDeadline(step)) {
    const unanswered = callUnderWay(task, attempt.id);
    if (unanswered) {
      const result = await accountForCall(job, task, attempt.id, unanswered);
      return result.kind === "again"
        ? result
        : againAtOnce("The call's worker stopped, so a last search comes first.");
    }
    const failedCall = await refreshBeforeDeadline(job, task, { step, attempt });
    if (failedCall) {
      await recordFailedCall(job, task, attempt, failedCall);
      const mayPass = countFailedTry(job) * LOOK_AGAIN_MS < gracePeriodFor(failedCall, SPURIOUS_REPLY_MS);
      if (mayPass) return again(LOOK_AGAIN_MS, `The last look failed: ${failedCall.failure.message}`);
    }
  }

  const notYet =
    attempt?.waits.some(({ kind }) => kind === "turn") && (await takeTurnAtDeadline(job, task, attempt));
  if (notYet) return notYet;
  const recorded = await job.tasks.record(task.id, { type: "time-passed", step: step.name }, "timer");
  if (recorded.outcome !== "changed") return done("The deadline no longer applies.");
  return done(recorded.events[0]?.message ?? "");
}

/** Whatever the read throws, the deadline is still enforced. Only a rate limit or an outage of Redis puts it off. */
async function refreshBeforeDeadline(
  job: JobContext,
  task: Task,
  subject: StepAttempt,
): Promise<FailedCall | null> {
  const { attempt } = subject;
  try {
    if (attempt.phase === "searching" && isOfKind(subject, "follow")) await seek(job, task, subject, {});
    if (attempt.phase === "searching" && isOfKind(subject, "dispatch"))
      await searchForRun(job, task, subject, {});
    if (attempt.phase === "tracking" && attempt.run) await refreshRun(job, attempt, attempt.run.id, "poll");
    return null;
  } catch (error) {
    if (error instanceof RateLimited) await recordWait(job, task.id, attempt, error.reason, error.until);
    if (error instanceof RateLimited || isRedisOutage(error)) throw error;
    return failedCallOf(job, task.id, error);
  }
}
