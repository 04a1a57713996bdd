import type { Request, Response } from "express";
import { healthOf, purgeDamaged } from "#shared/store/damage";
import { readTask } from "#shared/store/read-tasks";
import { holdsTurn } from "#shared/task/steps/turns";
import { neededWork } from "#shared/task/work";
import type { Api } from "../context.ts";
import { noSuchTask, Problem } from "../http/problem.ts";
import { taskIdIn } from "./visible-task.ts";

export async function deleteTask(api: Api, request: Request, response: Response): Promise<void> {
  const { name } = await api.callers.identifyOperator(request);
  const id = taskIdIn(request);
  const isDamaged = (await healthOf(api.db, id, { withValues: true })) === "damaged";
  await api.replicas.confirming(() => (isDamaged ? purgeDamaged(api.db, id) : remove(api, id)));
  // Its own audit trail has gone with it.
  api.log.info({ task_id: id, by: name }, "Deleted the task.");
  response.status(204).end();
}

async function remove(api: Api, id: string): Promise<void> {
  const task = await readTask(api.db, id);
  if (!task) throw noSuchTask();
  if (task.finishedAt === null)
    throw new Problem(409, "task_busy", "The task is pending. Cancel it, and let it end.");
  if (holdsTurn(task))
    throw new Problem(
      409,
      "task_busy",
      "The task holds a turn for a run that may be going. Release its target first.",
    );
  const owed = neededWork(task).map(({ kind }) =>
    kind === "notify" || kind === "status"
      ? `a ${kind === "notify" ? "notification" : "commit status"} to deliver`
      : kind === "pull-request"
        ? "a pull request to read"
        : "a run to watch for",
  );
  if (owed.length > 0)
    throw new Problem(
      409,
      "task_busy",
      `The task has ended, but still has ${[...new Set(owed)].join(" and ")}.`,
    );
  if (!(await api.tasks.remove(task))) await remove(api, id);
}
