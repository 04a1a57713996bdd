// A receiver that limits its rate has one line, across all workers. Each notification books the next free time in it.
import { type Database, defineScript } from "./database.ts";

const book = defineScript<number>(`
local notBefore, gapMs, now = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local at = math.max(tonumber(redis.call("GET", KEYS[1])) or 0, notBefore)
redis.call("SET", KEYS[1], string.format("%.0f", at + gapMs), "PX", string.format("%.0f", at + gapMs - now))
return at
`);

export function bookDelivery(db: Database, receiver: string, waitMs: number, gapMs: number): Promise<number> {
  const now = Date.now();
  return book(db, [db.key("receiver-pace", receiver)], [now + Math.ceil(Math.max(waitMs, 0)), gapMs, now]);
}
