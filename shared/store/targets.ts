import type { DeclaredInputView } from "../schemas/replies.ts";
import type { Success } from "../task/types.ts";
import type { Database } from "./database.ts";

// What is kept of a target beside its tasks. None of it expires.

export interface Pause {
  reason: string;
  by: string;
  at: number;
}

interface Parts {
  paused: Pause;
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
  value: Parts[Part] | null,
): Promise<void> {
  const key = targetKey(db, target, part);
  await (value === null ? db.redis.del(key) : db.redis.set(key, JSON.stringify(value)));
}
