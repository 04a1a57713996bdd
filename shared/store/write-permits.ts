import { randomUUID } from "node:crypto";
import { type Database, defineScript } from "./database.ts";

/** How much of a minute's writes one writer may have. */
export interface WriteShare {
  /** It may write while all writers together have made fewer than this. */
  ceiling: number;
  /**
   * Past the ceiling, it may still write while its own writes are below `count`, and those plus everyone's are
   * below `within`.
   */
  floor: { writer: string; count: number; within: number };
  /** While any of these backlogs exists, it may write only under its floor. */
  yieldsTo: string[];
  /** The backlog to record if this write is refused, so that lower-ranked writers yield to it. */
  backlog: string | null;
}

const takePermit = defineScript<number>(`
local all, own, backlog = KEYS[1], KEYS[2], KEYS[3]
local id, ceiling, floor, within = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function count(key)
  redis.call("ZREMRANGEBYSCORE", key, "-inf", now - 60000)
  return redis.call("ZCARD", key)
end
local used, mine = count(all), count(own)
local yields = #KEYS > 3 and redis.call("EXISTS", unpack(KEYS, 4)) > 0
if (used < ceiling and not yields) or (mine < floor and used + mine < within) then
  redis.call("ZADD", all, now, id)
  redis.call("ZADD", own, now, id)
  redis.call("PEXPIRE", own, 60000)
  return 0
end
if ARGV[5] == "marks" then redis.call("SET", backlog, 1, "PX", 1500) end
if used < ceiling then return 1000 end
return redis.call("ZRANGE", all, used - ceiling, used - ceiling, "WITHSCORES")[2] + 60000 - now
`);

/** Takes one of the minute's writes, or says how long it is until one may be free. */
export async function takeWritePermit(db: Database, { ceiling, floor, yieldsTo, backlog }: WriteShare) {
  const [all, own, id] = [db.key("github-writes"), db.key("github-writes", floor.writer), randomUUID()];
  const backlogs = [backlog ?? "", ...yieldsTo].map((name) => db.key("github-writes", "backlog", name));
  const waitMs = await takePermit(
    db,
    [all, own, ...backlogs],
    [id, ceiling, floor.count, floor.within, backlog === null ? "" : "marks"],
  );
  return { waitMs, giveBack: () => Promise.all([db.redis.zrem(all, id), db.redis.zrem(own, id)]) };
}
