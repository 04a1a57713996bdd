import Type from "typebox";
import { readRun } from "#shared/schemas/github-payloads";
import { validator } from "#shared/schemas/validator";
import type { RunSnapshot } from "#shared/task/changes/facts";
import type { Listing } from "#shared/task/runs/matching";
import type { Route, WorkflowLocation } from "#shared/task/state/attempt";
import type { GitHub, ReadOptions } from "./client/github.ts";
import { readPages } from "./client/pages.ts";
import { repositoryNotFound } from "./workflows/refusals.ts";

const MOST_SEARCHED = 3000;
const MOST_WATCHED = 300;

const validatePage = validator(
  Type.Object({ total_count: Type.Optional(Type.Integer()), workflow_runs: Type.Array(Type.Unknown()) }),
);

const RUNS = {
  project(data: unknown) {
    const { workflow_runs, total_count } = validatePage(data);
    return { items: workflow_runs.map(readRun), total: total_count };
  },
  lighter: { exclude_pull_requests: "true" },
};

/** A run as it is now, which may be a re-run. Null means 404. */
export async function fetchLatestAttempt(
  github: GitHub,
  repository: string,
  run_id: string,
  options: ReadOptions,
) {
  const call = { route: "GET /repos/{owner}/{repo}/actions/runs/{run_id}", params: { run_id } };
  return (await github.read(repository, call, readRun, options))?.value ?? null;
}

/** The run as first started, whatever re-runs followed. Null means 404. */
export async function fetchRun(github: GitHub, repository: string, run_id: string, options: ReadOptions) {
  const latest = await fetchLatestAttempt(github, repository, run_id, options);
  if (!latest || latest.runAttempt === 1) return latest;
  return fetchAttempt(github, repository, { run_id, attempt_number: 1 }, options);
}

export async function fetchAttempt(
  github: GitHub,
  repository: string,
  params: { run_id: string; attempt_number: number },
  options: ReadOptions,
) {
  const call = { route: "GET /repos/{owner}/{repo}/actions/runs/{run_id}/attempts/{attempt_number}", params };
  return (await github.read(repository, call, readRun, options))?.value ?? null;
}

// Neither listing takes a filter: a filtered one reads a search index that can be days stale.

export async function listRepositoryRuns(
  github: GitHub,
  repository: string,
  isEnough: (runs: RunSnapshot[], pages: number) => boolean,
  options: ReadOptions,
) {
  const call = { route: "GET /repos/{owner}/{repo}/actions/runs" };
  const listed = await readPages(github, repository, { ...RUNS, call, isEnough }, options);
  if (!listed) throw repositoryNotFound(repository);
  return listed;
}

/** A workflow's runs, back past `since` on GitHub's clock. */
export async function listWorkflowRuns(
  github: GitHub,
  route: Pick<Route, "repository" | "workflowId">,
  since: number,
  options: ReadOptions,
): Promise<Listing> {
  const call = {
    route: "GET /repos/{owner}/{repo}/actions/workflows/{workflow_id}/runs",
    params: { workflow_id: route.workflowId },
  };
  const reachesBack = (runs: RunSnapshot[]) => (runs.at(-1)?.createdAt ?? Infinity) < since;
  const isEnough = (runs: RunSnapshot[]) => reachesBack(runs) || runs.length >= MOST_SEARCHED;
  const listed = await readPages(github, route.repository, { ...RUNS, call, isEnough }, options);
  if (!listed) throw repositoryNotFound(route.repository);
  // New runs push older ones onto the next page, so a run can be seen twice.
  const runs = [...new Map(listed.items.map((run) => [run.id, run])).values()];
  return { runs, askedAt: listed.askedAt, complete: listed.whole || reachesBack(listed.items) };
}

/**
 * The newest of a workflow's runs that fits. The filtered listing reaches any depth but may be days stale,
 * so it is asked only if `isThorough`, and only after the unfiltered one has shown nothing back to `since`.
 */
export async function findNewestRun(
  github: GitHub,
  { repository, workflowId }: WorkflowLocation,
  wanted: {
    sha: string;
    event: string;
    since: number;
    isThorough: boolean;
    fits: (run: RunSnapshot) => boolean;
  },
  options: ReadOptions,
): Promise<{ run: RunSnapshot | null; otherEvent?: string }> {
  const { sha, event, since, isThorough, fits } = wanted;
  const route = "GET /repos/{owner}/{repo}/actions/workflows/{workflow_id}/runs";
  const isEnough = (runs: RunSnapshot[]) =>
    runs.some(fits) || (runs.at(-1)?.createdAt ?? 0) < since || runs.length >= MOST_WATCHED;
  async function newestIn(filter: object) {
    const call = { route, params: { workflow_id: workflowId, ...filter } };
    const listed = await readPages(github, repository, { ...RUNS, call, isEnough }, options);
    if (!listed) throw repositoryNotFound(repository);
    return {
      run: listed.items.filter(fits).sort((a, b) => Number(b.id) - Number(a.id))[0] ?? null,
      otherEvent: listed.items.find(({ headSha }) => headSha === sha)?.event,
      whole: listed.whole,
    };
  }
  const recent = await newestIn({});
  if (recent.run || recent.whole || !isThorough) return recent;
  const { run } = await newestIn({ head_sha: sha, event });
  // What a stale index shows of a run may be long out of date.
  return { ...recent, run: run && (await fetchLatestAttempt(github, repository, run.id, options)) };
}
