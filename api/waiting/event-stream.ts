import { createSession } from "better-sse";
import type { Request, Response } from "express";
import { readEvents } from "#shared/store/read-tasks";
import type { Task } from "#shared/task/state/task";
import type { Api } from "../context.ts";
import type { Listener } from "./hub.ts";
import { shuttingDown } from "./wait.ts";

const HEARTBEAT_MS = 15_000;
const BATCH = 100;

/**
 * Streams a task's events until the reader leaves or the task is removed. They are pulled from Redis as the socket drains,
 * so a slow reader holds one batch at most and misses nothing.
 */
export async function streamEvents(
  api: Api,
  request: Request,
  response: Response,
  { id, eventCount }: Task,
): Promise<void> {
  if (api.hub.closing) throw shuttingDown();
  if (response.destroyed) return;
  api.streams.take();
  const state = { open: true, behind: true };
  let wake: () => void = () => undefined;
  const rouse = (change: Partial<typeof state>) => {
    Object.assign(state, change);
    wake();
  };
  const end = () => {
    rouse({ open: false });
  };
  const listener: Listener = (reason, read) => {
    rouse(reason === "closing" ? { open: false } : { behind: true });
    // A removal is announced as final, like a task's end.
    if (reason === "final" || reason === "missed")
      read().then((task) => {
        if (task === null) end();
      }, end);
  };
  const unwatch = api.hub.watch(id, listener);
  listener("missed", () => api.hub.read(id));
  response.on("drain", () => {
    rouse({});
  });
  response.on("close", end);

  try {
    const keepAlive = Math.min(HEARTBEAT_MS, api.settings.maxWaitMs);
    const session = await createSession(request, response, { keepAlive, retry: 1000 });
    let sentUpTo = /^\d{1,9}$/.test(session.lastId) ? Math.min(Number(session.lastId), eventCount) : 0;
    while (state.open) {
      if (!state.behind || response.writableNeedDrain) {
        await new Promise<void>((resolve) => (wake = resolve));
        continue;
      }
      state.behind = false;
      const events = await readEvents(api.db, id, sentUpTo, BATCH);
      if (!session.isConnected) break;
      for (const event of events) session.push(event, "message", String(event.id));
      sentUpTo += events.length;
      if (events.length === BATCH) state.behind = true;
    }
  } catch (error) {
    // Ending the stream makes the reader reconnect and resume.
    api.log.debug({ task_id: id, err: error }, "An event stream was cut short.");
  } finally {
    unwatch();
    api.streams.release();
    response.end();
  }
}
