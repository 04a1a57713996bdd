// A job's BullMQ priority is its band, and then its place: a requester's tenth job goes after everyone's ninth.
import type { Queue } from "bullmq";
import { type Database, defineScript } from "../store/database.ts";
import type { Rank } from "./shares.ts";

// BullMQ has 2^21 priorities, and there are six bands.
const PLACES = 2 ** 18;

/** Within a rank, jobs that have yet to try go before those that the write limit has turned away. */
export const bandStart = (rank: Rank, isRequeued: boolean): number =>
  1 + (2 * rank + Number(isRequeued)) * PLACES;

// A requester with nothing queued starts at the place that is being served now, so idle time earns no credit.
const takePlaces = defineScript<number[]>(`
local queued, places, start = KEYS[1], KEYS[2], tonumber(ARGV[1])
local function score(priority) return string.format("%.0f", priority * 2 ^ 32) end
local head = redis.call("ZRANGEBYSCORE", queued, score(start), "(" .. score(start + ${PLACES}), "WITHSCORES", "LIMIT", 0, 1)[2]
if not head then redis.call("DEL", places) end
local serving = head and math.floor(head / 2 ^ 32) - start or 0
local priorities, last = {}, {}
for i = 2, #ARGV do
  local requester = ARGV[i]
  local before = last[requester] or tonumber(redis.call("HGET", places, requester)) or 0
  last[requester] = math.min(math.max(before, serving) + 1, ${PLACES - 1})
  priorities[i - 1] = start + last[requester]
end
for requester, place in pairs(last) do redis.call("HSET", places, requester, place) end
redis.call("EXPIRE", places, 86400)
return priorities
`);

/** One priority for each entry of `requesters`, in the band that starts at `start`. */
export function prioritiesFor(
  db: Database,
  queue: Queue,
  start: number,
  requesters: string[],
): Promise<number[]> {
  return takePlaces(db, [queue.toKey("prioritized"), queue.toKey(`places:${start}`)], [start, ...requesters]);
}

export const isRequeued = (priority: number): boolean => Math.floor((priority - 1) / PLACES) % 2 === 1;
