import { isRedisOutage } from "#shared/store/connection/outages";
import { attemptDeadline } from "#shared/task/attempts/deadlines";
import type { StepAttempt } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import { type FailedCall, gracePeriodFor, SPURIOUS_REPLY_MS } from "#shared/task/waits/failed-calls";
import type { WorkOf } from "#shared/task/work";
import { again, countFailedTry, type JobContext, type JobResult } from "../context.ts";
import { accountForCall } from "../dispatch/dispatch.ts";
import { takeTurnAtDeadline } from "../dispatch/turn-at-deadline.ts";
import { failedCallOf } from "../failed-call.ts";
import { RateLimited } from "../github/client/errors.ts";
import { refreshRun } from "../polling/refresh-run.ts";
import { searchForRun } from "./resolve.ts";
import { recordFailedCall } from "./waiting.ts";
import { seek } from "./watch.ts";

const LOOK_AGAIN_MS = 1000;

/** Enforces a deadline, after a last look: a run that ended while no worker was up has not timed out. */
export async function expire(job: JobContext, task: Task, { step }: WorkOf<"expire">): Promise<JobResult> {
  const attempt = step.attempts.at(-1);
  if (attempt?.dispatch && Date.now() >= attemptDeadline(step)) {
    const unanswered = attempt.phase === "sending" && attempt.dispatch.sends.at(-1);
    if (unanswered) {
      const result = await accountForCall(job, task, attempt.id, unanswered);
      return "againAt" in result
        ? result
        : again(0, "The call's worker stopped, so a last search comes first.");
    }
    const failedCall = await refreshBeforeDeadline(job, task, { step, attempt });
    if (failedCall) {
      await recordFailedCall(job, task, attempt, failedCall);
      const mayPass = countFailedTry(job) * LOOK_AGAIN_MS < gracePeriodFor(failedCall, SPURIOUS_REPLY_MS);
      if (mayPass) return again(LOOK_AGAIN_MS, `The last look failed: ${failedCall.failure.message}`);
    }
  }
  // The turn may have come while no worker was up to take it.
  const notYet = attempt?.wait?.for === "turn" && (await takeTurnAtDeadline(job, task, attempt));
  if (notYet) return notYet;
  const recorded = await job.tasks.record(task.id, { type: "time-passed", step: step.name }, "timer");
  const told = recorded.outcome === "changed" && recorded.events[0]?.message;
  return { done: told === false ? "The deadline no longer applies." : (told ?? "") };
}

/** Whatever the look throws, the deadline is still enforced. Only a pause or an outage of Redis puts it off. */
async function refreshBeforeDeadline(
  job: JobContext,
  task: Task,
  subject: StepAttempt,
): Promise<FailedCall | null> {
  const { id: attemptId, phase, run, dispatch } = subject.attempt;
  try {
    if (phase === "searching") await (subject.attempt.follows ? seek : searchForRun)(job, task, subject, {});
    if (phase === "tracking" && run && dispatch)
      await refreshRun(
        job,
        dispatch.route.repository,
        { attempt: subject.attempt, runId: run.id },
        {},
        "poll",
      );
    return null;
  } catch (error) {
    if (error instanceof RateLimited) {
      const { until, reason } = error;
      await job.tasks.record(task.id, { type: "paused", attemptId, until, reason }, "worker");
    }
    if (error instanceof RateLimited || isRedisOutage(error)) throw error;
    return failedCallOf(job, task.id, error);
  }
}
