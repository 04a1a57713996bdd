import { skewWarning } from "./connection/clock.ts";
import type { Database } from "./database.ts";

export const HEARTBEAT_MS = 2000;
const PRESUMED_DEAD_MS = 15_000;

export interface Heartbeat {
  at: number;
  /** The worker's registry as JSON, for the API to serve: a worker often has no address of its own. */
  metrics: unknown[];
  /** Its machine's clock minus Redis's. An earlier release does not say. */
  skewMs?: number;
}

export async function beat(db: Database, workerId: string, state: Omit<Heartbeat, "at">): Promise<void> {
  await db.redis.hset(db.key("workers"), workerId, JSON.stringify({ at: Date.now(), ...state }));
}

export const skewWarningsOf = (workers: Map<string, Heartbeat>): string[] =>
  [...workers].flatMap(([id, { skewMs = 0 }]) => skewWarning(`worker ${id}`, skewMs) ?? []);

export async function signOff(db: Database, workerId: string): Promise<void> {
  await db.redis.hdel(db.key("workers"), workerId);
}

/** Also forgets the workers that died without signing off. */
export async function liveWorkers(db: Database): Promise<Map<string, Heartbeat>> {
  const live = new Map<string, Heartbeat>();
  for (const [workerId, json] of Object.entries(await db.redis.hgetall(db.key("workers")))) {
    const heartbeat = JSON.parse(json) as Heartbeat;
    if (Date.now() - heartbeat.at < PRESUMED_DEAD_MS) live.set(workerId, heartbeat);
    // A Redis that refuses writes can still say who is alive.
    else await signOff(db, workerId).catch(() => undefined);
  }
  return live;
}
