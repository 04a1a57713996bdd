import { isRedisOutage } from "#shared/store/connection/outages";
import type { FactOf } from "#shared/task/changes/facts";
import { isPermanent, nextTryAt } from "#shared/task/state/failed-calls";
import type { Task } from "#shared/task/state/task";
import { again, againAt, done, type JobContext, type JobResult } from "../context.ts";
import { failedCallOf } from "../failed-call.ts";
import { RateLimited } from "../github/client/errors.ts";
import type { ReadOptions } from "../github/client/github.ts";
import { fetchReviews, findPull } from "../github/pulls.ts";

const GATE_WAITS = "Waiting for the pull request to open a step's gate.";

/** Answers one request for a read, or polls while a gate waits, so that a lost webhook strands nothing. */
export async function pullRequest(job: JobContext, task: Task, work: { at: number }): Promise<JobResult> {
  const poll = task.pullRequest?.readWantedAt === null;
  const firstPollAt = work.at + job.settings.reconcileMs;
  if (poll && Date.now() < firstPollAt) return againAt(firstPollAt, GATE_WAITS);

  const failedRead = await readPullRequest(job, task, poll ? { poll: job.meter } : {});
  if (failedRead) return againAt(nextTryAt(failedRead.failureStreak), failedRead.failedCall.failure.message);
  return poll ? again(job.settings.reconcileMs, GATE_WAITS) : done("Read the pull request.");
}

/**
 * Returns the failed call while that may still pass. A permanent failure is recorded on the task, and fails its
 * gate.
 */
export async function readPullRequest(job: JobContext, task: Task, options: ReadOptions) {
  const link = task.pullRequest;
  if (!link) return null;
  const fact: FactOf<"pull-request-read"> = {
    type: "pull-request-read",
    wantedAt: link.readWantedAt,
    known: link.facts,
    ...{ pull: null, fromBranch: [], reviews: [], failed: null },
  };
  try {
    Object.assign(fact, await findPull(job.github, task, link, options));
    if (fact.pull) {
      const { doubt, ...listed } = await fetchReviews(job.github, fact.pull, options);
      Object.assign(fact, listed);
      fact.failed = doubt && { call: "access", failedCall: doubt.failedCall };
    }
  } catch (error) {
    if (error instanceof RateLimited && !options.poll)
      await job.tasks.record(task.id, { type: "pull-request-delayed", reason: error.reason }, "worker");
    if (error instanceof RateLimited || isRedisOutage(error)) throw error;
    fact.failed = { call: fact.pull ? "reviews" : "pull", failedCall: failedCallOf(job, task.id, error) };
  }
  const failureStreak = (await job.tasks.record(task.id, fact, "poll")).task?.pullRequest?.failureStreak;
  return fact.failed && failureStreak && !isPermanent(failureStreak)
    ? { failedCall: fact.failed.failedCall, failureStreak }
    : null;
}
