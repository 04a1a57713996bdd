import type { Task } from "../task/state/task.ts";
import { replaceableRefs } from "../task/state/values.ts";
import { type Claim, claimsOf } from "../task/steps/claims.ts";
import { type Turn, turnsOf } from "../task/steps/turns.ts";
import { neededWork, type Work } from "../task/work.ts";
import { indexEntriesOf, type IndexEntry } from "./indexes.ts";
import { recordsOf } from "./records.ts";

/** A task with everything that is derived from it. A commit writes the difference between two. */
export interface Revision {
  task: Task;
  work: Work[];
  records: Map<string, object>;
  entries: IndexEntry[];
  claims: Claim[];
  turns: Turn[];
  refs: string[];
}

// One commit's "after" is often the next one's "before".
const derived = new WeakMap<Task, Revision>();

export function revisionOf(task: Task): Revision {
  const known = derived.get(task);
  if (known) return known;
  const work = neededWork(task);
  const revision = {
    task,
    work,
    records: recordsOf(task),
    entries: indexEntriesOf(task, work),
    claims: claimsOf(task),
    turns: turnsOf(task),
    refs: replaceableRefs(task),
  };
  derived.set(task, revision);
  return revision;
}
