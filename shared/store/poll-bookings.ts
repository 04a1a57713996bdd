import { type Database, defineScript } from "./database.ts";

/**
 * How long a poll delays later ones: `ms` for the minute's limit, and `hourlyMs` for the hour's, but never past
 * `resetsAt`.
 */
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
