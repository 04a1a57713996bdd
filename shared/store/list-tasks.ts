import type { Logger } from "../logger.ts";
import type { Status } from "../task/pipeline/standing.ts";
import type { Task } from "../task/types.ts";
import { type Database, execute } from "./database.ts";
import { INDEX } from "./indexes.ts";
import { readTasks } from "./read-tasks.ts";

export interface ListFilter {
  status: Status | null;
  owner: string | null;
  repository: string | null;
  cursor: string | null;
}

/** Up to `count` entries after the cursor, newest first. Each entry's own cursor leads past it. */
export async function listTasks(
  store: { db: Database; log: Logger },
  filter: ListFilter,
  count: number,
): Promise<{ entries: { cursor: string; task: Task | undefined }[]; hasMore: boolean }> {
  const { db } = store;
  // One transaction, so that a task that changes status meanwhile is seen exactly once.
  const transaction = db.redis.multi();
  for (const status of filter.status ? [filter.status] : (["pending", "success", "failed"] as const)) {
    const key = db.key(INDEX.list(status, filter.owner, filter.repository));
    transaction.zrevrangebylex(key, filter.cursor ? `(${filter.cursor}` : "+", "-", "LIMIT", 0, count + 1);
  }
  const members = (await execute<string[]>(transaction)).flat().sort().reverse();
  const idIn = (member: string) => member.slice(member.indexOf("-") + 1);
  const cursors = members.slice(0, count);
  const tasks = new Map((await readTasks(store, cursors.map(idIn))).map((task) => [task.id, task]));
  return {
    entries: cursors.map((cursor) => ({ cursor, task: tasks.get(idIn(cursor)) })),
    hasMore: members.length > count,
  };
}
