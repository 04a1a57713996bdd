import { mayReadLogs } from "#shared/admission/permissions";
import { isRedisOutage } from "#shared/store/connection/outages";
import type { FactOf } from "#shared/task/changes/facts";
import { LIMITS } from "#shared/task/state/limits";
import { findAttempt, locationOf } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import type { WorkOf } from "#shared/task/work";
import { done, failed, type JobContext, type JobResult } from "../context.ts";
import { OverBudget } from "../github/client/errors.ts";
import { explainFailure } from "../github/results/failed-jobs.ts";
import { fetchResult } from "../github/results/result-artifact.ts";
import { afterFailedCall } from "./waiting.ts";

// An explanation waits this long for room in our own budget. Each minute usually has room for over a hundred.
const LONGEST_BUDGET_WAIT_MS = 180_000;

/** Fetches what a verdict waits for. An explanation gets ten seconds; a result is tried until it has been read. */
export async function collect(
  job: JobContext,
  task: Task,
  { attempt, step: { action } }: WorkOf<"collect">,
): Promise<JobResult> {
  const { github } = job;
  const { id: attemptId, run, unread } = attempt;
  const repository = locationOf(attempt)?.repository;
  if (!run || repository === undefined) return failed("This attempt has no run.");

  const source = { github, repository, signal: AbortSignal.timeout(LIMITS.explanationMs) };
  const name = unread.includes("result") ? action.resultArtifact : null;
  const showsLogs = !action.watch || (action.watch.showsLogs && mayStillReadLogs(job, task, repository));
  const read = () => explainFailure(source, run.id, { attempt: run.start, showsLogs });
  const sharedAs = `${repository} ${run.id} ${run.start} ${String(showsLogs)}`;
  const explain = () => (action.watch ? job.explanations.get(sharedAs, read) : read());

  const [explained, fetched] = await Promise.allSettled([
    unread.includes("explanation") ? explain() : null,
    name === null ? null : fetchResult(github, repository, run, name),
  ]);
  const overBudget =
    explained.status === "rejected" && explained.reason instanceof OverBudget && explained.reason;
  const waitsForBudget = overBudget && !attempt.cancel && Date.now() < attempt.dueAt + LONGEST_BUDGET_WAIT_MS;
  const explanation =
    explained.status === "fulfilled"
      ? explained.value
      : waitsForBudget
        ? null
        : unexplained(job, explained.reason);

  const fact: FactOf<"details-collected"> = {
    type: "details-collected",
    attemptId,
    runId: run.id,
    explanation,
    artifact: fetched.status === "fulfilled" ? fetched.value : null,
  };
  const recorded = await job.tasks.record(task, fact, "worker");
  if (fetched.status === "rejected") throw fetched.reason;
  if (waitsForBudget) throw overBudget;

  const now = recorded.task && findAttempt(recorded.task, attemptId)?.attempt;
  if (now?.phase === "collecting") return afterFailedCall(job, now);
  const problems = now?.kind === "dispatch" || now?.kind === "follow" ? now.problems : [];
  return problems.length > 0 ? failed(problems.join(" ")) : done(`Collected the details of run ${run.id}.`);
}

/** The repository may have been given a target since the watch was accepted. The admin and schedules have no rule. */
function mayStillReadLogs({ policy }: JobContext, { requester }: Task, repository: string): boolean {
  const rule = policy.callers.get(requester.name);
  return !rule || mayReadLogs(policy, { admin: false, allow: rule.allow ?? [] }, repository);
}

/** A bug in explaining a failure must not hold up its verdict. */
function unexplained({ log }: JobContext, error: unknown) {
  if (isRedisOutage(error)) throw error;
  const isBug = !(error instanceof OverBudget);
  if (isBug) log.error({ err: error }, "A failure could not be explained.");
  const why = isBug ? "The worker's log says why." : "GitHub's rate limit left no room for it.";
  return { failedJobs: [], problems: [`The failed jobs could not be read. ${why}`], warnings: [] };
}
