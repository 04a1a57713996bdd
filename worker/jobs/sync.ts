import { announceSynced } from "#shared/store/notices";
import { readTask } from "#shared/store/read-tasks";
import { closeSyncRequest } from "#shared/store/sync-requests";
import { openRunsOf, runsToRecheck } from "#shared/task/runs/open-runs";
import { ownerOf, unfoundRunOf } from "#shared/task/runs/ownership";
import { attemptsOf, isOfKind, locationOf } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import { done, type JobContext, type JobResult } from "../context.ts";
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

  for (const subject of attemptsOf(task)) {
    const { step, attempt } = subject;
    if (attempt.phase === "searching" && isOfKind(subject, "follow")) await seek(job, task, subject, {});
    const mayHaveLostRun =
      attempt.dispatch && (!attempt.run || unfoundRunOf(step, attempt.id)?.state === "polled");
    if (repair && mayHaveLostRun && isOfKind(subject, "dispatch"))
      job.note((await searchForRun(job, task, subject, {})).summary);
    for (const run of openRunsOf(step, attempt)) await refreshRun(job, attempt, run.id, "sync");
  }
  await readReruns(job, task.id);
  await announceSynced(job.db, requestId);
  return done("Read the task's runs from GitHub.");
}

/** The task is read anew, since this sync may itself have seen a run end. */
async function readReruns(job: JobContext, taskId: string): Promise<void> {
  const task = await readTask(job.db, taskId);
  if (!task) return;
  for (const step of task.steps) {
    for (const run of runsToRecheck(step)) {
      const attempt = ownerOf(step, run)?.attempt;
      const repository = attempt && locationOf(attempt)?.repository;
      const latest = repository && (await fetchLatestAttempt(job.github, repository, run.id, {}));
      if (latest) await recordRunRead(job, { attemptId: attempt.id, runId: run.id }, latest, "sync");
    }
  }
}
