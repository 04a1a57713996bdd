// Jobs, records, indexes, claims and turns are all derived from a task. A step that a fact does not touch is the same
// object in both versions, so what is derived from it is remembered, and a commit does not look at it at all.
import { replaceableRefsOfOutbox, replaceableRefsOfStep } from "../task/state/refs.ts";
import type { Step, Task } from "../task/state/task.ts";
import { type Claim, claimsOfStep, claimsOfTask } from "../task/steps/claims.ts";
import { type Turn, turnsOf } from "../task/steps/turns.ts";
import { type Work, workOfStep, workOfTask } from "../task/work.ts";
import { indexEntriesOfStep, indexEntriesOfTask, type IndexEntry } from "./indexes.ts";
import { type Records, recordsOfStep, recordsOfTask } from "./records.ts";

interface Derived {
  work: Work[];
  records: Records;
  entries: IndexEntry[];
  claims: Claim[];
  turns: Turn[];
  refs: string[];
}

/** What is derived from a task as a whole and from some of its steps. A commit writes the difference between two. */
export interface Revision extends Derived {
  task: Task;
}

const derivedFrom = new WeakMap<Step, Derived>();

function ofStep(task: Task, step: Step, position: number): Derived {
  const known = derivedFrom.get(step);
  if (known) return known;
  const [work, turns] = [workOfStep(task.id, step), turnsOf(step, task.dryRun)];
  const derived = {
    work,
    records: recordsOfStep(step, position),
    entries: indexEntriesOfStep(step, work, task.dryRun),
    claims: claimsOfStep(step, turns),
    turns,
    refs: replaceableRefsOfStep(step),
  };
  // A task's only step is touched by every fact, and remembering it would only make work for the garbage collector.
  if (task.steps.length > 1) derivedFrom.set(step, derived);
  return derived;
}

/** Leaves out the steps that `task` shares with `other`. */
export function revisionOf(task: Task, other: Task | null = null): Revision {
  const revision: Revision = {
    task,
    work: workOfTask(task),
    records: recordsOfTask(task),
    entries: [],
    claims: claimsOfTask(task),
    turns: [],
    refs: replaceableRefsOfOutbox(task),
  };
  const earliest = (time: number, { at }: Work) => Math.min(time, at);
  let dueAt = revision.work.reduce(earliest, Infinity);
  task.steps.forEach((step, position) => {
    const { work, records, entries, claims, turns, refs } = ofStep(task, step, position);
    dueAt = work.reduce(earliest, dueAt);
    if (step === other?.steps[position]) return;
    revision.work.push(...work);
    revision.records.push(...records);
    revision.entries.push(...entries);
    revision.claims.push(...claims);
    revision.turns.push(...turns);
    revision.refs.push(...refs);
  });
  revision.entries.push(...indexEntriesOfTask(task, dueAt));
  return revision;
}

/** The same as searching `neededWork`, without deriving it again for every step. */
export function findWork(task: Task, key: string): Work | undefined {
  for (const [position, step] of task.steps.entries()) {
    const found = ofStep(task, step, position).work.find((work) => work.key === key);
    if (found) return found;
  }
  return workOfTask(task).find((work) => work.key === key);
}
