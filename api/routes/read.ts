import { setTimeout as sleep } from "node:timers/promises";
import type { Request, Response } from "express";
import { withReservation } from "#shared/memory-budget";
import { WaitQuery } from "#shared/schemas/requests";
import { validator } from "#shared/schemas/validator";
import { isRedisOutage } from "#shared/store/connection/outages";
import { readEventsJson, readTask } from "#shared/store/read-tasks";
import type { Task } from "#shared/task/state/task";
import type { Api } from "../context.ts";
import { noSuchTask, Problem } from "../http/problem.ts";
import { sendTask } from "../http/send-task.ts";
import { sendText } from "../http/send.ts";
import { streamEvents } from "../waiting/event-stream.ts";
import { waitForTask } from "../waiting/wait.ts";
import { visibleTask } from "./visible-task.ts";

const validateWaitQuery = validator(WaitQuery);

const OUTAGE_PAUSE_MS = 250;
const PREFER_WAIT = /(?:^|[,;])\s*wait\s*=\s*"?(\d+(?:\.\d+)?)"?\s*(?:$|[,;])/i;

interface Wait {
  id: string;
  ms: number;
  preferred: boolean;
  until?: (task: Task) => boolean;
}

export async function getTask(api: Api, request: Request, response: Response): Promise<void> {
  const { task } = await visibleTask(api, request);
  const wait = waitAskedFor(api, request, task.id);
  if (wait.ms === 0 || task.finishedAt !== null || wait.until?.(task)) return sendTask(api, response, task);
  // Returned, not awaited, so that this copy of the task is not kept for the length of the wait.
  return waitAndAnswer(api, response, wait);
}

function waitAskedFor({ settings }: Api, request: Request, id: string): Wait {
  const { timeout, after_version } = validateWaitQuery(request.query);
  const prefer = timeout === undefined ? PREFER_WAIT.exec(request.get("prefer") ?? "")?.[1] : undefined;
  const seconds = timeout ?? prefer;
  const ms = seconds === undefined ? settings.defaultWaitMs : Math.round(Number(seconds) * 1000);
  return {
    id,
    ms: Math.min(ms, settings.maxWaitMs),
    preferred: prefer !== undefined,
    until: after_version === undefined ? undefined : ({ version }) => version > Number(after_version),
  };
}

/** An outage does not end a wait that has time left, even one that comes as the answer is being put together. */
async function waitAndAnswer(api: Api, response: Response, wait: Wait): Promise<void> {
  const endsAt = Date.now() + wait.ms;
  for (;;) {
    try {
      const answer = await waitForTask(api, response, wait.id, Math.max(0, endsAt - Date.now()), wait.until);
      await answerWith(api, response, wait, answer);
      return;
    } catch (error) {
      if (!isRedisOutage(error) || Date.now() + OUTAGE_PAUSE_MS >= endsAt) throw error;
      await sleep(OUTAGE_PAUSE_MS);
    }
  }
}

/** `answer` is undefined if the time ran out. */
async function answerWith(
  api: Api,
  response: Response,
  { id, ms, preferred }: Wait,
  answer: Task | null | undefined,
): Promise<void> {
  if (response.destroyed) return;
  const task = answer === undefined ? await readTask(api.db, id) : answer;
  if (!task) throw noSuchTask();

  if (preferred) response.setHeader("preference-applied", `wait=${ms / 1000}`);
  if (answer || preferred) return sendTask(api, response, task);
  const ifPending = new Problem(408, "still_pending", `Task still pending after ${ms / 1000}s`);
  return sendTask(api, response, task, { ifPending });
}

export async function getEvents(api: Api, request: Request, response: Response): Promise<void> {
  const { task } = await visibleTask(api, request);
  if (request.get("accept")?.includes("text/event-stream")) await streamEvents(api, request, response, task);
  else {
    const events = await withReservation((reservation) => readEventsJson(api.db, task.id, reservation));
    sendText(response, 200, `{"events":${events}}`);
  }
}
