import { readTrackedRuns, type TrackedRun } from "#shared/store/read-tasks";
import { webhooksArrive } from "#shared/store/webhook-traces";
import { findAttempt } from "#shared/task/basics/attempts";
import { taskIdOf } from "#shared/task/basics/ids";
import type { AttemptFact, RunSnapshot } from "#shared/task/facts";
import { again, type JobContext, type JobResult } from "../context.ts";
import { isSetback, Paused, Unavailable } from "../github/client/errors.ts";
import type { ReadOptions } from "../github/client/github.ts";
import { fetchRun, listRepositoryRuns } from "../github/runs.ts";
import { readRepository } from "../github/workflows/describe.ts";
import { retryMs } from "./hold.ts";

// A run's own ETag changes only with the run; a listing's changes with any run in the repository.
const FEW = 2;
const MOST_PAGES = 20;
const RECORDED_AT_ONCE = 20;

/** Follows all of one repository's runs, for as long as there are any. */
export async function track(job: JobContext, repository: string): Promise<JobResult> {
  const { db, settings } = job;
  const tracked = await readTrackedRuns(db, repository);
  const [oldest] = tracked;
  if (!oldest) return { done: "No run is left to follow." };

  const relaxed = await webhooksArrive(db, repository);
  const due = relaxed ? tracked.filter(({ since }) => Date.now() >= since + settings.reconcileMs) : tracked;
  if (due.length === 0) {
    return {
      againAt: oldest.since + settings.reconcileMs,
      because: "Webhooks arrive, so only a safety poll is needed.",
    };
  }

  try {
    await lookAtRuns(job, repository, due);
  } catch (error) {
    if (error instanceof Paused)
      await recordEach(job, due, ({ attemptId }) => ({ type: "paused", attemptId, until: error.until }));
    if (!isSetback(error)) throw error;
    const { setback } = error;
    const told = await recordEach(job, due, ({ attemptId }) => ({
      type: "held",
      attemptId,
      reason: setback.waitingFor,
    }));
    return again(retryMs(job, setback, told), error.message);
  }
  return again(
    relaxed ? settings.reconcileMs : settings.pollMs,
    `Looked at ${due.length} of ${tracked.length} runs.`,
  );
}

async function lookAtRuns(job: JobContext, repository: string, runs: TrackedRun[]): Promise<void> {
  const unseen = new Map(runs.map((run) => [run.runId, run]));
  // GitHub takes a while to list a new run. Reading each by id meanwhile would cost a call a run.
  const shouldBeListed = ({ since }: TrackedRun) => Date.now() - since > job.settings.settleMs / 2;
  const beyond = (listed: RunSnapshot[]) =>
    runs.filter(({ runId }) => Number(runId) < Number(listed.at(-1)?.id));
  let listedBackTo = Infinity;

  if (runs.length > FEW) {
    const isEnough = (listed: RunSnapshot[], pages: number) =>
      pages >= MOST_PAGES || beyond(listed).length <= Math.max(FEW, pages);
    const listed = await listRepositoryRuns(job.github, repository, isEnough).catch((error: unknown) => {
      if (!(error instanceof Unavailable)) throw error;
      // Taken as a listing that lacks our runs, so they are read by id.
      job.note(`The listing failed: ${error.message}`);
      return { items: [], whole: true };
    });
    // A re-run hides the attempt that we started, which must be read by id.
    const ours = listed.items.flatMap((run) => {
      const tracked = run.runAttempt === 1 && unseen.get(run.id);
      return tracked ? [{ tracked, run }] : [];
    });
    await inBatches(ours, ({ tracked, run }) => recordSeen(job, tracked, run, "poll"));
    for (const { run } of ours) unseen.delete(run.id);
    listedBackTo = listed.whole ? 0 : Number(listed.items.at(-1)?.id);
  }

  const byId = [...unseen.values()].filter(
    (run) => unseen.size <= FEW || Number(run.runId) < listedBackTo || shouldBeListed(run),
  );
  let failures = 0;
  for (const run of byId) {
    // One run that GitHub cannot serve must not hide the rest, but an outage ends the round.
    await lookAtRun(job, repository, run, { poll: true }, "poll").catch(async (error: unknown) => {
      if (!(error instanceof Unavailable) || (failures += 1) > FEW) throw error;
      job.note(`Run ${run.runId}: ${error.message}`);
      await recordEach(job, [run], ({ attemptId }) => ({
        type: "held",
        attemptId,
        reason: error.setback.waitingFor,
      }));
    });
  }
}

export async function lookAtRun(
  job: JobContext,
  repository: string,
  { runId, attemptId }: Pick<TrackedRun, "runId" | "attemptId">,
  options: ReadOptions,
  by: string,
): Promise<void> {
  const run = await fetchRun(job.github, repository, runId, options);
  if (run) return recordSeen(job, { attemptId }, run, by);
  // A credential that has lost the repository gets 404 too. This throws if so.
  await readRepository(job.github, repository);
  await job.tasks.record(taskIdOf(attemptId), { type: "run-vanished", attemptId, runId }, by);
}

async function recordSeen(
  job: JobContext,
  { attemptId }: { attemptId: string },
  run: RunSnapshot,
  by: string,
) {
  const { task } = await job.tasks.record(taskIdOf(attemptId), { type: "run-seen", attemptId, run }, by);
  const attempt = task && findAttempt(task, attemptId)?.attempt;
  // What holds up a cancel is the cancel job's to clear.
  if (task && attempt?.phase === "tracking" && attempt.heldBy && !attempt.cancel.endsWith("wanted")) {
    await job.tasks.record(task, { type: "held", attemptId, reason: null }, by);
  }
}

/** Says whether that was news to any task. */
async function recordEach(job: JobContext, runs: TrackedRun[], factFor: (run: TrackedRun) => AttemptFact) {
  const recorded = await inBatches(runs, (run) =>
    job.tasks.record(taskIdOf(run.attemptId), factFor(run), "poll"),
  );
  return recorded.some(({ outcome }) => outcome === "changed");
}

async function inBatches<Item, Result>(
  items: Item[],
  act: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < items.length; at += RECORDED_AT_ONCE) {
    results.push(...(await Promise.all(items.slice(at, at + RECORDED_AT_ONCE).map(act))));
  }
  return results;
}
