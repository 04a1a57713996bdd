import type { JobData } from "#shared/queues/jobs";
import { RANK, requesterOf, shareOf } from "#shared/queues/shares";
import { isRedisOutage } from "#shared/store/connection/outages";
import { readTask } from "#shared/store/read-tasks";
import type { Attempt, Task } from "#shared/task/state/task";
import { neededWork, type Work } from "#shared/task/work";
import { again, countFailedTry, type JobContext, type JobResult } from "./context.ts";
import { dispatch } from "./dispatch/dispatch.ts";
import { failedCallOf } from "./failed-call.ts";
import { isGitHubError, RateLimited, type Refused, type Unavailable } from "./github/client/errors.ts";
import { cancel } from "./jobs/cancel.ts";
import { check } from "./jobs/check.ts";
import { collect } from "./jobs/collect.ts";
import { expire } from "./jobs/expire.ts";
import { failedStep } from "./jobs/failed-step.ts";
import { notify } from "./jobs/notify.ts";
import { performRead, poolEntryOfRead } from "./jobs/on-demand-reads.ts";
import { pullRequest } from "./jobs/pull-request.ts";
import { lookout, resolve } from "./jobs/resolve.ts";
import { slack } from "./jobs/slack.ts";
import { postStatus } from "./jobs/status.ts";
import { sweep } from "./jobs/sweep.ts";
import { sync } from "./jobs/sync.ts";
import { track } from "./jobs/track.ts";
import { recordFailedCall, retryMs } from "./jobs/waiting.ts";
import { watch } from "./jobs/watch.ts";
import { paced, type Poller } from "./polling/pace.ts";
import type { PoolEntry } from "./shares/job-pool.ts";
import { poolEntryFor } from "./shares/pool-entry.ts";
import { rationed } from "./shares/ration.ts";

type GitHubError = RateLimited | Unavailable | Refused;

/** Does what a job is a reminder of, if the task still needs it. That is why any job may be run twice. */
export async function perform(job: JobContext, data: JobData): Promise<JobResult> {
  if (data.kind === "sweep") return sweep(job);
  if (data.kind === "track") {
    const { repository, requester = repository } = data;
    return inPool(job, { subject: repository, requester, rank: RANK.spare }, () =>
      paced(job, { kind: "runs", requester, name: repository }, () =>
        orElse(track(job, repository), (trouble) => later(job, trouble)),
      ),
    );
  }

  if (data.kind === "describe" || data.kind === "jobs" || data.kind === "inputs")
    return inPool(job, poolEntryOfRead(data), () =>
      orElse(performRead(job, data), ({ message }) => ({ failed: message })),
    );

  const task = await readTask(job.db, data.taskId);
  if (!task) return { done: "The task no longer exists." };
  if (data.kind === "failed-step") return failedStep(task, data);
  const requester = requesterOf(task);
  const asker = { requester, dryRun: task.dryRun };
  if (data.kind === "sync") {
    return inPool(job, { subject: `sync for ${requester}`, requester, rank: RANK.spare }, () =>
      orElse(sync(rationed(job, asker, "sync"), task, data.requestId, data.repair), ({ message }) => ({
        failed: message,
      })),
    );
  }

  const work = neededWork(task).find(({ key }) => key === data.key);
  if (!work) return { done: "The task no longer needs this." };
  if (work.at > Date.now()) return { againAt: work.at, because: "Not due yet." };
  const isRationed = task.dryRun && shareOf(task, work).rank === RANK.spare;
  const run = () => tryWork(isRationed ? rationed(job, asker, "dry run") : job, task, work);
  const poller = pollerFor(job, task, work);
  return inPool(job, poolEntryFor(task, work), poller ? () => paced(job, poller, run) : run);
}

/** Null for work that does not poll. */
function pollerFor({ tasks }: JobContext, task: Task, work: Work): Poller | null {
  const who = { requester: requesterOf(task), name: work.key };
  if (work.kind === "lookout" || work.kind === "pull-request") return { kind: "watches", ...who };
  if (work.kind === "watch" && work.attempt.dispatch) return { kind: "watches", ...who };
  if (work.kind !== "resolve") return null;
  // A search has a deadline, which must not count our own queueing.
  const reason = "its turn to search, within GitHub's limits";
  const onDelay = (until: number) =>
    tasks.record(task.id, { type: "paused", attemptId: work.attempt.id, until, reason }, "worker");
  return { kind: "searches", ...who, onDelay };
}

async function inPool(
  job: JobContext,
  holder: PoolEntry | null,
  work: () => Promise<JobResult>,
): Promise<JobResult> {
  if (!holder) return work();
  const held = await job.pool.hold(holder, work);
  return "result" in held
    ? held.result
    : { againAt: held.comeBackAt, because: `${holder.subject} has its share of this worker.` };
}

function tryWork(job: JobContext, task: Task, work: Work): Promise<JobResult> {
  const performing = performWork(job, task, work);
  // A lookout or a stray run belongs to an attempt that has moved on, and must not hold it.
  const isOwn = "attempt" in work && work.kind !== "lookout" && work.attempt.phase !== "ended";
  return isOwn
    ? performing.catch((error: unknown) => putOff(job, task, work.attempt, error))
    : orElse(performing, (trouble) => later(job, trouble));
}

function performWork(job: JobContext, task: Task, work: Work): Promise<JobResult> {
  switch (work.kind) {
    case "dispatch":
      return dispatch(job, task, work);
    case "check":
      return check(job, task, work);
    case "watch":
      return watch(job, task, work);
    case "status":
      return postStatus(job, task, work);
    case "resolve":
      return resolve(job, task, work);
    case "lookout":
      return lookout(job, task, work);
    case "track":
      return track(job, work.repository);
    case "cancel":
    case "force-cancel":
      return cancel(job, task, work);
    case "collect":
      return collect(job, task, work);
    case "expire":
      return expire(job, task, work);
    case "pull-request":
      return pullRequest(job, task, work);
    case "notify":
      return notify(job, task, work);
    case "slack":
      return slack(job, task, work);
  }
}

function orElse(
  result: Promise<JobResult>,
  recover: (trouble: GitHubError) => JobResult | Promise<JobResult>,
) {
  return result.catch((error: unknown) => {
    if (!isGitHubError(error)) throw error;
    return recover(error);
  });
}

/** Trouble with GitHub delays a job and never fails it. The task's deadlines see that this ends. */
function later(job: JobContext, trouble: GitHubError): JobResult {
  if (trouble instanceof RateLimited) return { againAt: trouble.until, because: trouble.message };
  return again(retryMs(job, trouble.failedCall, countFailedTry(job) === 0), trouble.message);
}

/** Whatever an attempt's job throws, the attempt hears of it, so that it can say so and in the end give up. */
async function putOff(job: JobContext, task: Task, attempt: Attempt, error: unknown): Promise<JobResult> {
  if (isRedisOutage(error)) throw error;
  if (!(error instanceof RateLimited))
    return recordFailedCall(job, task, attempt, failedCallOf(job, task.id, error));
  await job.tasks.record(
    task,
    { type: "paused", attemptId: attempt.id, until: error.until, reason: error.reason },
    "worker",
  );
  return later(job, error);
}
