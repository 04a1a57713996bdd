import { NoMemory, TooLargeForHeap, withReservation } from "../memory-budget.ts";
import { summaryOf } from "../task/view/summary.ts";
import { isRedisOutage } from "./connection/outages.ts";
import type { Database } from "./database.ts";
import { NOTICE_CHANNEL, taskNotice } from "./notices.ts";
import { readTask } from "./read-tasks.ts";
import { readView } from "./read-values.ts";
import { UnreadableTask } from "./records.ts";
import { revisionOf } from "./revision.ts";

/**
 * Whether a task can be shown and written. A task in a later format counts as sound, since only a later release
 * can tell.
 */
export async function healthOf(
  db: Database,
  id: string,
  { withValues = false } = {},
): Promise<"sound" | "gone" | "damaged"> {
  const types = await Promise.all([db.redis.type(db.key("events", id)), db.redis.type(db.key("values", id))]);
  try {
    const task = await readTask(db, id);
    if (!task) return "gone";
    revisionOf(task);
    if (withValues) await withReservation((reservation) => readView(db, task, reservation));
    else summaryOf(task);
    return ["list", "none"].includes(types[0]) && ["hash", "none"].includes(types[1]) ? "sound" : "damaged";
  } catch (error) {
    if (error instanceof TooLargeForHeap) return "sound";
    // An error from Redis does not show that the task is damaged, unless it is about a key's type.
    const isFromRedis =
      (error as Error).name === "ReplyError" && !(error as Error).message.startsWith("WRONGTYPE");
    if (isRedisOutage(error) || isFromRedis || error instanceof NoMemory) throw error;
    return error instanceof UnreadableTask && error.isFromLaterRelease ? "sound" : "damaged";
  }
}

/** A damaged task cannot say where it is indexed or what it claims, so every index and claim is searched for it. */
export async function purgeDamaged(db: Database, id: string): Promise<void> {
  const { redis } = db;
  const scan = (match: string, type: string) =>
    redis.scanStream({ match, type, count: 1000 }) as AsyncIterable<string[]>;

  for await (const keys of scan(db.key("*"), "zset")) {
    for (const key of keys.filter((key) => !key.startsWith(db.key("bull", "")))) {
      for await (const found of redis.zscanStream(key, { match: `*${id}*`, count: 1000 }) as AsyncIterable<
        string[]
      >) {
        const members = found.filter((member) => member.includes(id));
        if (members.length > 0) await redis.zrem(key, ...members);
      }
    }
  }
  for await (const keys of scan(db.key("claim", "*"), "string")) {
    const owners = keys.length > 0 ? await redis.mget(keys) : [];
    const held = keys.filter((_, position) => owners[position]?.includes(id));
    if (held.length > 0) await redis.del(held);
  }
  // Last, so that a purge that is cut short can be asked for again.
  await redis.unlink(db.key("task", id), db.key("events", id), db.key("values", id));
  await redis.publish(db.key(NOTICE_CHANNEL), taskNotice(id, null));
}
