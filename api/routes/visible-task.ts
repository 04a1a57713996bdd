import type { Request } from "express";
import { readTask } from "#shared/store/read-tasks";
import type { Task } from "#shared/task/state/task";
import type { Caller } from "../auth/caller.ts";
import type { Api } from "../context.ts";
import { noSuchTask } from "../http/problem.ts";

export const taskIdIn = (request: Request): string => String(request.params.id).toLowerCase();

/** The task in the path. Another caller's is 404, exactly like one that does not exist. */
export async function visibleTask(api: Api, request: Request): Promise<{ caller: Caller; task: Task }> {
  const caller = await api.callers.identify(request);
  const task = await readTask(api.db, taskIdIn(request));
  if (!task || !maySee(caller, task)) throw noSuchTask();
  return { caller, task };
}

export const maySee = (caller: Caller, task: Task): boolean => caller.operator || isOwn(caller, task);

/** Turning `isolate_by` on or off must not cut a job off from the task that it is waiting for. */
function isOwn(caller: Caller, { owner, requester }: Task): boolean {
  return owner === caller.owner || owner === caller.name || requester.name === caller.owner;
}
