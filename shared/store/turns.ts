import { taskIdOf } from "../task/basics/ids.ts";
import type { Block } from "./commit.ts";
import { type Database, defineScript } from "./database.ts";
import { readTask } from "./read-tasks.ts";
import { UnreadableTask } from "./records.ts";

/** How many are before an attempt in its line, and who is first. One that is not in it yet is last. */
export async function placeIn(db: Database, line: string, attemptId: string) {
  const key = db.key(line);
  const [rank, [first]] = await Promise.all([db.redis.zrank(key, attemptId), db.redis.zrange(key, 0, 0)]);
  return { ahead: rank ?? (first === undefined ? 0 : 1), first };
}

const releaseIfHeld = defineScript<number>(`
if redis.call("GET", KEYS[1]) == ARGV[1] then return redis.call("DEL", KEYS[1]) end
`);

/** A damaged task would keep its place or its seat for good, and hold up everyone behind it. */
export async function clearIfDamaged(
  db: Database,
  block: Extract<Block, { kind: "behind" | "taken" }>,
): Promise<void> {
  const attemptId = block.kind === "behind" ? block.ahead : block.owner;
  const isLost = await readTask(db, taskIdOf(attemptId)).then(
    (task) => task === null,
    (error: unknown) => error instanceof UnreadableTask && !error.isFromLaterRelease,
  );
  if (!isLost) return;
  if (block.kind === "behind") await db.redis.zrem(db.key(block.line), attemptId);
  else await releaseIfHeld(db, [db.key("claim", block.name)], [attemptId]);
}
