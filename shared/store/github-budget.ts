// What every worker must know of GitHub's limits. A credential is "token", "app" or an installation's id.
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
