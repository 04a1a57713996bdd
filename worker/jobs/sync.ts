import { announceSynced } from "#shared/store/notices";
import { readTask } from "#shared/store/read-tasks";
import { closeSyncRequest } from "#shared/store/sync-requests";
import { runsToRecheck } from "#shared/task/runs/open-runs";
import { openRunsOf } from "#shared/task/runs/ownership";
import { attemptsOf, findAttempt } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import type { JobContext, JobResult } from "../context.ts";
import { fetchLatestAttempt } from "../github/runs.ts";
import { recordRunRead, refreshRun } from "../polling/refresh-run.ts";
import { readPullRequest } from "./pull-request.ts";
import { searchForRun } from "./resolve.ts";
import { seek } from "./watch.ts";

/** Re-reads a task from GitHub because someone asked, and tells the API that is holding their request. */
export async function sync(
  job: JobContext,
  task: Task,
  requestId: string,
  repair: boolean,
): Promise<JobResult> {
  await closeSyncRequest(job.db, task.id, repair);
  if (repair && !task.dryRun) await readPullRequest(job, task, {});

  for (const { step, attempt } of attemptsOf(task)) {
    const { id: attemptId, dispatch, run, phase } = attempt;
    if (!dispatch) continue;
    const missing = run === null || task.lookouts.some((lookout) => lookout.attemptId === attemptId);
    if (attempt.follows && phase === "searching") await seek(job, task, { step, attempt }, {});
    if (repair && missing && !attempt.follows)
      job.note((await searchForRun(job, task, { step, attempt }, {})).summary);

    for (const runId of openRunsOf(task, attempt))
      await refreshRun(job, dispatch.route.repository, { attempt, runId }, {}, "sync");
  }
  await readReruns(job, task.id);
  await announceSynced(job.db, requestId);
  return { done: "Read the task's runs from GitHub." };
}

/** The task is read anew, since this sync may itself have seen a run end. */
async function readReruns(job: JobContext, taskId: string): Promise<void> {
  const task = await readTask(job.db, taskId);
  if (!task) return;
  for (const ended of task.steps.flatMap((step) => runsToRecheck(task, step))) {
    const repository = findAttempt(task, ended.attemptId)?.attempt.dispatch?.route.repository ?? "";
    const latest = await fetchLatestAttempt(job.github, repository, ended.runId, {});
    if (latest) await recordRunRead(job, ended, latest, "sync");
  }
}
