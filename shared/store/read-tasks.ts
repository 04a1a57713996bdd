import type { EventView } from "../schemas/replies.ts";
import { isTaskId } from "../task/basics/ids.ts";
import type { Status } from "../task/pipeline/standing.ts";
import { FORMAT, type Task } from "../task/types.ts";
import { type Database, execute } from "./database.ts";
import { type Format1, fromFormat1 } from "./format-1.ts";
import { INDEX } from "./indexes.ts";

export async function readTask(db: Database, id: string): Promise<Task | null> {
  return isTaskId(id) ? parseTask(await db.redis.hget(db.key("task", id), "json")) : null;
}

/** The tasks that still exist, in the order asked for. */
export async function readTasks(db: Database, ids: string[]): Promise<Task[]> {
  return (await Promise.all(ids.map((id) => readTask(db, id)))).filter((task) => task !== null);
}

function parseTask(json: string | null): Task | null {
  if (json === null) return null;
  const task = JSON.parse(json) as Omit<Task, "format"> & { format: number };
  if (task.format === 1) return fromFormat1(task as unknown as Format1);
  // Rewriting a task that a later release stored could drop what this one does not know about.
  if (task.format !== FORMAT) {
    throw new Error(
      `Task ${task.id} is in format ${task.format}; this release reads formats 1 to ${FORMAT}. Upgrade it.`,
    );
  }
  return task as Task;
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

export interface TrackedRun {
  runId: string;
  attemptId: string;
  since: number;
}

export async function readTrackedRuns(db: Database, repository: string): Promise<TrackedRun[]> {
  const flat = await db.redis.zrangebyscore(db.key(INDEX.tracked(repository)), "-inf", "+inf", "WITHSCORES");
  return Array.from({ length: flat.length / 2 }, (_, position) => {
    const [runId = "", attemptId = ""] = flat[2 * position]?.split(" ") ?? [];
    return { runId, attemptId, since: Number(flat[2 * position + 1]) };
  });
}

export interface ListFilter {
  status: Status | null;
  caller: string | null;
  repository: string | null;
  cursor: string | null;
  limit: number;
}

export async function listTasks(
  db: Database,
  filter: ListFilter,
): Promise<{ tasks: Task[]; cursor: string | null }> {
  const { limit } = filter;
  // One transaction, so that a task that changes status meanwhile is seen exactly once.
  const transaction = db.redis.multi();
  for (const status of filter.status ? [filter.status] : (["pending", "success", "failed"] as const)) {
    const key = db.key(INDEX.list(status, filter.caller, filter.repository));
    transaction.zrevrangebylex(key, filter.cursor ? `(${filter.cursor}` : "+", "-", "LIMIT", 0, limit + 1);
  }
  const members = (await execute<string[]>(transaction)).flat().sort().reverse();
  const ids = members.slice(0, limit).map((member) => member.slice(member.indexOf("-") + 1));
  return {
    tasks: await readTasks(db, ids),
    cursor: members.length > limit ? (members[limit - 1] ?? null) : null,
  };
}

export function countPending(db: Database): Promise<number> {
  return db.redis.zcard(db.key(INDEX.list("pending", null, null)));
}
