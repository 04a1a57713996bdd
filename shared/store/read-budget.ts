// The calls that all workers have made with one credential in the last minute, and the dry runs' calls in this hour.
// `worker/github/client/read-budget.ts` sets the limits. Here they are only checked and counted, in one atomic step.
import { randomUUID } from "node:crypto";
import { type Database, defineScript, execute } from "./database.ts";

const MINUTE_MS = 60_000;
const WRITE_POINTS = 5;

export const READ_PURPOSES = ["deploy", "verdict", "gate", "poll", "watch", "sync", "on-demand"] as const;
export type Purpose = (typeof READ_PURPOSES)[number];

/** All writes are counted together, whatever their purpose. */
type Account = Purpose | "writes";

export interface Limits {
  /** The most calls in this account. */
  calls: number;
  /** The most points of all accounts together. */
  points: number;
}

export interface CallLimits {
  usual: Limits;
  /** For a requester with fewer than `lightBelow` calls in this account. */
  light: Limits;
  lightBelow: number;
  perRequester: number;
}

const ACCOUNTS = ["writes", ...READ_PURPOSES] as const;
const keyOf = (db: Database, credential: string, ...parts: string[]) =>
  db.key("github-budget", "calls", credential, ...parts);

// The keys are the requester's calls, the account's, and then every account's, starting with the writes.
const spend = defineScript<number>(`
local own, account = KEYS[1], KEYS[2]
local now, id, points, limits = unpack(cjson.decode(ARGV[1]))
local since = string.format("%.0f", now - ${MINUTE_MS})
local function count(key) return redis.call("ZCOUNT", key, "(" .. since, "+inf") end
local function untilOldestExpires(key)
  local oldest = redis.call("ZRANGEBYSCORE", key, "(" .. since, "+inf", "WITHSCORES", "LIMIT", 0, 1)[2]
  return (tonumber(oldest) or now) + ${MINUTE_MS} - now
end

local ownCalls = count(own)
local limit = ownCalls < limits.lightBelow and limits.light or limits.usual
if ownCalls >= limits.perRequester then return untilOldestExpires(own) end
if count(account) >= limit.calls then return untilOldestExpires(account) end
points = points + ${WRITE_POINTS} * count(KEYS[3])
for position = 4, #KEYS do points = points + count(KEYS[position]) end
if points > limit.points then
  local soonest = ${MINUTE_MS}
  for position = 3, #KEYS do soonest = math.min(soonest, untilOldestExpires(KEYS[position])) end
  return soonest
end

for _, key in ipairs(id == cjson.null and {} or { own, account }) do
  redis.call("ZADD", key, string.format("%.0f", now), id)
  redis.call("ZREMRANGEBYSCORE", key, "-inf", since)
  redis.call("PEXPIRE", key, ${MINUTE_MS})
end
return 0
`);

/** Counts one call and returns 0, or returns the milliseconds until there may be room. `onlyAsks` counts nothing. */
export function spendCall(
  db: Database,
  credential: string,
  { account, requester, onlyAsks = false }: { account: Account; requester: string; onlyAsks?: boolean },
  limits: CallLimits,
): Promise<number> {
  const keys = [
    keyOf(db, credential, account, requester),
    ...[account, ...ACCOUNTS].map((name) => keyOf(db, credential, name)),
  ];
  const [id, points] = [onlyAsks ? null : randomUUID().slice(0, 13), account === "writes" ? WRITE_POINTS : 1];
  return spend(db, keys, [JSON.stringify([Date.now(), id, points, limits])]);
}

/** The points that the last minute's calls have cost, without the polls. */
export async function pointsBesidePolls(db: Database, credential: string): Promise<number> {
  const count = (name: string) =>
    db.redis.zcount(keyOf(db, credential, name), Date.now() - MINUTE_MS, "+inf");
  const [writes = 0, ...reads] = await Promise.all(ACCOUNTS.filter((name) => name !== "poll").map(count));
  return reads.reduce((sum, more) => sum + more, WRITE_POINTS * writes);
}

const EVERYONE = "*";

export async function readHourlyUse(db: Database, credential: string, requester: string) {
  const [own, all] = await db.redis.hmget(keyOf(db, credential, "hour"), requester, EVERYONE);
  return { own: Number(own), all: Number(all) };
}

export async function countHourlyUse(
  db: Database,
  credential: string,
  requester: string,
  resetsAt: number,
): Promise<void> {
  const key = keyOf(db, credential, "hour");
  await execute(
    db.redis
      .multi()
      .hincrby(key, requester, 1)
      .hincrby(key, EVERYONE, 1)
      .pexpireat(key, Math.ceil(resetsAt), "NX"),
  );
}
