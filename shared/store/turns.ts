import { taskIdOf } from "../task/state/ids.ts";
import type { Order } from "../task/state/task.ts";
import { groupSeat } from "../task/steps/turns.ts";
import type { Block } from "./commit.ts";
import { healthOf } from "./damage.ts";
import { type Database, defineScript } from "./database.ts";
import { INDEX } from "./indexes.ts";
import { readIndex, readOwners } from "./read-tasks.ts";

/** An attempt that is not in this line, since it spells the workflow differently, counts as having one ahead. */
export async function countAhead(db: Database, line: string, attemptId: string): Promise<number> {
  return (await db.redis.zrank(db.key(line), attemptId)) ?? 1;
}

/** Who has waited longest in any of these lines. */
export async function firstOfAll(db: Database, lines: string[]) {
  const heads = await Promise.all(
    [...new Set(lines)].sort().map(async (line) => {
      const [attemptId, since] = await db.redis.zrange(db.key(line), 0, 0, "WITHSCORES");
      return attemptId === undefined ? [] : [{ line, attemptId, since: Number(since) }];
    }),
  );
  return heads.flat().sort((a, b) => a.since - b.since)[0] ?? null;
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
  if ((await healthOf(db, taskIdOf(attemptId))) === "sound") return;
  if (block.kind === "behind") await db.redis.zrem(db.key(block.line), attemptId);
  else await releaseIfHeld(db, [db.key("claim", block.name)], [attemptId]);
}

/** Who holds each of a group's seats. */
export function readSeats(db: Database, { group, limit }: Order): Promise<(string | null)[]> {
  return readOwners(
    db,
    Array.from({ length: limit }, (_, number) => groupSeat(group, number)),
  );
}

/** The attempts that wait for these targets. While a target is paused, others in its group's line pass them. */
export async function readWaitingFor(db: Database, targets: string[]): Promise<Set<string>> {
  const waiting = await Promise.all(targets.map((name) => readIndex(db, INDEX.ofTarget(name, "waiting"))));
  return new Set(waiting.flat());
}
