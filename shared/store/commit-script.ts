import { defineScript } from "./database.ts";

/** The script's second argument, as JSON. Bulky text follows it as further arguments, which need no decoding. */
export interface Plan {
  /** Null removes the task. */
  version: number | null;
  /** Each must be the first in its line, or find the line empty. */
  takers: { key: string; member: string }[];
  claims: { key: string; owner: string }[];
  caps: { key: string; max: number }[];
  allowances: { key: string; max: number; windowMs: number; count: number }[];
  /** Each goes to the back of its line, whatever the clock of the process that queued it, unless it `keepsScore`. */
  joiners: { key: string; member: string; score: number; keepsScore: boolean }[];
  leavers: { key: string; member: string }[];
  commands: string[][];
  /** How many of the arguments are records, and how many values, as pairs. The rest are events. */
  records: number;
  values: number;
}

type Reply =
  ["committed", ...nextInLine: string[]] | [verdict: string, position?: number, detail?: string | number];

// Every check comes before the first write, so a refusal spends nothing. No rule about tasks lives here.
export const runCommit = defineScript<Reply>(`
local task, events, values = KEYS[1], KEYS[2], KEYS[3]
if (redis.call("HGET", task, "version") or "0") ~= ARGV[1] then return { "stale" } end
local plan = cjson.decode(ARGV[2])
local function first(line) return redis.call("ZRANGE", line, 0, 0)[1] end

for i, taker in ipairs(plan.takers) do
  local ahead = first(taker.key)
  if ahead and ahead ~= taker.member then return { "behind", i, ahead } end
end
for i, claim in ipairs(plan.claims) do
  local owner = redis.call("GET", claim.key)
  if owner and owner ~= claim.owner then return { "taken", i, owner } end
end
for i, cap in ipairs(plan.caps) do
  if redis.call("ZCARD", cap.key) >= cap.max then return { "full", i } end
end

local now = 0
if #plan.allowances > 0 then
  local time = redis.call("TIME")
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end
for i, allowance in ipairs(plan.allowances) do
  local since = now - allowance.windowMs + 1
  local excess = redis.call("ZCOUNT", allowance.key, since, "+inf") + allowance.count - allowance.max
  if excess > 0 then
    local freed = redis.call("ZRANGEBYSCORE", allowance.key, since, "+inf", "WITHSCORES", "LIMIT", excess - 1, 1)
    return { "spent", i, (tonumber(freed[2]) or now) + allowance.windowMs - now }
  end
end

local at = 3
local function setPairs(key, count)
  local last = at + 2 * count - 1
  -- Lua can unpack only some thousands at once.
  for from = at, last, 1000 do redis.call("HSET", key, unpack(ARGV, from, math.min(from + 999, last))) end
  at = last + 1
end
if plan.version == cjson.null then redis.call("UNLINK", task, events, values) else redis.call("HSET", task, "version", plan.version) end
setPairs(task, plan.records)
setPairs(values, plan.values)
for i = at, #ARGV do redis.call("RPUSH", events, ARGV[i]) end

for _, allowance in ipairs(plan.allowances) do
  redis.call("ZREMRANGEBYSCORE", allowance.key, "-inf", now - allowance.windowMs)
  for n = 1, allowance.count do redis.call("ZADD", allowance.key, now, task .. ARGV[1] .. "/" .. n) end
  redis.call("PEXPIRE", allowance.key, allowance.windowMs)
end
for _, command in ipairs(plan.commands) do redis.call(unpack(command)) end
for _, claim in ipairs(plan.claims) do redis.call("SET", claim.key, claim.owner) end

local reply, vacated = { "committed" }, {}
for _, leaver in ipairs(plan.leavers) do
  if first(leaver.key) == leaver.member then vacated[leaver.key] = true end
  redis.call("ZREM", leaver.key, leaver.member)
end
for line in pairs(vacated) do reply[#reply + 1] = first(line) end
for _, joiner in ipairs(plan.joiners) do
  local last = joiner.keepsScore and 0 or tonumber(redis.call("ZRANGE", joiner.key, -1, -1, "WITHSCORES")[2]) or 0
  redis.call("ZADD", joiner.key, "NX", math.max(joiner.score, last + 1), joiner.member)
end
return reply
`);
