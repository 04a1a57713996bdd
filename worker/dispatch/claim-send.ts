import { readTask } from "#shared/store/read-tasks";
import { awaitsRead, needsApproval } from "#shared/task/pull-request/gate";
import { taskIdOf } from "#shared/task/state/ids";
import { findAttempt } from "#shared/task/state/lookups";
import type { Send } from "#shared/task/state/run";
import type { Attempt, Task } from "#shared/task/state/task";
import type { FailureStreak } from "#shared/task/state/wait";
import { TURN_WAITS } from "#shared/task/steps/turns";
import { type FailedCall, nextTryAt } from "#shared/task/waits/failed-calls";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { checkCommit } from "../github/workflows/commit-check.ts";
import type { PreparedDispatch } from "../github/workflows/dispatcher.ts";
import { readPullRequest } from "../jobs/pull-request.ts";
import { recordFailedCall } from "../jobs/waiting.ts";
import { awaitTurn } from "./await-turn.ts";
import { commitWanted } from "./commit-wanted.ts";

export const REPLICAS = "Redis's replicas to answer (RUNWAIT_REDIS_REPLICAS)";

/** The right to make one call, or why there is none. */
export async function claimSend(
  job: JobContext,
  task: Task,
  { step, attempt, action }: WorkOf<"dispatch">,
  { route, actor }: PreparedDispatch,
): Promise<{ task: Task; send: Send; sha: string | undefined } | JobResult> {
  // An approval can be taken back, so it is read once more. A merge cannot.
  const unconfirmed = needsApproval(task, step) && (await readPullRequest(job, task, {}));
  if (unconfirmed) return awaitPullRequest(job, task, attempt, unconfirmed);

  // Last of all, since the ref can move at any moment.
  const sha = await checkCommit(job.github, {
    ...route,
    ...(await commitWanted(job, task, action, attempt)),
  });

  const { githubTimeoutMs: callMs, settleMs, resolveMs, maxSends } = job.settings;
  const limits = { callMs, settleMs, resolveMs, maxSends };
  const { clockOffsetMs } = job.github;
  const fact = {
    type: "sending",
    queuedAt: attempt.queuedAt,
    attemptId: attempt.id,
    route,
    actor,
    limits,
    clockOffsetMs,
    sha,
  } as const;
  const guards = task.dryRun || action.target === null ? {} : { unpaused: action.target };
  const confirm = job.replicas.begin();
  const recorded = await job.tasks.record(task, fact, "worker", () => Promise.resolve(guards));
  if (recorded.outcome === "blocked" && recorded.block.kind === "barred")
    return again(0, "The target has just been paused.");
  if (recorded.outcome === "blocked")
    return awaitTurn(job, task, attempt, recorded.block, TURN_WAITS.workflow);
  const send = recorded.outcome === "changed" && sendUnderWay(recorded.task, attempt.id);
  if (!send && recorded.task && awaitsRead(recorded.task, step))
    return again(0, "There is news of the pull request, so it is read again.");
  if (!send)
    return { done: `Nothing sent: ${"reason" in recorded ? recorded.reason : "the task moved on"}.` };
  return (await succeeds(confirm())) ? { task: recorded.task, send, sha } : takeBack(job, attempt.id, send);
}

/** The gate judges a refusal, and fails if that persists. To the attempt it is an outage, which its timeout ends. */
async function awaitPullRequest(
  job: JobContext,
  task: Task,
  attempt: Attempt,
  { failedCall, trouble }: { failedCall: FailedCall; trouble: FailureStreak },
): Promise<JobResult> {
  if (failedCall.status === null) return recordFailedCall(job, task, attempt, failedCall);
  const failure = { ...failedCall.failure, code: "unreachable" } as const;
  const result = await recordFailedCall(job, task, attempt, { ...failedCall, failure });
  return "againAt" in result ? { ...result, againAt: Math.min(result.againAt, nextTryAt(trouble)) } : result;
}

function sendUnderWay(task: Task | null, attemptId: string): Send | undefined {
  const attempt = task ? findAttempt(task, attemptId)?.attempt : undefined;
  return attempt?.phase === "sending" ? attempt.dispatch?.sends.at(-1) : undefined;
}

export const succeeds = (step: Promise<void>) =>
  step.then(
    () => true,
    () => false,
  );

/** Spares a search for a call that was never made. A failover may have lost our claim, and let in another's. */
async function takeBack(job: JobContext, attemptId: string, { call, startedAt }: Send): Promise<JobResult> {
  const task = await readTask(job.db, taskIdOf(attemptId));
  if (!task || sendUnderWay(task, attemptId)?.startedAt !== startedAt)
    return again(0, "Nothing sent: Redis lost the claim.");
  const answer = { kind: "not-sent", reason: REPLICAS, retryAt: Date.now() } as const;
  await job.tasks.record(task, { type: "dispatch-answered", attemptId, call, answer }, "worker");
  return { done: `Nothing was started. A new job waits for ${REPLICAS}.` };
}
