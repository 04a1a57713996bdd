// The calls that all workers have made with one credential in the last minute, and the dry runs' calls in this hour.
// `worker/github/client/read-budget.ts` sets the limits. Here they are only checked and counted, in one atomic step.
import { randomUUID } from "node:crypto";
import { type Database, defineScript, execute } from "./database.ts";

const MINUTE_MS = 60_000;
const WRITES = "writes";
const WRITE_POINTS = 5;

export interface ReadLimits {
  /** The most reads of this purpose, and of those the most for one requester. */
  most: number;
  mostForOne: number;
  /** Past its reserve, a purpose may read only while all points, and the others' unused reserves, are below this. */
  ceiling: number;
  /** For every purpose, the reads that are kept for it. */
  reserves: Record<string, number>;
}

const keyOf = (db: Database, credential: string, ...parts: string[]) =>
  db.key("github-calls", credential, ...parts);

const spend = defineScript<number>(`
  local own, writes = KEYS[1], KEYS[2]
  local now, id, purpose, most, mostForOne, ceiling, reserves = unpack(cjson.decode(ARGV[1]))
  local function count(key)
    redis.call("ZREMRANGEBYSCORE", key, "-inf", string.format("%.0f", now - ${MINUTE_MS}))
    return redis.call("ZCARD", key)
  end
  local function untilOldestExpires(key)
    return math.max((tonumber(redis.call("ZRANGE", key, 0, 0, "WITHSCORES")[2]) or now) + ${MINUTE_MS} - now, 1)
  end

  local taken, used = ${WRITE_POINTS} * count(writes), 0
  for position, reserve in ipairs(reserves) do
    local reads = count(KEYS[position + 2])
    if position == purpose then used = reads end
    taken = taken + math.max(reads, reserve)
  end
  if count(own) >= mostForOne then return untilOldestExpires(own) end
  if used >= most then return untilOldestExpires(KEYS[purpose + 2]) end
  if used >= reserves[purpose] and taken >= ceiling then
    local soonest = ${MINUTE_MS}
    for position = 2, #KEYS do soonest = math.min(soonest, untilOldestExpires(KEYS[position])) end
    return soonest
  end

  for _, key in ipairs({ own, KEYS[purpose + 2] }) do
    redis.call("ZADD", key, string.format("%.0f", now), id)
    redis.call("PEXPIRE", key, ${MINUTE_MS})
  end
  return 0
`);

/** Counts one read and returns 0, or returns how many milliseconds it is until there may be room. */
export function spendRead(
  db: Database,
  credential: string,
  { purpose, requester }: { purpose: string; requester: string },
  { most, mostForOne, ceiling, reserves }: ReadLimits,
): Promise<number> {
  const purposes = Object.keys(reserves);
  const keys = [
    keyOf(db, credential, purpose, requester),
    ...[WRITES, ...purposes].map((name) => keyOf(db, credential, name)),
  ];
  const position = purposes.indexOf(purpose) + 1;
  return spend(db, keys, [
    JSON.stringify([Date.now(), callId(), position, most, mostForOne, ceiling, Object.values(reserves)]),
  ]);
}

export async function countWrite(db: Database, credential: string): Promise<void> {
  const [key, now] = [keyOf(db, credential, WRITES), Date.now()];
  await execute(
    db.redis
      .multi()
      .zremrangebyscore(key, "-inf", now - MINUTE_MS)
      .zadd(key, now, callId())
      .pexpire(key, MINUTE_MS),
  );
}

const callId = () => randomUUID().slice(0, 13);

/** The points of the last minute's writes, and of its reads for these purposes. */
export async function pointsSpent(db: Database, credential: string, purposes: string[]): Promise<number> {
  const count = (name: string) =>
    db.redis.zcount(keyOf(db, credential, name), Date.now() - MINUTE_MS, "+inf");
  const [writes = 0, ...reads] = await Promise.all([WRITES, ...purposes].map(count));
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
