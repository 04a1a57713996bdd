import { shareOf } from "#shared/queues/shares";
import { locationOf } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import type { Work } from "#shared/task/work";
import type { PoolEntry } from "./job-pool.ts";

/** Null for work that calls no other service, and so needs no room in the pool. */
export function poolEntryFor(task: Task, work: Work): PoolEntry | null {
  const share = shareOf(task, work);
  if (work.kind === "notify") return { ...share, subject: work.destination, requester: work.destination };
  if (work.kind === "pull-request") return { ...share, subject: task.pullRequest?.repository ?? "" };
  if (work.kind === "status") return { ...share, subject: task.commitStatus?.repository ?? "" };
  const { action, attempts } = work.step;
  const attempt = attempts.at(-1);
  if (work.kind === "expire" && !(attempt && locationOf(attempt))) return null;
  return { ...share, subject: action.kind === "slack" ? action.workspace : action.repository };
}
