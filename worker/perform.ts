import type { JobData } from "#shared/queues/jobs";
import { RANK, requesterOf, shareOf } from "#shared/queues/shares";
import { isRedisOutage } from "#shared/store/connection/outages";
import { readTask } from "#shared/store/read-tasks";
import { findWork } from "#shared/store/revision";
import type { Attempt } from "#shared/task/state/attempt";
import type { Task } from "#shared/task/state/task";
import type { Work } from "#shared/task/work";
import {
  again,
  againAt,
  chargedTo,
  countFailedTry,
  done,
  failed,
  type JobContext,
  type JobResult,
} from "./context.ts";
import { dispatch } from "./dispatch/dispatch.ts";
import { failedCallOf } from "./failed-call.ts";
import { isGitHubError, RateLimited, type Refused, type Unavailable } from "./github/client/errors.ts";
import type { Reader } from "./github/client/read-budget.ts";
import { cancel } from "./jobs/cancel.ts";
import { check } from "./jobs/check.ts";
import { collect } from "./jobs/collect.ts";
import { expire } from "./jobs/expire.ts";
import { failedStep } from "./jobs/failed-step.ts";
import { notify } from "./jobs/notify.ts";
import { performRead, poolEntryOfRead } from "./jobs/on-demand-reads.ts";
import { pullRequest } from "./jobs/pull-request.ts";
import { findLateRun, resolve } from "./jobs/resolve.ts";
import { slack } from "./jobs/slack.ts";
import { postStatus } from "./jobs/status.ts";
import { sweep } from "./jobs/sweep.ts";
import { sync } from "./jobs/sync.ts";
import { track } from "./jobs/track.ts";
import { recordFailedCall, recordWait, retryMs } from "./jobs/waiting.ts";
import { watch } from "./jobs/watch.ts";
import { paced, type Poller } from "./polling/pace.ts";
import type { PoolEntry } from "./shares/job-pool.ts";
import { poolEntryFor } from "./shares/pool-entry.ts";

type GitHubError = RateLimited | Unavailable | Refused;

/** Does a job's work only if its task still needs it. That is why any job may be run twice. */
export async function perform(job: JobContext, data: JobData): Promise<JobResult> {
  if (data.kind === "sweep") return sweep(job);
  if (data.kind === "track") {
    const { repository, requester = repository } = data;
    return inPool(job, { subject: repository, requester, rank: RANK.spare }, () =>
      paced(job, { kind: "runs", requester, name: repository }, () =>
        orElse(track(chargedTo(job, { purpose: "poll", requester }), repository), (error) =>
          later(job, error),
        ),
      ),
    );
  }

  if (data.kind === "describe" || data.kind === "jobs" || data.kind === "inputs")
    return inPool(job, poolEntryOfRead(data), () =>
      orElse(performRead(job, data), (error) => laterOrFail(job, error)),
    );

  const task = await readTask(job.db, data.taskId);
  if (!task) return done("The task no longer exists.");
  if (data.kind === "failed-step") return failedStep(task, data);
  const requester = requesterOf(task);

  if (data.kind === "sync") {
    const syncing = chargedTo(job, { purpose: "sync", requester, isOptional: task.dryRun });
    return inPool(job, { subject: `sync for ${requester}`, requester, rank: RANK.spare }, () =>
      orElse(sync(syncing, task, data.requestId, data.repair), (error) => laterOrFail(job, error)),
    );
  }

  const work = findWork(task, data.key);
  if (!work) return done("The task no longer needs this.");
  if (work.at > Date.now()) return againAt(work.at, "Not due yet.");
  const run = () => tryWork(chargedTo(job, readerOf(task, work)), task, work);
  const poller = pollerFor(job, task, work);
  return inPool(job, poolEntryFor(task, work), poller ? () => paced(job, poller, run) : run);
}

function readerOf(task: Task, work: Work): Reader {
  const { rank, requester } = shareOf(task, work);
  if (task.dryRun && rank === RANK.spare) return { purpose: "on-demand", requester, isOptional: true };
  if (work.kind === "dispatch" || rank === RANK.cancel) return { purpose: "deploy", requester };
  if (work.kind === "pull-request") return { purpose: "gate", requester };
  return { purpose: "attempt" in work && work.step.action.kind === "watch" ? "watch" : "verdict", requester };
}

/** Null for work that does not poll. */
function pollerFor(job: JobContext, task: Task, work: Work): Poller | null {
  const who = { requester: requesterOf(task), name: work.key };
  if (work.kind === "find-late-run" || work.kind === "pull-request") return { kind: "watches", ...who };
  if (work.kind === "watch" && work.attempt.search) return { kind: "watches", ...who };
  if (work.kind !== "resolve") return null;
  // Time that a search spends waiting for its next poll must not count against its deadline.
  const onDelay = (until: number) =>
    recordWait(job, task.id, work.attempt, { kind: "read_budget", isSearch: true }, until);
  return { kind: "searches", ...who, onDelay };
}

async function inPool(
  job: JobContext,
  entry: PoolEntry | null,
  work: () => Promise<JobResult>,
): Promise<JobResult> {
  if (!entry) return work();
  const admitted = await job.pool.run(entry, work);
  return admitted.kind === "ran"
    ? admitted.result
    : againAt(admitted.comeBackAt, `${entry.subject} has its share of this worker.`);
}

function tryWork(job: JobContext, task: Task, work: Work): Promise<JobResult> {
  const performing = performWork(job, task, work);
  // A failure in looking after a run that no verdict waits for says nothing about the attempt.
  const isOwn = "attempt" in work && work.kind !== "find-late-run" && work.attempt.phase !== "ended";
  return isOwn
    ? performing.catch((error: unknown) => putOff(job, task, work.attempt, error))
    : orElse(performing, (error) => later(job, error));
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
    case "find-late-run":
      return findLateRun(job, task, work);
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

function orElse(result: Promise<JobResult>, recover: (error: GitHubError) => JobResult | Promise<JobResult>) {
  return result.catch((error: unknown) => {
    if (!isGitHubError(error)) throw error;
    return recover(error);
  });
}

/** An error from GitHub delays a job and never fails it. The task's deadlines put an end to that. */
function later(job: JobContext, error: GitHubError): JobResult {
  if (error instanceof RateLimited) return againAt(error.until, error.message);
  return again(retryMs(job, error.failedCall, countFailedTry(job) === 0), error.message);
}

/** For a read that a caller asked for. It waits out a limit, and after any other error the caller must ask again. */
const laterOrFail = (job: JobContext, error: GitHubError) =>
  error instanceof RateLimited ? later(job, error) : failed(error.message);

/** Whatever an attempt's job throws is recorded, so that the step can show it and in the end give up. */
async function putOff(job: JobContext, task: Task, attempt: Attempt, error: unknown): Promise<JobResult> {
  if (isRedisOutage(error)) throw error;
  if (!(error instanceof RateLimited))
    return recordFailedCall(job, task, attempt, failedCallOf(job, task.id, error));
  await recordWait(job, task, attempt, error.reason, error.until);
  return later(job, error);
}
