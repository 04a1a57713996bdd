// How a job that cannot go on tells its task why, and decides when to run again.
import { warnOnce } from "#shared/logger";
import type { Block } from "#shared/store/commit";
import type { Recorded } from "#shared/store/tasks";
import { clearIfDamaged, countAhead } from "#shared/store/turns";
import type { Attempt } from "#shared/task/state/attempt";
import { type FailedCall, nextTryAt, retryWait } from "#shared/task/state/failed-calls";
import { currentWait, findAttempt } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import { sentenceFor, type WaitReason } from "#shared/task/state/waits";
import { again, againAt, failed, type JobContext, type JobResult } from "../context.ts";

const ASK_AGAIN_MS = 1000;

/** With `until`, GitHub may not be called before then. A null reason ends the wait. */
export function recordWait(
  { tasks }: JobContext,
  task: Task | string,
  { id: attemptId }: Pick<Attempt, "id">,
  reason: WaitReason | null,
  until?: number,
): Promise<Recorded> {
  return tasks.record(task, { type: "waiting", attemptId, reason, until }, "worker");
}

export async function waitAndAskAgain(
  job: JobContext,
  task: Task,
  attempt: Attempt,
  reason: WaitReason,
  afterMs: number,
): Promise<JobResult> {
  if (!isWaitingFor(attempt, reason)) await recordWait(job, task, attempt, reason);
  return again(afterMs, `Waiting for ${sentenceFor(reason)}.`);
}

function isWaitingFor(attempt: Attempt, reason: WaitReason): boolean {
  const wait = currentWait(attempt);
  return wait !== undefined && sentenceFor(wait) === sentenceFor(reason);
}

/** For an attempt that the store has refused a workflow's or a workspace's turn. */
export async function waitInLine(
  job: JobContext,
  task: Task,
  attempt: Attempt,
  block: Block,
  reason: WaitReason,
) {
  if (block.kind === "behind" || block.kind === "taken") await clearIfDamaged(job.db, block);
  const { message } = await waitAndAskAgain(job, task, attempt, reason, 0);
  // Read only now: a turn that was released before the attempt said that it waits did not wake it.
  const ahead = block.kind === "behind" ? await countAhead(job.db, block.line, attempt.id) : 1;
  return again(askAgainMs(job, ahead), message);
}

/** Whoever gives up a turn wakes the next in line. Asking again is only a fallback, so those far back ask seldom. */
export const askAgainMs = ({ settings }: JobContext, ahead: number): number =>
  Math.min(ahead * Math.min(settings.pollMs, ASK_AGAIN_MS), settings.reconcileMs);

/** The model decides whether a failed call ends the attempt, and if not, when to try again. */
export async function recordFailedCall(
  job: JobContext,
  task: Task,
  attempt: Attempt,
  failedCall: FailedCall,
): Promise<JobResult> {
  const { id: attemptId, phase } = attempt;
  const isNew = !isWaitingFor(attempt, retryWait(failedCall));
  if (isNew) warnOnce(job.log, { task_id: task.id }, failedCall.failure.message);
  const recorded = await job.tasks.record(
    task.id,
    { type: "call-failed", attemptId, phase, failedCall },
    "worker",
  );
  const now = (recorded.task && findAttempt(recorded.task, attemptId)?.attempt) ?? attempt;
  if (now.ending || now.failureStreak) return afterFailedCall(job, now);
  return again(retryMs(job, failedCall, isNew), failedCall.failure.message);
}

export function afterFailedCall({ settings }: JobContext, attempt: Attempt): JobResult {
  const { ending, failureStreak } = attempt;
  if (ending) return failed(ending.failures.map(({ message }) => message).join(" "));
  const wait = currentWait(attempt);
  const message = `Waiting for ${wait ? sentenceFor(wait) : "another try"}.`;
  return failureStreak ? againAt(nextTryAt(failureStreak), message) : again(settings.pollMs, message);
}

/** For a wait that only a deadline ends. A refusal that repeats costs a counted call each time, so it slows down. */
export function retryMs({ settings }: JobContext, { failure }: FailedCall, isNew: boolean): number {
  return isNew || failure.code === "unreachable" ? settings.pollMs : settings.reconcileMs;
}
