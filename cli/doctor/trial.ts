import { setTimeout as sleep } from "node:timers/promises";
import type { Runtime } from "#shared/runtime";
import { canonicalRepository, canonicalWorkflow } from "#shared/schemas/github-names";
import { lastWebhookAt } from "#shared/store/webhook-records";
import type { Route } from "#shared/task/state/attempt";
import { messageOf } from "#shared/text/message-of";
import { isGitHubError } from "#worker/github/client/errors";
import type { GitHub } from "#worker/github/client/github";
import { fetchJobs } from "#worker/github/jobs";
import { fetchLog, retryBriefly } from "#worker/github/results/failed-jobs";
import { fetchRun, listWorkflowRuns } from "#worker/github/runs";
import { describeWorkflow } from "#worker/github/workflows/describe";
import type { RunwaitClient } from "../client/client.ts";
import { UsageError } from "../exit.ts";
import type { Level, Tell } from "./findings.ts";
import { patiently } from "./github.ts";

// One real run, held against what Runwait assumes of GitHub.

const LOOK_EVERY_MS = 1000;
// GitHub's webhook can follow the poll that ended the task, and a log takes a moment to be stored.
const AFTERMATH_MS = 10_000;

interface Trial {
  github: GitHub;
  runtime: Runtime;
  client: RunwaitClient;
  tell: Tell;
}

interface Request {
  repository: string;
  workflow: string;
  ref: string | undefined;
  inputs: Record<string, string>;
}

/** When each run was first seen in the listing that a search reads, and how it looked then. */
type Sightings = Map<string, { at: number; title: string; blindSpot: string | null }>;

export async function runTrial(trial: Trial, request: Request, timeoutSeconds: number): Promise<void> {
  const { github, client, runtime, tell } = trial;
  const repository = canonicalRepository(request.repository);
  const address = { repository, workflow: canonicalWorkflow(request.workflow), ref: request.ref ?? null };
  const workflow = await patiently(() => describeWorkflow(github, { ...address, followsRename: true }));
  const where = { repository: workflow.repository.name, workflowId: workflow.id };

  const startedAt = Date.now();
  const { id } = await client.submit({ ...request, title: "runwait doctor" });
  tell("ok", `The service accepted task ${id}. Waiting for its run …`);
  const { task, sightings, blindSpot } = await watch(trial, id, where, startedAt + timeoutSeconds * 1000);
  const attempt = task.steps[0]?.attempts.at(-1);
  if (!attempt?.run_id) {
    const waits = `It waits for ${task.steps[0]?.waiting_for ?? "a worker"}, and goes on: runwait cancel ${id}`;
    tell("fail", `No run is known. ${task.errors?.join(" ") ?? waits}`);
    return;
  }

  const failedCall = (await client.events(id)).find(({ type }) => type === "dispatch.unknown");
  if (failedCall) tell("warn", `A dispatch got no usable reply: ${failedCall.message}`);
  if (attempt.matched_by === "dispatch")
    tell("ok", `GitHub's reply named the run, ${attempt.run_url ?? ""}.`);
  else
    tell(
      "warn",
      `GitHub's reply did not name the run. It was matched by ${attempt.matched_by ?? ""}: ${attempt.run_url ?? ""}.`,
    );
  const sighting = sightings.get(attempt.run_id);
  const unread = sighting ? sighting.blindSpot : blindSpot;
  if (unread !== null)
    tell("warn", `How late the run was listed is unknown, since the listing could not be read: ${unread}`);
  else
    tell(...judgeListing(sighting?.at ?? null, Date.parse(attempt.sent_at ?? ""), runtime.settings.settleMs));
  const run = await patiently(() => fetchRun(github, where.repository, attempt.run_id ?? "", {}));
  tell(...judgeMarker(attempt.runwait_id, sighting?.title, run?.title));
  if (task.status === "pending") {
    tell(
      "fail",
      `The run had not ended after ${timeoutSeconds} s. Raise --timeout. It goes on: runwait cancel ${id}`,
    );
    return;
  }

  await Promise.all([
    checkWebhooks(trial, id, startedAt),
    checkLogs(trial, where.repository, attempt.run_id),
  ]);
  if (task.status === "success") tell("ok", "The run succeeded, and so did the task.");
  else tell("warn", `The task failed: ${task.errors?.join(" ") ?? ""}`);
}

