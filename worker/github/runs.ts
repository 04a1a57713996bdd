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
 * A workflow's runs on one commit. The plain listing is read back to `since`, or until a run `isEnough`. Without `since`
 * it is read a few pages deep, and then GitHub's search index is asked, which reaches any depth but may be days stale.
 */
export async function listRunsOfCommit(
  github: GitHub,
  { repository, workflowId }: WorkflowLocation,
  wanted: { sha: string; event: string; since: number | null; isEnough: (run: RunSnapshot) => boolean },
  options: ReadOptions,
): Promise<{ listed: RunSnapshot[]; indexed: RunSnapshot[] }> {
  const { sha, event, since } = wanted;
  const route = "GET /repos/{owner}/{repo}/actions/workflows/{workflow_id}/runs";
  const isEnough = (runs: RunSnapshot[]) =>
    runs.some(wanted.isEnough) || (runs.at(-1)?.createdAt ?? 0) < (since ?? 0) || runs.length >= MOST_WATCHED;
  async function list(filter: object) {
    const call = { route, params: { workflow_id: workflowId, ...filter } };
    const pages = await readPages(github, repository, { ...RUNS, call, isEnough }, options);
    if (!pages) throw repositoryNotFound(repository);
    return { runs: pages.items.filter(({ headSha }) => headSha === sha), whole: pages.whole };
  }

  const { runs: listed, whole } = await list({});
  const needsIndex = since === null && !whole && !listed.some(wanted.isEnough);
  return { listed, indexed: needsIndex ? (await list({ head_sha: sha, event })).runs : [] };
}
