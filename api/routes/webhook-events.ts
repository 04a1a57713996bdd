// Turns webhooks into facts for the tasks that they concern. Each function says whether anything changed.
import type { Logger } from "#shared/logger";
import { readPull, readReview, readRun } from "#shared/schemas/github-payloads";
import { INDEX } from "#shared/store/indexes";
import { apart, readIndex } from "#shared/store/read-tasks";
import { recordCertainRun } from "#shared/store/record-run";
import { ownerOrKeepAsEarlyNews } from "#shared/store/webhook-traces";
import { markersIn, taskIdOf, taskIdsIn } from "#shared/task/basics/ids";
import type { RunSnapshot } from "#shared/task/facts";
import type { Api } from "../context.ts";

export interface Payload {
  action?: unknown;
  repository?: { full_name?: unknown } | null;
  workflow_run?: unknown;
  pull_request?: unknown;
  review?: unknown;
}

export async function hearOfRun(api: Api, payload: Payload, log: Logger): Promise<boolean> {
  const run = readRun(payload.workflow_run);
  const told = await Promise.all([tellOwner(api, run, log), tellFollowers(api, run, log)]);
  return told.includes(true);
}

async function tellFollowers({ db, tasks }: Api, run: RunSnapshot, log: Logger): Promise<boolean> {
  const [following, awaiting] = await Promise.all([
    readIndex(db, INDEX.following(run.id)),
    readIndex(db, INDEX.awaiting(run.repositoryId, run.headSha)),
  ]);
  const tell = (type: "run-seen" | "run-offered") => (attemptId: string) =>
    apart(log, taskIdOf(attemptId), () =>
      tasks.record(taskIdOf(attemptId), { type, attemptId, run }, "webhook"),
    );
  const recorded = await Promise.all([
    ...following.map(tell("run-seen")),
    ...awaiting.map(tell("run-offered")),
  ]);
  return recorded.some((one) => one?.outcome === "changed");
}

async function tellOwner(api: Api, run: RunSnapshot, log: Logger): Promise<boolean> {
  if (run.event !== "workflow_dispatch") {
    log.debug({ run_id: run.id }, "Not ours: the run was not dispatched.");
    return false;
  }

  const owner = await ownerOrKeepAsEarlyNews(api.db, run);
  if (owner !== null) {
    log.debug({ run_id: run.id, task_id: taskIdOf(owner), path: "run_index" }, "Correlated a run.");
    const fact = { type: "run-seen", attemptId: owner, run } as const;
    const recorded = await apart(log, taskIdOf(owner), () =>
      api.tasks.record(taskIdOf(owner), fact, "webhook"),
    );
    // A title that has only now been evaluated can still correct an inference.
    if (markersIn(run.title).every((marker) => marker === owner)) return recorded?.outcome === "changed";
  }

  for (const attemptId of markersIn(run.title)) {
    log.debug({ run_id: run.id, task_id: taskIdOf(attemptId), path: "marker" }, "Correlated a run.");
    const fact = { type: "run-found", attemptId, run, matchedBy: "marker" } as const;
    const taskId = taskIdOf(attemptId);
    const recorded = await apart(log, taskId, () => recordCertainRun(api, taskId, fact, run.id, "webhook"));
    if (recorded?.outcome === "changed") return true;
  }
  log.debug({ run_id: run.id, path: "none" }, "No attempt has this run yet. Its news is kept for a while.");
  return false;
}

export async function hearOfPullRequest(api: Api, payload: Payload, log: Logger): Promise<boolean> {
  const pull = readPull(payload.pull_request);
  const review =
    payload.review === undefined ? null : readReview(payload.review, payload.action === "dismissed");
  const linked = await Promise.all([
    readIndex(api.db, INDEX.pullNumber(pull.repository, pull.number)),
    readIndex(api.db, INDEX.pullBranch(pull.repository, pull.branch)),
  ]);

  let changed = false;
  for (const taskId of new Set([...linked.flat(), ...taskIdsIn(`${pull.branch} ${pull.title}`)])) {
    log.debug({ task_id: taskId, pull_request: pull.number }, "Correlated a pull request.");
    const fact = { type: "pull-request-heard", pull, review } as const;
    const recorded = await apart(log, taskId, () => api.tasks.record(taskId, fact, "webhook"));
    changed ||= recorded?.outcome === "changed";
  }
  return changed;
}
