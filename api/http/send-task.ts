// Many may ask for one task at once, as when its waiters are woken or time out together. They share one rendering.
import type { ServerResponse } from "node:http";
import { Reservation } from "#shared/memory-budget";
import type { TaskView } from "#shared/schemas/replies";
import { readView } from "#shared/store/read-values";
import type { Task } from "#shared/task/state/task";
import type { Api } from "../context.ts";
import { type Obstacles, showObstacles } from "../obstacles.ts";
import { noSuchTask, type Problem, PROBLEM_TYPE, problemView } from "./problem.ts";
import { sendLarge, sendText, SOCKET_BYTES } from "./send.ts";

// Brief, since after a failover the same version can come to mean another task.
const KEPT_MS = 1000;

interface Body {
  json: string | Buffer;
  status: TaskView["status"];
}

interface Rendering {
  body: Promise<Body | null>;
  reservation: Reservation;
  readers: number;
  /** The readers that have proved slow, each with the function that cuts it off. */
  slowReaders: Map<ServerResponse, () => void>;
  isLarge?: boolean;
  expiry?: NodeJS.Timeout;
}

interface Options {
  status?: number;
  /** For a request that has just changed the task, whose sender should hear if no worker will act on that. */
  warnsOfNoWorker?: boolean;
  /** Sent instead, with the task inside it, if the task is still pending. */
  ifPending?: Problem;
}

const renderings = new Map<string, Rendering>();

export async function sendTask(
  api: Api,
  response: ServerResponse,
  task: Task,
  options: Options = {},
): Promise<void> {
  const obstacles = await api.obstacles.inTheWayOf(task, options);
  const key = `${task.id} ${task.version} ${JSON.stringify(obstacles)}`;
  const rendering = renderings.get(key) ?? startRendering(api, task, obstacles);
  renderings.set(key, rendering);
  rendering.readers += 1;
  settle(key, rendering);

  try {
    const body = await rendering.body;
    if (!body) throw noSuchTask();
    rendering.isLarge = typeof body.json !== "string";
    await sendBody(response, body, options, (cutOff) => {
      rendering.slowReaders.set(response, cutOff);
      settle(key, rendering);
    });
  } finally {
    rendering.readers -= 1;
    rendering.slowReaders.delete(response);
    settle(key, rendering);
  }
}

function startRendering({ db }: Api, task: Task, obstacles: Obstacles): Rendering {
  const reservation = new Reservation();
  const body = readView(db, task, reservation).then((view) => {
    if (!view) return null;
    const text = JSON.stringify(showObstacles(view, obstacles));
    // A buffer is outside the heap, and is not copied for each socket.
    const json = text.length > SOCKET_BYTES ? Buffer.from(text) : text;
    reservation.resize(typeof json === "string" ? 0 : json.length);
    return { json, status: view.status };
  });
  return { body, reservation, readers: 0, slowReaders: new Map() };
}

async function sendBody(
  response: ServerResponse,
  body: Body,
  { status = 200, ifPending }: Options,
  onSlow: (cutOff: () => void) => void,
) {
  const problem = body.status === "pending" ? ifPending : undefined;
  const [before, after] = problem
    ? [`${JSON.stringify(problemView(problem)).slice(0, -1)},"task":`, "}"]
    : ["", ""];
  const [code, type] = problem ? [problem.status, PROBLEM_TYPE] : [status, undefined];
  if (typeof body.json === "string") sendText(response, code, before + body.json + after, type);
  else {
    const parts = [Buffer.from(before), body.json, Buffer.from(after)];
    await sendLarge(response, { status: code, parts, type, onSlow });
  }
}

/** Decides, whenever its readers change, whether a rendering is kept and whether it gives way to others. */
function settle(key: string, rendering: Rendering): void {
  const { readers, slowReaders, reservation, isLarge } = rendering;
  const forget = () => {
    clearTimeout(rendering.expiry);
    if (renderings.get(key) === rendering) renderings.delete(key);
    for (const cutOff of slowReaders.values()) cutOff();
    reservation.release();
  };
  clearTimeout(rendering.expiry);
  if (readers > 0) {
    reservation.setEvictable(reservation.isSmall && slowReaders.size === readers ? forget : null);
  } else if (isLarge && renderings.get(key) === rendering) {
    // Kept a moment longer, since waiters that began together time out one after another.
    rendering.expiry = setTimeout(forget, KEPT_MS).unref();
    reservation.setEvictable(forget);
  } else {
    forget();
  }
}
