// What every worker must know of GitHub's limits. A credential is "token", "app" or an installation's id.
import { randomUUID } from "node:crypto";
import { type Database, defineScript } from "./database.ts";

export interface Budget {
  limit: number;
  remaining: number;
  resetsAt: number;
}

export async function readBudget(db: Database, credential: string) {
  const [budget, pausedUntil] = await db.redis.hmget(
    db.key("github-budget"),
    credential,
    `${credential}/paused`,
  );
  return { budget: budget ? (JSON.parse(budget) as Budget) : null, pausedUntil: Number(pausedUntil ?? 0) };
}

export async function readBudgets(db: Database) {
  const fields = await db.redis.hgetall(db.key("github-budget"));
  return Object.entries(fields)
    .filter(([field]) => !field.endsWith("/paused"))
    .map(([credential, json]) => ({
      credential,
      ...(JSON.parse(json) as Budget),
      pausedUntil: Number(fields[`${credential}/paused`] ?? 0),
    }));
}

export async function saveBudget(db: Database, credential: string, budget: Budget): Promise<void> {
  await db.redis.hset(db.key("github-budget"), credential, JSON.stringify(budget));
}

const extendPause = defineScript<string>(`
local current = redis.call("HGET", KEYS[1], ARGV[1]) or "0"
if tonumber(current) >= tonumber(ARGV[2]) then return current end
redis.call("HSET", KEYS[1], ARGV[1], ARGV[2])
return ARGV[2]
`);

/** Returns the end of the pause, which never moves earlier. */
export async function pauseCredential(db: Database, credential: string, until: number): Promise<number> {
  return Number(await extendPause(db, [db.key("github-budget")], [`${credential}/paused`, until]));
}

/** How much of a minute's writes one writer may have. */
export interface WriteShare {
  /** It may write while all writers together have made fewer than this. */
  ceiling: number;
  /** Otherwise, while it has made fewer than `count` itself, and those and everyone's are fewer than `within`. */
  floor: { writer: string; count: number; within: number };
  /** While one of these backlogs exists, only the floor is open. */
  yieldsTo: string[];
  /** The backlog that a refusal shows to exist. */
  backlog: string | null;
}

const takeSlot = defineScript<number>(`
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
export async function takeWriteSlot(db: Database, { ceiling, floor, yieldsTo, backlog }: WriteShare) {
  const [all, own, id] = [db.key("github-writes"), db.key("github-writes", floor.writer), randomUUID()];
  const backlogs = [backlog ?? "", ...yieldsTo].map((name) => db.key("github-writes", "backlog", name));
  const waitMs = await takeSlot(
    db,
    [all, own, ...backlogs],
    [id, ceiling, floor.count, floor.within, backlog === null ? "" : "marks"],
  );
  return { waitMs, giveBack: () => Promise.all([db.redis.zrem(all, id), db.redis.zrem(own, id)]) };
}

export function countRecentWrites(db: Database): Promise<number> {
  return db.redis.zcount(db.key("github-writes"), Date.now() - 60_000, "+inf");
}

/** What a poll uses of its line's time. `hourlyMs` takes the line no further than `resetsAt`. */
export interface PollCost {
  ms: number;
  hourlyMs: number;
  resetsAt: number;
}

const book = defineScript<number>(`
local line, requesters, pollers = KEYS[1], KEYS[2], KEYS[3]
local now, credit, ms, hourly, resetsAt, wantedAt, kindShare = unpack(cjson.decode(ARGV[1]))
local function after(time, share) return math.ceil(math.max(time + ms * share, math.min(time + (ms + hourly) * share, resetsAt))) end
local function whole(number) return string.format("%.0f", number) end

local free = after(math.max(tonumber(redis.call("GET", line)) or 0, now - credit), 1)
redis.call("SET", line, whole(free), "PX", whole(free - now + credit + 1))

local function countWith(key, member)
  redis.call("ZREMRANGEBYSCORE", key, "-inf", whole(now - credit))
  return redis.call("ZCARD", key) + (redis.call("ZSCORE", key, member) and 0 or 1)
end
local at = math.min(free, after(now, countWith(requesters, ARGV[2]) * countWith(pollers, ARGV[3]) / kindShare))
for key, member in pairs({ [requesters] = ARGV[2], [pollers] = ARGV[3] }) do
  local due = math.max(at, wantedAt, now)
  redis.call("ZADD", key, "GT", whole(due), member)
  redis.call("PEXPIRE", key, whole(math.max(redis.call("PTTL", key), due - now + credit)))
end
return at
`);

export interface Poller {
  credential: string;
  kind: string;
  kindShare: number;
  requester: string;
  name: string;
  wantedAt: number;
}

/**
 * When a poller may go again: at the next free time in its credential's line, or once its own share has paid for
 * this poll, if that is sooner. Within a kind, requesters have equal shares. Up to `creditMs` of unused time is still to be had.
 */
export function bookPoll(
  db: Database,
  { credential, kind, kindShare, requester, name, wantedAt }: Poller,
  { ms, hourlyMs, resetsAt }: PollCost,
  creditMs: number,
): Promise<number> {
  const keys = [[], [kind], [kind, requester]].map((parts) =>
    db.key("github-budget", "polls", credential, ...parts),
  );
  return book(db, keys, [
    JSON.stringify([Date.now(), creditMs, ms, hourlyMs, resetsAt, wantedAt, kindShare]),
    requester,
    name,
  ]);
}
