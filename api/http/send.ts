import type { ServerResponse } from "node:http";
import type { Task } from "#shared/task/types";
import { viewOf } from "#shared/task/view/task-view";

export function sendText(
  response: ServerResponse,
  status: number,
  text: string,
  type = "application/json",
): void {
  response.writeHead(status, {
    "content-type": type,
    "content-length": Buffer.byteLength(text),
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
  });
  response.end(text);
}

export function sendJson(response: ServerResponse, status: number, body: object): void {
  sendText(response, status, JSON.stringify(body));
}

// Everyone who waits on a task is woken with the same object, and can share its text too.
const rendered = new WeakMap<Task, string>();

export function sendTask(response: ServerResponse, status: number, task: Task): void {
  const text = rendered.get(task) ?? JSON.stringify(viewOf(task));
  rendered.set(task, text);
  sendText(response, status, text);
}
