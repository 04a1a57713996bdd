// Counts of calls in a window of time, for each requester and for all. A window begins with its first call.
import { type Database, execute } from "./database.ts";

const ALL = "*";
const keyOf = (db: Database, window: string) => db.key("github-budget", "ration", window);

/** How long it is until the requester has room. */
export async function waitForRation(
  db: Database,
  window: string,
  requester: string,
  most: { each: number; all: number },
): Promise<number> {
  const [own, all] = await db.redis.hmget(keyOf(db, window), requester, ALL);
  return Number(own) < most.each && Number(all) < most.all
    ? 0
    : Math.max(0, await db.redis.pttl(keyOf(db, window)));
}

export async function countInRation(
  db: Database,
  window: string,
  requester: string,
  lengthMs: number,
): Promise<void> {
  const key = keyOf(db, window);
  await execute(
    db.redis.multi().hincrby(key, requester, 1).hincrby(key, ALL, 1).pexpire(key, Math.ceil(lengthMs), "NX"),
  );
}
