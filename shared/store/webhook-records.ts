// What webhooks leave behind outside any task. All of it expires, and losing it costs only time.
// An organisation sends us the events of all its repositories, so nothing is kept of those that concern no task.
import type { RunSnapshot } from "../task/changes/facts.ts";
import { workflowAtRef } from "../task/state/ids.ts";
import { runClaim } from "../task/steps/claims.ts";
import { type Database, defineScript } from "./database.ts";
import { INDEX } from "./indexes.ts";

// A repeat after this is harmless all the same: its fact is already known.
const DELIVERY_SECONDS = 86_400;
const EARLY_EVENT_SECONDS = 600;

export async function wasDelivered(db: Database, deliveryId: string): Promise<boolean> {
  return (await db.redis.exists(db.key("delivery", deliveryId))) === 1;
}

/** Call only once the delivery's fact is stored: a redelivery keeps its id. */
export async function rememberDelivery(db: Database, deliveryId: string): Promise<void> {
  await db.redis.set(db.key("delivery", deliveryId), 1, "EX", DELIVERY_SECONDS);
}

export async function noteWebhook(db: Database): Promise<void> {
  await db.redis.set(db.key("last-webhook"), Date.now());
}

/** Any run's event shows that a repository's webhooks arrive, but that matters only where we have runs. */
export async function noteRunEvent(
  db: Database,
  repository: string,
  mayBeOurs: boolean,
  forMs: number,
): Promise<void> {
  if (mayBeOurs || (await db.redis.exists(db.key(INDEX.tracked(repository)))) === 1)
    await db.redis.set(db.key("webhooks-arrive", repository), 1, "PX", forMs);
}

export async function webhooksArrive(db: Database, repository: string): Promise<boolean> {
  return (await db.redis.exists(db.key("webhooks-arrive", repository))) === 1;
}

export async function lastWebhookAt(db: Database): Promise<number | null> {
  const time = await db.redis.get(db.key("last-webhook"));
  return time === null ? null : Number(time);
}

const ownerElseKeep = defineScript<[owner: string | null, isKept: number]>(`
local owner = redis.call("GET", KEYS[1])
if owner or redis.call("EXISTS", KEYS[3]) == 0 then return { owner, 0 } end
redis.call("HSET", KEYS[2], ARGV[1], ARGV[2])
redis.call("EXPIRE", KEYS[2], ARGV[3])
return { false, 1 }
`);

/**
 * In one step, so that the news either finds its owner or is there when the owner looks.
 * It is kept only if some attempt is looking for a run of that workflow and ref.
 */
export async function findOwnerOrKeepEvent(db: Database, run: RunSnapshot) {
  const seekers = INDEX.seeking(workflowAtRef({ ...run, ref: run.branch ?? "" }));
  const keys = [db.key("claim", runClaim(run.id)), db.key("early-news", run.id), db.key(seekers)];
  const news = [`${run.runAttempt} ${run.status}`, JSON.stringify(run), EARLY_EVENT_SECONDS];
  const [owner, kept] = await ownerElseKeep(db, keys, news);
  return { owner: owner || null, isKept: kept === 1 };
}

export async function readEarlyRunEvents(db: Database, runId: string): Promise<RunSnapshot[]> {
  const stored = await db.redis.hvals(db.key("early-news", runId));
  return stored.map((json) => JSON.parse(json) as RunSnapshot).sort((a, b) => a.updatedAt - b.updatedAt);
}
