import { shareOf } from "#shared/queues/shares";
import type { Task } from "#shared/task/state/task";
import type { Work } from "#shared/task/work";
import type { PoolEntry } from "./job-pool.ts";

/** Null for work that calls nobody, and so needs no slot of the shared ones. */
export function poolEntryFor(task: Task, work: Work): PoolEntry | null {
  const share = shareOf(task, work);
  if (work.kind === "notify") return { ...share, subject: work.destination, requester: work.destination };
  if (work.kind === "pull-request") return { ...share, subject: task.pullRequest?.repository ?? "" };
  if (work.kind === "status") return { ...share, subject: task.commitStatus?.repository ?? "" };
  const { action, attempts } = work.step;
  if (work.kind === "expire" && !attempts.at(-1)?.dispatch) return null;
  return { ...share, subject: action.kind === "slack" ? action.workspace : action.repository };
}