/** Until the task has ended and its run is listed, or is twice as late as it may be. */
async function watch(
  { github, client, runtime }: Trial,
  id: string,
  where: Pick<Route, "repository" | "workflowId">,
  giveUpAt: number,
) {
  const { settleMs } = runtime.settings;
  const sightings: Sightings = new Map();
  // Why the latest look failed. A run that is first seen after that may have been listed for a while.
  let blindSpot: string | null = null;
  for (;;) {
    try {
      for (const { id: runId, title } of (await listWorkflowRuns(github, where, Infinity, {})).runs)
        if (!sightings.has(runId)) sightings.set(runId, { at: Date.now(), title, blindSpot });
      blindSpot = null;
    } catch (error) {
      if (!isGitHubError(error)) throw error;
      blindSpot = error.message;
    }

    const task = await client.get(id).catch((error: unknown) => {
      throw new UsageError(`Task ${id} goes on, but could not be followed. ${messageOf(error)}`);
    });
    const { run_id = null, sent_at = null } = task.steps[0]?.attempts.at(-1) ?? {};
    const awaitsListing =
      run_id !== null && !sightings.has(run_id) && Date.now() < Date.parse(sent_at ?? "") + 2 * settleMs;
    if ((task.status !== "pending" && !awaitsListing) || Date.now() >= giveUpAt)
      return { task, sightings, blindSpot };
    await sleep(Math.min(LOOK_EVERY_MS, settleMs / 10));
  }
}

function judgeListing(listedAt: number | null, sentAt: number, settleMs: number): [Level, string] {
  const tookMs = Math.max(0, (listedAt ?? Date.now()) - sentAt);
  const seen = listedAt === null ? "was still not listed" : "was listed";
  const finding = `The run ${seen} ${(tookMs / 1000).toFixed(1)} s after the send. The settle time is ${settleMs / 1000} s.`;
  if (tookMs > settleMs)
    return ["fail", `${finding} After a 5xx it could run twice. Raise RUNWAIT_SETTLE_TIME.`];
  if (listedAt === null) return ["warn", `${finding} Raise --timeout to see when it is.`];
  return tookMs > settleMs / 2
    ? ["warn", `${finding} That is close. Raise RUNWAIT_SETTLE_TIME.`]
    : ["ok", finding];
}

function judgeMarker(marker: string, firstTitle = "", lastTitle = ""): [Level, string] {
  if (firstTitle.includes(marker)) return ["ok", "The marker showed as soon as the run was listed."];
  return lastTitle.includes(marker)
    ? ["ok", "The marker showed in the run's title, though not in a first listing."]
    : [
        "warn",
        `The marker did not show in the run's title, ${JSON.stringify(lastTitle)}. Put it early in run-name.`,
      ];
}

async function checkWebhooks({ client, runtime, tell }: Trial, id: string, startedAt: number): Promise<void> {
  for (const giveUpAt = Date.now() + AFTERMATH_MS; Date.now() < giveUpAt;) {
    if ((await client.events(id)).some(({ by }) => by === "webhook")) {
      tell("ok", "Webhooks about the run arrived.");
      return;
    }
    if (((await lastWebhookAt(runtime.db)) ?? 0) >= startedAt) {
      tell("ok", "Webhooks arrived meanwhile, though none was the first with news of the run.");
      return;
    }
    await sleep(LOOK_EVERY_MS / 4);
  }
  tell(
    "warn",
    "No webhook arrived, so verdicts wait for a poll. Check its URL, its secret and Workflow run.",
  );
}

async function checkLogs({ github, tell }: Trial, repository: string, runId: string): Promise<void> {
  const source = { github, repository, signal: AbortSignal.timeout(AFTERMATH_MS) };
  const jobs = await retryBriefly(source, () => fetchJobs(source, runId));
  if (jobs instanceof Error) {
    tell("warn", `The run's jobs could not be read, so a failure will not explain itself: ${jobs.message}`);
    return;
  }
  const job = jobs.find(({ steps }) => steps.length > 0);
  const log = job
    ? await retryBriefly(source, () => fetchLog(source, job))
    : new Error("None of them started.");
  if (log instanceof Error)
    tell("warn", `The run's ${jobs.length} job(s) could be read, but no log: ${log.message}`);
  else tell("ok", `The run's ${jobs.length} job(s) could be read, and so could a log.`);
}
