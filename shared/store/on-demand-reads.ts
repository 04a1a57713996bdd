// What a worker last read from GitHub because a caller asked. No task depends on it, and it soon expires.
import type { RunJobs } from "../schemas/replies.ts";
import type { DeclaredInputView } from "../schemas/service-replies.ts";
import type { Database } from "./database.ts";

const KEPT_SECONDS = 3600;

export interface OnDemandValues {
  jobs: RunJobs["jobs"];
  inputs: DeclaredInputView[];
}

export interface OnDemandRead<Value> {
  /** The last good read. */
  read: { value: Value; at: number } | null;
  /** Why there has been none since. */
  problem: string | null;
  triedAt: number;
}

export async function readOnDemand<Kind extends keyof OnDemandValues>(
  db: Database,
  kind: Kind,
  name: string,
): Promise<OnDemandRead<OnDemandValues[Kind]> | null> {
  const json = await db.redis.get(db.key("glance", kind, name));
  return json === null ? null : (JSON.parse(json) as OnDemandRead<OnDemandValues[Kind]>);
}

export async function saveOnDemand<Kind extends keyof OnDemandValues>(
  db: Database,
  kind: Kind,
  name: string,
  lastRead: Omit<OnDemandRead<OnDemandValues[Kind]>, "triedAt">,
): Promise<void> {
  await db.redis.set(
    db.key("glance", kind, name),
    JSON.stringify({ ...lastRead, triedAt: Date.now() }),
    "EX",
    KEPT_SECONDS,
  );
}

/**
 * True for one request in each period, across all APIs. A Redis that takes no writes can still show what was last
 * read.
 */
export async function mayRequestRead(db: Database, subject: string, periodMs: number): Promise<boolean> {
  return (
    (await db.redis.set(db.key("prompted", subject), 1, "PX", periodMs, "NX").catch(() => null)) !== null
  );
}

export async function deferReadRequests(db: Database, subject: string, until: number): Promise<void> {
  await db.redis.set(db.key("prompted", subject), 1, "PX", Math.max(1, Math.ceil(until - Date.now())));
}
