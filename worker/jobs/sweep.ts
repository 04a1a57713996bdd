import type { Runtime } from "#shared/runtime";
import { INDEX } from "#shared/store/indexes";
import { readIndex, readTask } from "#shared/store/read-tasks";
import type { Task } from "#shared/task/state/task";
import { neededWork } from "#shared/task/work";
import { messageOf } from "#shared/text/message-of";
import { done, failed, type JobResult } from "../context.ts";

const BATCH = 100;

type Sweeper = Runtime & { stopping: AbortSignal };

/** The reconciler. It reads only what is due: lost jobs are made again, and old tasks are removed. */
export async function sweep(job: Sweeper): Promise<JobResult> {
  const { db, reminders } = job;
  const due = await forEachTask(
    job,
    await readIndex(db, INDEX.due, reminders.horizon(Date.now())),
    (task) => {
      reminders.remind(task, neededWork(task));
    },
  );
  const old = await removeExpired(job);

  const summary = `${due.count} task(s) had work due; ${old.count} were past retention.`;
  const problems = [...due.problems, ...old.problems];
  return problems[0]
    ? failed(`${summary} ${problems.length} could not be handled: ${problems[0]}`)
    : done(summary);
}

export async function removeExpired(job: Sweeper) {
  const keptSince = Date.now() - job.settings.retentionMs;
  return forEachTask(job, await readIndex(job.db, INDEX.finished, keptSince), (task) => {
    const stillExpired =
      task.finishedAt !== null && task.finishedAt <= keptSince && neededWork(task).length === 0;
    return stillExpired && job.tasks.remove(task);
  });
}

async function forEachTask(job: Sweeper, ids: string[], act: (task: Task) => unknown) {
  const problems: string[] = [];
  for (let at = 0; at < ids.length && !job.stopping.aborted; at += BATCH) {
    await Promise.all(
      ids.slice(at, at + BATCH).map(async (id) => {
        // One task that cannot be read must not strand the rest.
        try {
          const task = await readTask(job.db, id);
          if (task) await act(task);
        } catch (error) {
          problems.push(messageOf(error));
        }
      }),
    );
    await job.reminders.flush();
  }
  return { count: ids.length, problems };
}
