import type { ServerResponse } from "node:http";
import type { Database } from "#shared/store/database";
import { readView } from "#shared/store/read-values";
import type { Task } from "#shared/task/types";
import { noSuchTask } from "./problem.ts";
import { sendText } from "./send.ts";

// Everyone who waits on a task is woken with the same object, and can share its text too.
const rendered = new WeakMap<Task, Promise<string | null>>();

export async function sendTask(
  db: Database,
  response: ServerResponse,
  status: number,
  task: Task,
): Promise<void> {
  const rendering = rendered.get(task) ?? readView(db, task).then((view) => view && JSON.stringify(view));
  rendered.set(task, rendering);
  const text = await rendering.catch((error: unknown) => {
    rendered.delete(task);
    throw error;
  });
  if (text === null) throw noSuchTask();
  sendText(response, status, text);
}
