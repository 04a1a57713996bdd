import type { Logger } from "../logger.ts";
import { NoMemory, type Reservation } from "../memory-budget.ts";
import type { EventView } from "../schemas/replies.ts";
import { isTaskId, taskIdOf } from "../task/state/ids.ts";
import { findAttempt } from "../task/state/lookups.ts";
import type { Task } from "../task/state/task.ts";
import { readChangesSince, stampIn } from "./change-notes.ts";
import { isRedisOutage } from "./connection/outages.ts";
import type { Database } from "./database.ts";
import { INDEX } from "./indexes.ts";
import { taskFrom, UnreadableTask } from "./records.ts";

export function readTask(db: Database, id: string): Promise<Task | null> {
  return isTaskId(id) ? db.taskReads.get(id, () => readRecords(db, id)) : Promise.resolve(null);
}

async function readRecords(db: Database, id: string): Promise<Task | null> {
  const key = db.key("task", id);
  const explain = (error: unknown) => {
    const isOtherKey = (error as Error).message.includes("WRONGTYPE");
    throw isOtherKey ? new UnreadableTask(`Task ${id} is damaged: its key is not a hash.`) : error;
  };

  const recent = db.recentTasks.get(id);
  const [kind, flat] = recent
    ? await readChangesSince(db, [key], [recent.task.version, recent.stamp]).catch(explain)
    : [];
  if (recent && kind === "same") return recent.task;
  const fields = flat ? Object.fromEntries(pairsIn(flat)) : await db.redis.hgetall(key).catch(explain);
  if (Object.keys(fields).length === 0) return null;

  const task = taskFrom(id, fields, kind === "changes" ? recent?.task : undefined);
  const stamp = stampIn(fields, task);
  if (stamp !== undefined) db.recentTasks.keep(task, stamp);
  return task;
}

const pairsIn = (flat: string[]) =>
  Array.from({ length: flat.length / 2 }, (_, at): [string, string] => [
    flat[2 * at] ?? "",
    flat[2 * at + 1] ?? "",
  ]);

const MOST_REMEMBERED = 10_000;
const logged = new Set<string>();

/** For work on one task among many. An error that concerns only this task is logged once, and the result is null. */
export async function skipTaskOnError<Value>(
  log: Logger,
  id: string,
  act: () => Value | Promise<Value>,
): Promise<Value | null> {
  try {
    return await act();
  } catch (error) {
    if (isRedisOutage(error) || error instanceof NoMemory) throw error;
    if (logged.size >= MOST_REMEMBERED) logged.clear();
    if (!logged.has(id)) log.error({ task_id: id, err: error }, "A task was left out, and the others go on.");
    logged.add(id);
    return null;
  }
}

/** The tasks that still exist and can be read, in the order asked for. */
export async function readTasks({ db, log }: { db: Database; log: Logger }, ids: string[]): Promise<Task[]> {
  const tasks = await Promise.all(ids.map((id) => skipTaskOnError(log, id, () => readTask(db, id))));
  return tasks.filter((task) => task !== null);
}

/** Events are numbered from 1 without gaps, so an id is also a position. */
export async function readEvents(
  db: Database,
  id: string,
  afterId = 0,
  limit?: number,
): Promise<EventView[]> {
  const stored = await db.redis.lrange(
    db.key("events", id),
    afterId,
    limit === undefined ? -1 : afterId + limit - 1,
  );
  return stored.map((json) => JSON.parse(json) as EventView);
}

const EVENTS_AT_ONCE = 500;

/** The whole trail, as a JSON array. */
export async function readEventsJson(db: Database, id: string, reservation: Reservation): Promise<string> {
  const events: string[] = [];
  for (;;) {
    const range = [events.length, events.length + EVENTS_AT_ONCE - 1] as const;
    const more = await db.bulkReads.run(1, () => db.redis.lrange(db.key("events", id), ...range));
    reservation.grow(2 * more.reduce((sum, json) => sum + json.length, 0));
    events.push(...more);
    if (more.length < EVENTS_AT_ONCE) return `[${events.join(",")}]`;
  }
}

export async function readOwners(db: Database, claimNames: string[]): Promise<(string | null)[]> {
  return claimNames.length === 0 ? [] : db.redis.mget(claimNames.map((name) => db.key("claim", name)));
}

export function readIndex(
  db: Database,
  index: string,
  upToScore: number | "+inf" = "+inf",
): Promise<string[]> {
  return db.redis.zrangebyscore(db.key(index), "-inf", upToScore);
}

export async function readScores(db: Database, index: string): Promise<[member: string, score: number][]> {
  const flat = await db.redis.zrangebyscore(db.key(index), "-inf", "+inf", "WITHSCORES");
  return pairsIn(flat).map(([member, score]) => [member, Number(score)]);
}

export interface TrackedRun {
  runId: string;
  /** Several attempts may follow one run, and share each read of it. */
  attemptIds: string[];
  /** Whether they follow its latest start. The attempt that dispatched it follows the first. */
  latest: boolean;
  since: number;
}

export async function readTrackedRuns(db: Database, repository: string): Promise<TrackedRun[]> {
  const runs = new Map<string, TrackedRun>();
  for (const [member, since] of await readScores(db, INDEX.tracked(repository))) {
    const [runId = "", attemptId = "", latest] = member.split(" ");
    const key = `${runId} ${latest ?? attemptId}`;
    const run = runs.get(key) ?? { runId, attemptIds: [], latest: latest !== undefined, since };
    run.attemptIds.push(attemptId);
    runs.set(key, run);
  }
  return [...runs.values()];
}

export function countPending(db: Database): Promise<number> {
  return db.redis.zcard(db.key(INDEX.list("pending", null, null)));
}

/** Those that still exist and can be read, in the order asked for. */
export async function readAttempts(runtime: { db: Database; log: Logger }, attemptIds: string[]) {
  const tasks = await readTasks(runtime, [...new Set(attemptIds.map(taskIdOf))]);
  const byId = new Map(tasks.map((task) => [task.id, task]));
  return attemptIds.flatMap((attemptId) => {
    const task = byId.get(taskIdOf(attemptId));
    const subject = task && findAttempt(task, attemptId);
    return subject ? [{ task, ...subject }] : [];
  });
}
