// Turns webhooks into facts for the tasks that they concern.
import type { Logger } from "#shared/logger";
import { readPull, readReview, readRun } from "#shared/schemas/github-payloads";
import { INDEX } from "#shared/store/indexes";
import { readIndex, skipTaskOnError } from "#shared/store/read-tasks";
import { recordCertainRun } from "#shared/store/record-run";
import type { Recorded } from "#shared/store/tasks";
import { findOwnerOrKeepEvent } from "#shared/store/webhook-records";
import type { RunSnapshot } from "#shared/task/changes/facts";
import { markersIn, taskIdOf, taskIdsIn } from "#shared/task/state/ids";
import type { Api } from "../context.ts";

export interface Payload {
  action?: unknown;
  repository?: { full_name?: unknown } | null;
  workflow_run?: unknown;
  pull_request?: unknown;
  review?: unknown;
}

/** `early` is news of a run that may yet prove to be ours. */
export type Heard = "changed" | "known" | "early" | "foreign";

function heardFrom(recorded: (Recorded | null)[]): Heard {
  if (recorded.some((one) => one?.outcome === "changed")) return "changed";
  return recorded.some((one) => one?.task) ? "known" : "foreign";
}

export async function handleRunEvent(api: Api, payload: Payload, log: Logger): Promise<Heard> {
  const run = readRun(payload.workflow_run);
  const [owners, followers] = await Promise.all([
    recordForOwner(api, run, log),
    recordForFollowers(api, run, log),
  ]);
  const heard = heardFrom([...owners.recorded, ...followers]);
  return heard === "foreign" && owners.isKept ? "early" : heard;
}

async function recordForFollowers({ db, tasks }: Api, run: RunSnapshot, log: Logger) {
  const [following, awaiting] = await Promise.all([
    readIndex(db, INDEX.following(run.id)),
    readIndex(db, INDEX.awaiting(run.repositoryId, run.headSha)),
  ]);
  const tell = (type: "run-seen" | "run-offered") => (attemptId: string) =>
    skipTaskOnError(log, taskIdOf(attemptId), () =>
      tasks.record(taskIdOf(attemptId), { type, attemptId, run }, "webhook"),
    );
  return Promise.all([...following.map(tell("run-seen")), ...awaiting.map(tell("run-offered"))]);
}

async function recordForOwner(api: Api, run: RunSnapshot, log: Logger) {
  const recorded: (Recorded | null)[] = [];
  if (run.event !== "workflow_dispatch") {
    log.debug({ run_id: run.id }, "Not ours: the run was not dispatched.");
    return { recorded, isKept: false };
  }

  const { owner, isKept } = await findOwnerOrKeepEvent(api.db, run);
  if (owner !== null) {
    log.debug({ run_id: run.id, task_id: taskIdOf(owner), path: "run_index" }, "Correlated a run.");
    const fact = { type: "run-seen", attemptId: owner, run } as const;
    recorded.push(
      await skipTaskOnError(log, taskIdOf(owner), () => api.tasks.record(taskIdOf(owner), fact, "webhook")),
    );
    // A title that has only now been evaluated can still correct an inference.
    if (markersIn(run.title).every((marker) => marker === owner)) return { recorded, isKept };
  }

  for (const attemptId of markersIn(run.title)) {
    log.debug({ run_id: run.id, task_id: taskIdOf(attemptId), path: "marker" }, "Correlated a run.");
    const fact = { type: "run-found", attemptId, run, matchedBy: "marker" } as const;
    const taskId = taskIdOf(attemptId);
    recorded.push(
      await skipTaskOnError(log, taskId, () => recordCertainRun(api, taskId, fact, run.id, "webhook")),
    );
    if (recorded.at(-1)?.outcome === "changed") return { recorded, isKept };
  }
  log.debug({ run_id: run.id, path: "none", kept: isKept }, "No attempt has this run.");
  return { recorded, isKept };
}

export async function handlePullRequestEvent(api: Api, payload: Payload, log: Logger): Promise<Heard> {
  const pull = readPull(payload.pull_request);
  const review =
    payload.review === undefined ? null : readReview(payload.review, payload.action === "dismissed");
  const linked = await Promise.all([
    readIndex(api.db, INDEX.pullNumber(pull.repository, pull.number)),
    readIndex(api.db, INDEX.pullBranch(pull.repository, pull.branch)),
  ]);

  const recorded = [];
  for (const taskId of new Set([...linked.flat(), ...taskIdsIn(`${pull.branch} ${pull.title}`)])) {
    log.debug({ task_id: taskId, pull_request: pull.number }, "Correlated a pull request.");
    const fact = { type: "pull-request-heard", pull, review } as const;
    recorded.push(await skipTaskOnError(log, taskId, () => api.tasks.record(taskId, fact, "webhook")));
  }
  return heardFrom(recorded);
}
