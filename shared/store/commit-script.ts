import { defineScript } from "./database.ts";

/** The script's second argument, as JSON. Large text follows it as further arguments, which need no decoding. */
export interface Plan {
  /** In a migration, the records of the earlier format are removed. */
  replacesRecords: boolean;
  /** Attempts that take a seat. Each must have fewer than `within` ahead of it in its line. */
  takers: { key: string; member: string; within: number }[];
  /** Hash fields that must still have these values. An absent field counts as the empty string. */
  expected: { key: string; field: string; from: string }[];
  claims: { key: string; owner: string }[];
  caps: { key: string; max: number }[];
  allowances: { key: string; max: number; windowMs: number; count: number }[];
  /** Each goes to the back of its line, whatever the clock of the process that queued it, unless it `keepsScore`. */
  joiners: { key: string; member: string; score: number; keepsScore: boolean }[];
  leavers: { key: string; member: string; within: number }[];
  commands: string[][];
  /** The channel and the message that wake waiters. */
  notice: [string, string] | null;
  /**
   * How many pairs of arguments are records, and how many are values. The rest are events. No records removes the
   * task.
   */
  records: number;
  values: number;
}

type Reply =
  ["committed", ...nextInLine: string[]] | [verdict: string, position?: number, detail?: string | number];

// Every check comes before the first write, so a refusal spends nothing. No rule about tasks lives here.
// Redis undoes nothing when a script fails, so the writes are gathered, and vetted before any is made.
export const runCommit = defineScript<Reply>(`
local task, events, values = KEYS[1], KEYS[2], KEYS[3]
if (redis.call("HGET", task, "version") or "0") ~= ARGV[1] then return { "stale" } end
local plan = cjson.decode(ARGV[2])
local function ahead(turn) return redis.call("ZRANK", turn.key, turn.member) or redis.call("ZCARD", turn.key) end

for _, expected in ipairs(plan.expected) do
  if (redis.call("HGET", expected.key, expected.field) or "") ~= expected.from then return { "barred" } end
end
for i, taker in ipairs(plan.takers) do
  if ahead(taker) >= taker.within then return { "behind", i, redis.call("ZRANGE", taker.key, 0, 0)[1] } end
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

local writes, at = {}, 3
local function write(...) writes[#writes + 1] = { ... } end
local function writeArguments(command, key, last)
  -- Lua can unpack only some thousands at once.
  for from = at, last, 1000 do writes[#writes + 1] = { command, key, unpack(ARGV, from, math.min(from + 999, last)) } end
  at = last + 1
end
-- A full Redis allows or refuses a script by its first write, so a removal must begin with the write that frees memory.
if plan.records == 0 then write("UNLINK", task, events, values) end
writeArguments("HSET", task, at + 2 * plan.records - 1)
if plan.replacesRecords then
  local isNew = {}
  for position = 3, at - 1, 2 do isNew[ARGV[position]] = true end
  for _, field in ipairs(redis.call("HKEYS", task)) do if not isNew[field] then write("HDEL", task, field) end end
end
writeArguments("HSET", values, at + 2 * plan.values - 1)
writeArguments("RPUSH", events, #ARGV)
for _, allowance in ipairs(plan.allowances) do
  write("ZREMRANGEBYSCORE", allowance.key, "-inf", now - allowance.windowMs)
  for n = 1, allowance.count do write("ZADD", allowance.key, now, task .. ARGV[1] .. "/" .. n) end
  write("PEXPIRE", allowance.key, allowance.windowMs)
end
for _, command in ipairs(plan.commands) do writes[#writes + 1] = command end
for _, claim in ipairs(plan.claims) do write("SET", claim.key, claim.owner) end

local vacated, backs = {}, {}
for _, leaver in ipairs(plan.leavers) do
  if ahead(leaver) < leaver.within then vacated[leaver.key] = leaver.within end
  write("ZREM", leaver.key, leaver.member)
end
for _, joiner in ipairs(plan.joiners) do
  local line, score = joiner.key, joiner.score
  backs[line] = backs[line] or tonumber(redis.call("ZRANGE", line, -1, -1, "WITHSCORES")[2]) or 0
  if not joiner.keepsScore then score = math.max(score, backs[line] + 1) end
  backs[line] = math.max(backs[line], score)
  write("ZADD", line, "NX", score, joiner.member)
end

local holds = { HSET = "hash", HDEL = "hash", RPUSH = "list", ZADD = "zset", ZREM = "zset" }
local fits = { [task] = true }
for _, command in ipairs(writes) do
  local name, key = command[1], command[2]
  -- Only a command's name and keys bear on an ACL, so large text is not copied for it.
  local sample = (name == "HSET" or name == "RPUSH") and { name, key, "", "" } or command
  if redis.acl_check_cmd and not redis.acl_check_cmd(unpack(sample)) then
    return redis.error_reply("NOPERM this user may not run " .. name .. " on " .. key)
  end
  if holds[name] and not fits[key] then
    local found = redis.call("TYPE", key).ok
    if found ~= holds[name] and found ~= "none" then
      return redis.error_reply("WRONGTYPE " .. key .. " is a " .. found .. ", not a " .. holds[name])
    end
    fits[key] = true
  end
end

for _, command in ipairs(writes) do redis.call(unpack(command)) end
-- If this fails, waiters wake late and the health probe reports it. That is no reason to refuse the commit.
if plan.notice ~= cjson.null then redis.pcall("PUBLISH", unpack(plan.notice)) end
local reply = { "committed" }
for line, within in pairs(vacated) do
  for _, member in ipairs(redis.call("ZRANGE", line, 0, within - 1)) do reply[#reply + 1] = member end
end
return reply
`);
