// What webhooks leave behind outside any task. All of it expires, and losing it costs only time.
import { runClaim } from "../task/attempt/claims.ts";
import type { RunSnapshot } from "../task/facts.ts";
import { type Database, defineScript } from "./database.ts";

// A repeat after this is harmless all the same: its fact is already known.
const DELIVERY_SECONDS = 86_400;
const EARLY_NEWS_SECONDS = 600;

export async function wasDelivered(db: Database, deliveryId: string): Promise<boolean> {
  return (await db.redis.exists(db.key("delivery", deliveryId))) === 1;
}

/** Call only once the delivery's fact is stored: a redelivery keeps its id. */
export async function noteDelivery(
  db: Database,
  deliveryId: string | null,
  runsArrive: { repository: string; forMs: number } | null,
): Promise<void> {
  const { redis } = db;
  await Promise.all([
    redis.set(db.key("last-webhook"), Date.now()),
    deliveryId !== null && redis.set(db.key("delivery", deliveryId), 1, "EX", DELIVERY_SECONDS),
    runsArrive && redis.set(db.key("webhooks-arrive", runsArrive.repository), 1, "PX", runsArrive.forMs),
  ]);
}

export async function webhooksArrive(db: Database, repository: string): Promise<boolean> {
  return (await db.redis.exists(db.key("webhooks-arrive", repository))) === 1;
}

export async function lastWebhookAt(db: Database): Promise<number | null> {
  const time = await db.redis.get(db.key("last-webhook"));
  return time === null ? null : Number(time);
}

const ownerElseKeep = defineScript<string | null>(`
local owner = redis.call("GET", KEYS[1])
if owner then return owner end
redis.call("HSET", KEYS[2], ARGV[1], ARGV[2])
redis.call("EXPIRE", KEYS[2], ARGV[3])
`);

/** In one step, so that the news either finds its owner or is there when the owner looks. */
export function ownerOrKeepAsEarlyNews(db: Database, run: RunSnapshot): Promise<string | null> {
  const keys = [db.key("claim", runClaim(run.id)), db.key("early-news", run.id)];
  return ownerElseKeep(db, keys, [
    `${run.runAttempt} ${run.status}`,
    JSON.stringify(run),
    EARLY_NEWS_SECONDS,
  ]);
}

export async function readEarlyNews(db: Database, runId: string): Promise<RunSnapshot[]> {
  const stored = await db.redis.hvals(db.key("early-news", runId));
  return stored.map((json) => JSON.parse(json) as RunSnapshot).sort((a, b) => a.updatedAt - b.updatedAt);
}
