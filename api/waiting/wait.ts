import type { ServerResponse } from "node:http";
import type { Task } from "#shared/task/state/task";
import type { Api } from "../context.ts";
import { Problem } from "../http/problem.ts";
import type { Listener } from "./hub.ts";

export const shuttingDown = () => new Problem(503, "shutting_down", "This process is stopping. Ask again.");

interface Wait<Value> {
  subject: string;
  ms: number;
  /** Called once watching has begun, and on every wake. It ends the wait with `settle`. */
  listen(settle: (value: Value) => void, fail: (error: unknown) => void): Listener;
}

/** Holds a request. Undefined means that the time ran out or the caller hung up; either way nothing is left behind. */
export function holdRequest<Value>(
  api: Api,
  response: ServerResponse,
  wait: Wait<Value>,
): Promise<Value | undefined> {
  if (api.hub.closing) throw shuttingDown();
  if (response.destroyed) return Promise.resolve(undefined);
  api.waiters.take();
  const { promise, resolve, reject } = deferred<Value | undefined>();
  const giveUp = () => {
    resolve(undefined);
  };
  const listener = wait.listen(resolve, reject);
  const unwatch = api.hub.watch(wait.subject, (wake, read) => {
    if (wake === "closing") reject(shuttingDown());
    else listener(wake, read);
  });
  const timer = setTimeout(giveUp, wait.ms);
  response.on("close", giveUp);
  // Whatever happened before the watch began went unannounced.
  listener("missed", () => api.hub.read(wait.subject));

  return promise.finally(() => {
    unwatch();
    clearTimeout(timer);
    response.off("close", giveUp);
    api.waiters.release();
  });
}

/** The task once it has finished, or once `until` holds if that is given. Null if it is gone. */
export function waitForTask(
  api: Api,
  response: ServerResponse,
  id: string,
  ms: number,
  until?: (task: Task) => boolean,
): Promise<Task | null | undefined> {
  return holdRequest<Task | null>(api, response, {
    subject: id,
    ms,
    listen: (settle, fail) => (wake, read) => {
      if (wake === "changed" && !until) return;
      read().then((task) => {
        if (task !== undefined && (task?.finishedAt !== null || until?.(task))) settle(task);
      }, fail);
    },
  });
}

function deferred<Value>() {
  let resolve!: (value: Value) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<Value>((...settlers) => ([resolve, reject] = settlers));
  return { promise, resolve, reject };
}
