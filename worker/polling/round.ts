import type { PollState } from "#shared/queues/jobs";
import { skipTaskOnError, type TrackedRun } from "#shared/store/read-tasks";
import type { RunSnapshot } from "#shared/task/changes/facts";
import { retryWait } from "#shared/task/state/failed-calls";
import { taskIdOf } from "#shared/task/state/ids";
import type { WaitReason } from "#shared/task/state/waits";
import type { JobContext } from "../context.ts";
import { Unavailable } from "../github/client/errors.ts";
import { listRepositoryRuns } from "../github/runs.ts";
import { afterListing, BY_ID_IN_A_ROUND, nextInTurn, shouldList } from "./method.ts";
import { readRunOrAbsence, recordRunRead } from "./refresh-run.ts";

const MOST_PAGES = 20;
const TOLERATED_FAILURES = 2;
// One failure of a listing is usually chance, and does not justify a counted call for every run.
const BY_ID_AFTER_ONE_FAILURE = 3;
const RECORDED_AT_ONCE = 50;

/** Reads a repository's runs once. `due` are those that are worth a call. It keeps `ledger` up to date. */
export async function pollRound(
  job: JobContext,
  repository: string,
  runs: { all: TrackedRun[]; due: TrackedRun[] },
  ledger: PollState,
): Promise<void> {
  ledger.listing = shouldList(ledger, runs.all.length);
  if (ledger.listing && Date.now() < ledger.listAt) return;
  const failedBefore = ledger.listingFailed;
  const missed = ledger.listing ? await readListing(job, repository, runs.all, ledger) : () => true;
  const count = ledger.listingFailed && !failedBefore ? BY_ID_AFTER_ONE_FAILURE : BY_ID_IN_A_ROUND;
  await readById(job, repository, nextInTurn(runs.due.filter(missed), ledger.cursor, count), ledger);
}

/** Returns the test for a run that must still be read by its id. */
async function readListing(job: JobContext, repository: string, runs: TrackedRun[], ledger: PollState) {
  const { meter, settings } = job;
  const beyond = (listed: RunSnapshot[]) =>
    runs.filter(({ runId }) => Number(runId) < Number(listed.at(-1)?.id));
  // A few stragglers far down the listing are cheaper by id than the pages in between.
  const isEnough = (listed: RunSnapshot[], pages: number) =>
    pages >= MOST_PAGES || beyond(listed).length <= Math.min(3 * pages, BY_ID_IN_A_ROUND);
  let listed;
  try {
    listed = await listRepositoryRuns(job.github, repository, isEnough, { poll: meter });
  } catch (error) {
    if (!(error instanceof Unavailable)) throw error;
    job.note(`The listing failed: ${error.message}`);
    Object.assign(
      ledger,
      afterListing(ledger, { counted: meter.counted, changed: 0 }, Date.now(), settings.pollMs),
      { listingFailed: true },
    );
    return () => true;
  }

  // A re-run hides the attempt that we started, which must be read by id.
  const byId = new Map(listed.items.map((run) => [run.id, run]));
  const isShown = ({ runId, latest }: TrackedRun) =>
    byId.has(runId) && (latest || byId.get(runId)?.runAttempt === 1);
  const news = await forEachRun(job, runs.filter(isShown), (run) =>
    recordRunRead(job, run, byId.get(run.runId) ?? null, "poll"),
  );
  Object.assign(
    ledger,
    afterListing(ledger, { counted: meter.counted, changed: news }, Date.now(), settings.pollMs),
  );

  const oldestListed = listed.whole ? 0 : Number(listed.items.at(-1)?.id);
  // GitHub takes a while to list a new run. Reading each by id meanwhile would cost a call a run.
  const mayBeTooNew = ({ runId, since }: TrackedRun) =>
    Number(runId) > oldestListed && Date.now() - since <= settings.settleMs / 2;
  const unseen = runs.filter((run) => !isShown(run));
  return (run: TrackedRun) => !isShown(run) && (unseen.length <= 2 || !mayBeTooNew(run));
}

async function readById(
  job: JobContext,
  repository: string,
  runs: TrackedRun[],
  ledger: PollState,
): Promise<void> {
  let failures = 0;
  for (const run of runs) {
    ledger.cursor = Number(run.runId);
    try {
      const seen = await readRunOrAbsence(job, repository, run, { poll: job.meter });
      await forEachRun(job, [run], (followed) => recordRunRead(job, followed, seen, "poll"));
    } catch (error) {
      // One run that GitHub cannot serve must not hide the rest, but an outage ends the round.
      if (!(error instanceof Unavailable) || (failures += 1) > TOLERATED_FAILURES) throw error;
      job.note(`Run ${run.runId}: ${error.message}`);
      await recordWaitForEach(job, [run], retryWait(error.failedCall));
    }
  }
}

/** Returns whether any task changed. */
export async function recordWaitForEach(
  job: JobContext,
  runs: TrackedRun[],
  reason: WaitReason,
): Promise<boolean> {
  const record = async ({ attemptId }: Followed) =>
    (await job.tasks.record(taskIdOf(attemptId), { type: "waiting", attemptId, reason }, "poll")).outcome ===
    "changed";
  return (await forEachRun(job, runs, record)) > 0;
}

interface Followed {
  runId: string;
  attemptId: string;
}

/** Acts for each attempt, and counts the runs for which that was ever true. A task that cannot be read is left out. */
async function forEachRun(
  { log }: JobContext,
  runs: TrackedRun[],
  act: (followed: Followed) => Promise<boolean>,
): Promise<number> {
  // Facts for one task that are recorded together share one read of it.
  const byTask = runs
    .flatMap(({ runId, attemptIds }) => attemptIds.map((attemptId) => ({ runId, attemptId })))
    .sort((a, b) => (a.attemptId < b.attemptId ? -1 : 1));
  const changed = new Set<string>();
  for (let at = 0; at < byTask.length; at += RECORDED_AT_ONCE) {
    await Promise.all(
      byTask.slice(at, at + RECORDED_AT_ONCE).map(async (followed) => {
        if (await skipTaskOnError(log, taskIdOf(followed.attemptId), () => act(followed)))
          changed.add(followed.runId);
      }),
    );
  }
  return changed.size;
}
