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

/** GitHub can block one kind of write, such as commit statuses, while it still answers every other call. */
const WRITE_KINDS = { dispatch: "dispatches", cancel: "cancels", status: "commit statuses" };
export type WriteKind = keyof typeof WRITE_KINDS;

export const blockWarning = (kind: WriteKind): string =>
  `GitHub is limiting how many ${WRITE_KINDS[kind]} it takes, so they are paused. Other calls go on.`;

const LONGEST_BLOCK_MS = 3_600_000;
const blockKey = (db: Database, credential: string, kind: WriteKind) =>
  db.key("github-budget", "blocked", credential, kind);

// Writes that were under way together are refused together, and count as one refusal.
const extendBlock = defineScript<number>(`
  local now, askedMs = tonumber(ARGV[1]), tonumber(ARGV[2])
  local known = redis.call("HMGET", KEYS[1], "until", "ms")
  if (tonumber(known[1]) or 0) > now then return known[1] - now end
  local ms = math.max(askedMs, math.min(2 * (tonumber(known[2]) or 0), ${LONGEST_BLOCK_MS}))
  redis.call("HSET", KEYS[1], "until", string.format("%.0f", now + ms), "ms", ms)
  redis.call("PEXPIRE", KEYS[1], ms + ${LONGEST_BLOCK_MS})
  return ms
`);

/** Returns when the block ends. Each lasts twice as long as the one before, until a write gets through. */
export async function blockWrites(
  db: Database,
  credential: string,
  kind: WriteKind,
  askedMs: number,
): Promise<number> {
  const now = Date.now();
  return now + (await extendBlock(db, [blockKey(db, credential, kind)], [now, Math.ceil(askedMs)]));
}

/** When the last block ends or ended. Null if a write has got through since. */
export async function readWriteBlock(
  db: Database,
  credential: string,
  kind: WriteKind,
): Promise<number | null> {
  const until = await db.redis.hget(blockKey(db, credential, kind), "until");
  return until === null ? null : Number(until);
}

export async function clearWriteBlock(db: Database, credential: string, kind: WriteKind): Promise<void> {
  await db.redis.del(blockKey(db, credential, kind));
}

/** A warning for each kind of write that is blocked now. */
export async function readBlockWarnings(db: Database, credentials: string[]): Promise<string[]> {
  const warnings = (Object.keys(WRITE_KINDS) as WriteKind[]).map(async (kind) => {
    const ends = await Promise.all(credentials.map((credential) => readWriteBlock(db, credential, kind)));
    return ends.some((until) => until !== null && until > Date.now()) ? blockWarning(kind) : [];
  });
  return (await Promise.all(warnings)).flat();
}
