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

const derivedFrom = new WeakMap<Task | Step, Derived>();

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
  derivedFrom.set(step, derived);
  return derived;
}

function ofTask(task: Task): Derived {
  const known = derivedFrom.get(task);
  if (known) return known;
  const work = workOfTask(task);
  const earliestOf = (all: Work[], time: number) =>
    all.reduce((earliest, { at }) => Math.min(earliest, at), time);
  const dueAt = task.steps.reduce(
    (time, step, position) => earliestOf(ofStep(task, step, position).work, time),
    earliestOf(work, Infinity),
  );
  const derived = {
    work,
    records: recordsOfTask(task),
    entries: indexEntriesOfTask(task, dueAt),
    claims: claimsOfTask(task),
    turns: [],
    refs: replaceableRefsOfOutbox(task),
  };
  derivedFrom.set(task, derived);
  return derived;
}

/** Leaves out the steps that `task` shares with `other`. */
export function revisionOf(task: Task, other: Task | null = null): Revision {
  const { work, records, entries, claims, turns, refs } = ofTask(task);
  const revision = { task, work, records, entries, claims, turns, refs };
  task.steps.forEach((step, position) => {
    if (step === other?.steps[position]) return;
    const part = ofStep(task, step, position);
    revision.work = revision.work.concat(part.work);
    revision.records = revision.records.concat(part.records);
    revision.entries = revision.entries.concat(part.entries);
    revision.claims = revision.claims.concat(part.claims);
    revision.turns = revision.turns.concat(part.turns);
    revision.refs = revision.refs.concat(part.refs);
  });
  return revision;
}

/** The same as searching `neededWork`, without deriving it again for every step. */
export function findWork(task: Task, key: string): Work | undefined {
  for (const [position, step] of task.steps.entries()) {
    const found = ofStep(task, step, position).work.find((work) => work.key === key);
    if (found) return found;
  }
  return ofTask(task).work.find((work) => work.key === key);
}
