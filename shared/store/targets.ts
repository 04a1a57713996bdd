import type { DeclaredInputView } from "../schemas/service-replies.ts";
import type { Success } from "../task/state/task.ts";
import type { Database } from "./database.ts";

// What is kept of a target beside its tasks. None of it expires.

export interface Pause {
  reason: string;
  by: string;
  at: number;
}

interface Parts {
  "last-success": Success;
  "declared-inputs": DeclaredInputView[];
}

export const targetKey = (db: Database, target: string, part: keyof Parts): string =>
  db.key("target", target, part);

export async function readTarget<Part extends keyof Parts>(
  db: Database,
  target: string,
  part: Part,
): Promise<Parts[Part] | null> {
  const json = await db.redis.get(targetKey(db, target, part));
  return json === null ? null : (JSON.parse(json) as Parts[Part]);
}

export async function writeTarget<Part extends keyof Parts>(
  db: Database,
  target: string,
  part: Part,
  value: Parts[Part],
): Promise<void> {
  await db.redis.set(targetKey(db, target, part), JSON.stringify(value));
}

/** One hash, so that a pause is found even if the policy no longer has its target. */
export const pausesKey = (db: Database): string => db.key("paused-targets");

export async function readPauses(db: Database): Promise<Map<string, Pause>> {
  const stored = Object.entries(await db.redis.hgetall(pausesKey(db)));
  return new Map(stored.map(([target, json]) => [target, JSON.parse(json) as Pause]));
}

export async function writePause(db: Database, target: string, pause: Pause | null): Promise<void> {
  await (pause
    ? db.redis.hset(pausesKey(db), target, JSON.stringify(pause))
    : db.redis.hdel(pausesKey(db), target));
}
