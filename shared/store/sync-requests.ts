// Requests to sync a task share one job until a worker starts it, so asking again and again cannot fill the queue.
import { randomUUID } from "node:crypto";
import { type Database, defineScript } from "./database.ts";

const KEPT_SECONDS = 86_400;

const keyOf = (db: Database, taskId: string, repair: boolean) =>
  db.key("sync-request", taskId, String(repair));

const join = defineScript<string>(`
redis.call("SET", KEYS[1], ARGV[1], "NX", "EX", ARGV[2])
return redis.call("GET", KEYS[1])
`);

/** The id of the request that is still to be started, which is a new one if there is none. */
export function joinSyncRequest(db: Database, taskId: string, repair: boolean): Promise<string> {
  return join(db, [keyOf(db, taskId, repair)], [randomUUID(), KEPT_SECONDS]);
}

/** Called when the sync starts. A later request then gets a new one, which reads GitHub after it was made. */
export async function closeSyncRequest(db: Database, taskId: string, repair: boolean): Promise<void> {
  await db.redis.del(keyOf(db, taskId, repair));
}
