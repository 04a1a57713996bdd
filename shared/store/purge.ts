import type { Database } from "./database.ts";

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
}
