// A receiver that limits its rate has one line, across all workers. Each notification books the next free time in it.
import { type Database, defineScript } from "./database.ts";

const book = defineScript<number>(`
local line, closed = KEYS[1], KEYS[2]
local now, waitMs, gapMs = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local function keep(key, time) redis.call("SET", key, string.format("%.0f", time), "PX", string.format("%.0f", time - now)) end
local at = math.max(tonumber(redis.call("GET", line)) or 0, now + waitMs)
keep(line, at + gapMs)
if waitMs > 0 then keep(closed, now + waitMs) end
return at
`);

const closedKey = (db: Database, receiver: string) => db.key("receiver-closed", receiver);

/** `waitMs` is how long the receiver has just asked everyone to wait, or 0. */
export function bookDelivery(db: Database, receiver: string, waitMs: number, gapMs: number): Promise<number> {
  const keys = [db.key("receiver-pace", receiver), closedKey(db, receiver)];
  return book(db, keys, [Date.now(), Math.ceil(waitMs), gapMs]);
}

/** Whether the wait that a 429 asked for is still going. */
export async function isReceiverClosed(db: Database, receiver: string): Promise<boolean> {
  return (await db.redis.exists(closedKey(db, receiver))) === 1;
}
