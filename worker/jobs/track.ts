import { readTrackedRuns } from "#shared/store/read-tasks";
import { webhooksArrive } from "#shared/store/webhook-records";
import { retryWait } from "#shared/task/state/failed-calls";
import { again, againAt, done, type JobContext, type JobResult } from "../context.ts";
import { isFailedCall, RateLimited } from "../github/client/errors.ts";
import { BY_ID_IN_A_ROUND, NEW_POLL_STATE } from "../polling/method.ts";
import { pollRound, recordWaitForEach } from "../polling/round.ts";
import { retryMs } from "./waiting.ts";

// In poll intervals. A run is nearly always still queued before that, and seeing so costs a counted call.
const FIRST_LOOK = 2;

/** Follows all of one repository's runs, for as long as there are any. */
export async function track(job: JobContext, repository: string): Promise<JobResult> {
  const { db, settings } = job;
  const all = await readTrackedRuns(db, repository);
  const [oldest] = all;
  if (!oldest) return done("No run is left to follow.");

  const relaxed = await webhooksArrive(db, repository);
  const firstLookMs = relaxed ? settings.reconcileMs : FIRST_LOOK * settings.pollMs;
  // A run that is known since some time to come is from before the clock was set back.
  const due = all.filter(({ since }) => Math.abs(Date.now() - since) >= firstLookMs);
  if (due.length === 0) {
    const because = relaxed
      ? "Webhooks arrive, so only a safety poll is needed."
      : "The runs are too new to have news.";
    return againAt(oldest.since + firstLookMs, because);
  }

  const ledger = (job.notes.ledger = { ...NEW_POLL_STATE, ...job.notes.ledger });
  try {
    await pollRound(job, repository, { all: relaxed ? due : all, due }, ledger);
  } catch (error) {
    if (error instanceof RateLimited) await recordWaitForEach(job, due, error.reason);
    if (!isFailedCall(error)) throw error;
    const isNew = await recordWaitForEach(job, due, retryWait(error.failedCall));
    return again(retryMs(job, error.failedCall, isNew), error.message);
  }

  // A safety poll comes to each run once in its interval, however many rounds that takes.
  const rounds = ledger.listing ? 1 : Math.ceil(due.length / BY_ID_IN_A_ROUND);
  const restMs = Math.max(
    relaxed ? settings.reconcileMs / rounds : settings.pollMs,
    ledger.listing ? ledger.listAt - Date.now() : 0,
  );
  return again(restMs, `Following ${all.length} run(s), ${ledger.listing ? "in the listing" : "by id"}.`);
}
