import type { RunSnapshot } from "#shared/task/changes/facts";
import { type Choice, chooseRun, isCandidate, isClearChoice, type WantedRun } from "#shared/task/runs/choice";
import type { WorkflowLocation } from "#shared/task/state/attempt";
import { Refused } from "../github/client/errors.ts";
import type { GitHub, ReadOptions } from "../github/client/github.ts";
import { isAncestor, readHead } from "../github/commits.ts";
import { fetchLatestAttempt, listRunsOfCommit } from "../github/runs.ts";

export interface RunSearch {
  workflow: WorkflowLocation;
  wanted: WantedRun & { defaultBranch: string };
  /** Runs of the commit that a webhook or an earlier look has shown. */
  knownIds: string[];
  /** These two are on our clock. Null asks for a thorough look, and otherwise older runs are not listed again. */
  searchingSince: number;
  lastLookAt: number | null;
  settleMs: number;
}

/** Reads a commit's runs, and chooses among them. A `wait` ends at a time on our clock. */
export async function findCommitRun(
  github: GitHub,
  search: RunSearch,
  options: ReadOptions,
): Promise<{ choice: Choice; candidateIds: string[] }> {
  const { workflow, wanted, lastLookAt, settleMs } = search;
  const runs = await readRuns(github, search, options);
  const offset = github.clockOffsetMs;
  const choose = (isOnDefaultBranch: boolean | null) =>
    chooseRun(runs, wanted, {
      now: Date.now() + offset,
      searchingSince: search.searchingSince + offset,
      settleMs,
      isOnDefaultBranch,
    });

  // The commit's branch costs two reads, so it is asked for only if the answer would end a wait.
  let choice = choose(null);
  if (choice.kind === "wait" && choose(false).kind === "follow")
    choice = choose(await isOnDefaultBranch(github, workflow.repository, wanted));

  // A quick look may have missed an older run that is a better choice.
  if (choice.kind === "follow" && !isClearChoice(choice.run, wanted) && lastLookAt !== null)
    return findCommitRun(github, { ...search, lastLookAt: null }, options);

  return {
    choice: choice.kind === "wait" ? { ...choice, until: choice.until - offset } : choice,
    candidateIds: runs.filter((run) => isCandidate(run, wanted)).map(({ id }) => id),
  };
}

async function readRuns(
  github: GitHub,
  { workflow, wanted, knownIds, lastLookAt, settleMs }: RunSearch,
  options: ReadOptions,
): Promise<RunSnapshot[]> {
  const { listed, indexed } = await listRunsOfCommit(
    github,
    workflow,
    {
      ...wanted,
      // A run is listed late, but no later than the settle time.
      since: lastLookAt === null ? null : lastLookAt + github.clockOffsetMs - settleMs,
      isEnough: (run) => isClearChoice(run, wanted),
    },
    options,
  );
  // What the search index shows of a run may be long out of date, so each candidate is read by its id.
  const ids = new Set([
    ...knownIds,
    ...indexed.filter((run) => isCandidate(run, wanted)).map(({ id }) => id),
  ]);
  const runs = [...listed, ...indexed.filter((run) => !isCandidate(run, wanted))];
  for (const id of [...ids].filter((id) => !listed.some((run) => run.id === id))) {
    const run = await fetchLatestAttempt(github, workflow.repository, id, options);
    if (run) runs.push(run);
  }
  return runs;
}

/** Null if GitHub will not say, as to a credential without Contents: read. */
async function isOnDefaultBranch(
  github: GitHub,
  repository: string,
  { sha, defaultBranch }: RunSearch["wanted"],
) {
  try {
    const head = await readHead(github, repository, `refs/heads/${defaultBranch}`);
    return head === sha || (await isAncestor(github, repository, sha, head));
  } catch (error) {
    if (error instanceof Refused) return null;
    throw error;
  }
}
