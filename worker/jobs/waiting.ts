import { warnOnce } from "#shared/logger";
import { findAttempt } from "#shared/task/state/lookups";
import type { Attempt, Task } from "#shared/task/state/task";
import { type FailedCall, nextTryAt } from "#shared/task/waits/failed-calls";
import { again, type JobContext, type JobResult } from "../context.ts";

/** Puts a job off, and has the task say what it is waiting for. */
export async function hold(job: JobContext, task: Task, attempt: Attempt, reason: string, forMs: number) {
  if (attempt.heldBy !== reason)
    await job.tasks.record(task, { type: "held", attemptId: attempt.id, reason }, "worker");
  return again(forMs, `Waiting for ${reason}.`);
}

/** Reports a failed try. The model decides whether it ends the attempt, and if not, when to try again. */
export async function recordFailedCall(
  job: JobContext,
  task: Task,
  attempt: Attempt,
  failedCall: FailedCall,
): Promise<JobResult> {
  const { id: attemptId, phase } = attempt;
  const isNews = attempt.heldBy !== failedCall.waitingFor;
  if (isNews) warnOnce(job.log, { task_id: task.id }, failedCall.failure.message);
  const recorded = await job.tasks.record(
    task.id,
    { type: "call-failed", attemptId, phase, failedCall },
    "worker",
  );
  const now = (recorded.task && findAttempt(recorded.task, attemptId)?.attempt) ?? attempt;
  // A tracked run's trouble is its 404s, which the polls keep count of.
  if (now.ending || (now.trouble && now.phase !== "tracking")) return afterFailedCall(job, now);
  return again(retryMs(job, failedCall, isNews), failedCall.failure.message);
}

export function afterFailedCall({ settings }: JobContext, { ending, trouble, heldBy }: Attempt): JobResult {
  if (ending) return { failed: ending.failures.map(({ message }) => message).join(" ") };
  const because = `Waiting for ${heldBy ?? "another try"}.`;
  return trouble ? { againAt: nextTryAt(trouble), because } : again(settings.pollMs, because);
}

/** For a wait that only its deadline ends. A refusal that repeats costs a call each time, so it slows down. */
export function retryMs({ settings }: JobContext, { failure }: FailedCall, isNews: boolean): number {
  return isNews || failure.code === "unreachable" ? settings.pollMs : settings.reconcileMs;
}
