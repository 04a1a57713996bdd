import { holdsTurn } from "../task/attempts/turn-taking.ts";
import { ADMIN, laneOf } from "../task/state/ids.ts";
import { attemptsOf } from "../task/state/lookups.ts";
import type { Task } from "../task/state/task.ts";
import { type Status, statusOf } from "../task/steps/standing.ts";
import { seatOf } from "../task/steps/turns.ts";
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
  seeking: (lane: string) => `seeking:${lane}`,
  pullNumber: (repository: string, number: number) => `pull:${repository}:number:${number}`,
  pullBranch: (repository: string, branch: string) => `pull:${repository}:branch:${branch}`,
};

export interface IndexEntry {
  index: string;
  member: string;
  score: number;
}

export function indexEntriesOf(task: Task, work: Work[]): IndexEntry[] {
  const entries = [
    ...listEntries(task),
    ...pullEntries(task),
    ...seekingEntries(task),
    ...targetEntries(task),
  ];
  for (const item of work) {
    if (item.kind === "track") {
      entries.push({
        index: INDEX.tracked(item.repository),
        member: `${item.runId} ${item.attempt.id}${item.attempt.follows ? " latest" : ""}`,
        score: item.at,
      });
      if (item.attempt.follows)
        entries.push({ index: INDEX.following(item.runId), member: item.attempt.id, score: 0 });
    } else if (item.kind === "watch" && item.attempt.dispatch) {
      const { id, dispatch, sha = "" } = item.attempt;
      entries.push({ index: INDEX.awaiting(dispatch.route.repositoryId, sha), member: id, score: 0 });
    }
  }
  for (const { id, deliveries } of task.outbox) {
    for (const { destination } of deliveries.filter(({ tries }) => tries > 0))
      entries.push({ index: INDEX.undelivered, member: `${id} ${destination}`, score: 0 });
  }
  if (work.length > 0) {
    entries.push({ index: INDEX.due, member: task.id, score: Math.min(...work.map(({ at }) => at)) });
  } else if (task.finishedAt !== null && !holdsTurn(task)) {
    // Only a task with nothing owed is ever offered to retention.
    entries.push({ index: INDEX.finished, member: task.id, score: task.finishedAt });
  }
  return entries;
}

/** Ordered by member alone, so that a member is also a cursor. */
function listEntries(task: Task): IndexEntry[] {
  const status = statusOf(task);
  const member = `${String(task.requestedAt).padStart(13, "0")}-${task.id}`;
  const repositories = new Set(
    task.steps.map(({ action }) => (action.kind === "slack" ? null : action.repository)),
  );
  // The admin lists everyone's tasks, and so needs no list of its own.
  const callers = task.owner === ADMIN ? [null] : [...new Set([null, task.owner, task.requester.name])];
  return [...repositories.add(null)].flatMap((repository) =>
    callers.map((caller) => ({ index: INDEX.list(status, caller, repository), member, score: 0 })),
  );
}

/** An attempt that holds a turn for a run counts as running, even once it has ended. */
function targetEntries({ dryRun, steps }: Task): IndexEntry[] {
  const entries: IndexEntry[] = [];
  for (const step of dryRun ? [] : steps) {
    const { action, attempts } = step;
    if (action.kind === "slack" || action.target === null) continue;
    for (const attempt of attempts) {
      if (attempt.phase === "ended" && !seatOf({ step, attempt })) continue;
      const index = INDEX.ofTarget(
        action.target,
        attempt.dispatch || attempt.follows ? "running" : "waiting",
      );
      entries.push({ index, member: attempt.id, score: attempt.queuedAt });
    }
  }
  return entries;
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

/** Attempts that could lay claim to a run that nobody owns yet, by when they last sent. */
function seekingEntries(task: Task): IndexEntry[] {
  return attemptsOf(task).flatMap(({ attempt: { id, dispatch, run, phase } }) => {
    const seeking =
      (run === null && phase !== "ended") || task.lookouts.some(({ attemptId }) => attemptId === id);
    return dispatch?.sends.length && seeking
      ? [
          {
            index: INDEX.seeking(laneOf(dispatch.route)),
            member: id,
            score: dispatch.sends.at(-1)?.startedAt ?? 0,
          },
        ]
      : [];
  });
}
