import type { Logger } from "../logger.ts";
import type { Task } from "../task/state/task.ts";
import type { Status } from "../task/steps/standing.ts";
import { type Database, defineScript } from "./database.ts";
import { INDEX } from "./indexes.ts";
import { readTasks } from "./read-tasks.ts";

export interface ListFilter {
  status: Status | null;
  owner: string | null;
  repository: string | null;
  cursor: string | null;
}

// In one step, so that a task that changes status meanwhile is seen exactly once. A full Redis would refuse MULTI.
const readNewest = defineScript<string[][]>(`
local lists = {}
for i, key in ipairs(KEYS) do lists[i] = redis.call("ZREVRANGEBYLEX", key, ARGV[1], "-", "LIMIT", 0, ARGV[2]) end
return lists
`);

/** Up to `count` entries after the cursor, newest first. Each has the cursor from which to go on after it. */
export async function listTasks(
  store: { db: Database; log: Logger },
  filter: ListFilter,
  count: number,
): Promise<{ entries: { cursor: string; task: Task | undefined }[]; hasMore: boolean }> {
  const { db } = store;
  const statuses = filter.status ? [filter.status] : (["pending", "success", "failed"] as const);
  const keys = statuses.map((status) => db.key(INDEX.list(status, filter.owner, filter.repository)));
  const newest = await readNewest(db, keys, [filter.cursor ? `(${filter.cursor}` : "+", count + 1]);
  const members = newest.flat().sort().reverse();
  const idIn = (member: string) => member.slice(member.indexOf("-") + 1);
  const cursors = members.slice(0, count);
  const tasks = new Map((await readTasks(store, cursors.map(idIn))).map((task) => [task.id, task]));
  return {
    entries: cursors.map((cursor) => ({ cursor, task: tasks.get(idIn(cursor)) })),
    hasMore: members.length > count,
  };
}
