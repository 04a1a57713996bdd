import type { Database } from "../database.ts";
import { NOTICE_CHANNEL } from "../notices.ts";

/** What tasks and queues need, by how many arguments follow the key. Redis checks only a well-formed command. */
const NEEDED = [
  "DEL EXISTS GET HGETALL HVALS INCR LLEN MGET PERSIST PTTL RPOP SCARD SMEMBERS TYPE UNLINK ZCARD ZPOPMIN",
  "BZPOPMIN EXPIRE HDEL HEXISTS HGET HMGET LINDEX LPOS LPUSH PEXPIRE RPUSH SADD SREM ZRANK ZREM ZSCORE",
  "HINCRBY HMSET HSET LRANGE LREM LTRIM ZADD ZCOUNT ZRANGE ZRANGEBYSCORE ZREMRANGEBYRANK ZREMRANGEBYSCORE ZREVRANGE ZREVRANGEBYSCORE",
  "XTRIM",
  "XADD",
];

// Its two keys lie in different slots, as a commit's do, so a cluster refuses it.
const SCRIPT = `
local key = KEYS[1]
redis.call("SET", key, 1, "PX", 60000)
redis.call("DEL", key)
if not redis.acl_check_cmd then return redis.call("TIME") end

local denied = {}
local function need(name, ...) if not redis.acl_check_cmd(name, ...) then denied[#denied + 1] = name end end
for count = 1, #ARGV do
  for name in string.gmatch(ARGV[count], "%u+") do need(name, key, unpack({ "1", "1", "1", "1" }, 1, count - 1)) end
end
need("RPOPLPUSH", key, key)
need("EVALSHA", "0", "0")
for _, name in ipairs({ "TIME", "MULTI", "EXEC" }) do need(name) end
if #denied > 0 then return redis.error_reply("NOPERM this user may not run " .. table.concat(denied, ", ")) end
return redis.call("TIME")
`;

/**
 * Does what work needs of Redis: it runs a script, writes and publishes. It gives Redis's TIME, or throws its
 * refusal.
 */
export async function probe(db: Database): Promise<unknown[]> {
  const keys = [db.key("probe"), db.key("bull", "probe")];
  const [time] = await Promise.all([
    db.redis.eval(SCRIPT, keys.length, ...keys, ...NEEDED),
    db.redis.publish(db.key(NOTICE_CHANNEL), "probe changed"),
  ]);
  return time as unknown[];
}
