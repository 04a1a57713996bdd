import { unfoundRunOf } from "../task/runs/ownership.ts";
import { ADMIN, workflowAtRef } from "../task/state/ids.ts";
import { workflowOf } from "../task/state/lookups.ts";
import type { Step, Task } from "../task/state/task.ts";
import { type Status, statusOf } from "../task/steps/standing.ts";
import { holdsTurn, seatOf } from "../task/steps/turns.ts";
import type { Work } from "../task/work.ts";

/** The names of the sorted sets that find tasks. Every entry is derived from a task, in its commit. */
export const INDEX = {
  due: "due",
  finished: "finished",
  undelivered: "undelivered",
  list: (status: Status, caller: string | null, repository: string | null) =>
    `list:${status}:${caller ?? "*"}:${repository ?? "*"}`,
  ofTarget: (target: string, state: "waiting" | "running") => `target:${target}:${state}`,
  tracked: (repository: string) => `tracked:${repository}`,
  /** Attempts that follow a run which they did not start, and watches that wait for one on a commit. */
  following: (runId: string) => `following:${runId}`,
  awaiting: (repositoryId: string, sha: string) => `awaiting:${repositoryId}:${sha}`,
  seeking: (workflowAndRef: string) => `seeking:${workflowAndRef}`,
  pullNumber: (repository: string, number: number) => `pull:${repository}:number:${number}`,
  pullBranch: (repository: string, branch: string) => `pull:${repository}:branch:${branch}`,
};

export interface IndexEntry {
  index: string;
  member: string;
  score: number;
}

/** `dueAt` is when its earliest work is due, or Infinity if it needs none. */
export function indexEntriesOfTask(task: Task, dueAt: number): IndexEntry[] {
  const entries = [...listEntries(task), ...pullEntries(task)];
  for (const { id, deliveries } of task.outbox) {
    for (const { destination } of deliveries.filter(({ tries }) => tries > 0))
      entries.push({ index: INDEX.undelivered, member: `${id} ${destination}`, score: 0 });
  }
  if (dueAt !== Infinity) {
    entries.push({ index: INDEX.due, member: task.id, score: dueAt });
  } else if (task.finishedAt !== null && !holdsTurn(task)) {
    // Retention removes only what is in this index, so a task that still needs anything is never removed.
    entries.push({ index: INDEX.finished, member: task.id, score: task.finishedAt });
  }
  return entries;
}

export function indexEntriesOfStep(step: Step, work: Work[], dryRun: boolean): IndexEntry[] {
  const entries = [...seekingEntries(step), ...(dryRun ? [] : targetEntries(step))];
  for (const item of work) {
    if (item.kind === "track") {
      const { run, attempt, repository, at } = item;
      const member = `${run.id} ${attempt.id}${attempt.kind === "follow" ? " latest" : ""}`;
      entries.push({ index: INDEX.tracked(repository), member, score: at });
      if (attempt.kind === "follow")
        entries.push({ index: INDEX.following(run.id), member: attempt.id, score: 0 });
    } else if (item.kind === "watch" && item.attempt.search) {
      const { id, search, sha = "" } = item.attempt;
      entries.push({ index: INDEX.awaiting(search.workflow.repositoryId, sha), member: id, score: 0 });
    }
  }
  return entries;
}

/** Ordered by member alone, so that a member is also a cursor. */
function listEntries(task: Task): IndexEntry[] {
  const status = statusOf(task);
  const member = `${String(task.requestedAt).padStart(13, "0")}-${task.id}`;
  const repositories = new Set(task.steps.map((step) => workflowOf(step)?.repository ?? null));
  // The admin lists everyone's tasks, and so needs no list of its own.
  const callers = task.owner === ADMIN ? [null] : [...new Set([null, task.owner, task.requester.name])];
  return [...repositories.add(null)].flatMap((repository) =>
    callers.map((caller) => ({ index: INDEX.list(status, caller, repository), member, score: 0 })),
  );
}

/** An attempt that holds a turn for a run counts as running, even once it has ended. */
function targetEntries(step: Step): IndexEntry[] {
  const target = workflowOf(step)?.target ?? null;
  if (target === null) return [];
  return step.attempts
    .filter((attempt) => attempt.phase !== "ended" || seatOf({ step, attempt }))
    .map(({ id, kind, dispatch, queuedAt }) => {
      const state = dispatch || kind === "follow" ? "running" : "waiting";
      return { index: INDEX.ofTarget(target, state), member: id, score: queuedAt };
    });
}

function pullEntries({ id, dryRun, pullRequest: link }: Task): IndexEntry[] {
  if (!link || dryRun) return [];
  const { repository, number, branch } = link;
  // The branch is kept after a pull request has linked, so that a second one from it is noticed.
  return [
    ...(number === null ? [] : [INDEX.pullNumber(repository, number)]),
    ...(branch === null ? [] : [INDEX.pullBranch(repository, branch)]),
  ].map((index) => ({ index, member: id, score: 0 }));
}

/** Attempts that could own a run which nobody has claimed yet, by when they last sent. */
function seekingEntries(step: Step): IndexEntry[] {
  return step.attempts.flatMap(({ id, dispatch, run, phase }) => {
    const isSeeking = dispatch && ((!run && phase !== "ended") || unfoundRunOf(step, id)?.state === "polled");
    if (!isSeeking) return [];
    return {
      index: INDEX.seeking(workflowAtRef(dispatch.route)),
      member: id,
      score: dispatch.sends.at(-1)?.startedAt ?? 0,
    };
  });
}
