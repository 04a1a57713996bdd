import { FIRST_READ } from "#shared/queues/jobs";
import { readTrackedRuns, type TrackedRun } from "#shared/store/read-tasks";
import { webhooksArrive } from "#shared/store/webhook-records";
import { retryWait } from "#shared/task/state/failed-calls";
import { again, againAt, done, type JobContext, type JobResult } from "../context.ts";
import { isFailedCall, OverBudget, RateLimited } from "../github/client/errors.ts";
import { BY_ID_IN_A_ROUND, NEW_POLL_STATE, shouldList } from "../polling/method.ts";
import { pollRound, recordWaitForEach } from "../polling/round.ts";
import { retryMs } from "./waiting.ts";

// In poll intervals. A new run is read more often, so that a short one gets its verdict soon. Those reads are mostly
// 304s, which are free. The first must not come sooner, because seeing a run still queued costs a counted call.
const NEW_RUN = { until: 2.5, every: 0.4 };

/** Follows all of one repository's runs, for as long as there are any. */
export async function track(job: JobContext, repository: string): Promise<JobResult> {
  const { db, settings } = job;
  const all = await readTrackedRuns(db, repository);
  const [oldest] = all;
  if (!oldest) return done("No run is left to follow.");

  const hasWebhooks = await webhooksArrive(db, repository);
  const firstReadMs = hasWebhooks ? settings.reconcileMs : FIRST_READ * settings.pollMs;
  // Use the absolute age, because a run's time is in the future after the clock has been set back.
  const due = all.filter(({ since }) => Math.abs(Date.now() - since) >= firstReadMs);
  if (due.length === 0) {
    const because = hasWebhooks
      ? "Webhooks arrive, so only a safety poll is needed."
      : "The runs are too new to have news.";
    return againAt(oldest.since + firstReadMs, because);
  }

  const ledger = (job.notes.ledger = { ...NEW_POLL_STATE, ...job.notes.ledger });
  const isNew = ({ since }: TrackedRun) =>
    !hasWebhooks && Date.now() - since < NEW_RUN.until * settings.pollMs;
  const untilFullRoundMs = () => (job.notes.fullRoundAt ?? 0) - Date.now();
  const onlyNew =
    !hasWebhooks &&
    untilFullRoundMs() > 0 &&
    untilFullRoundMs() <= settings.pollMs &&
    !shouldList(ledger, all.length);
  try {
    await pollRound(
      job,
      repository,
      { all: hasWebhooks ? due : all, due: onlyNew ? due.filter(isNew) : due },
      ledger,
    );
  } catch (error) {
    // Our own budget only delays a poll, like its pacing, which is not worth an event in every task.
    if (error instanceof RateLimited && !(error instanceof OverBudget))
      await recordWaitForEach(job, due, error.reason);
    if (!isFailedCall(error)) throw error;
    const hasChanged = await recordWaitForEach(job, due, retryWait(error.failedCall));
    return again(retryMs(job, error.failedCall, hasChanged), error.message);
  }

  // With webhooks, each run is still read once in each reconcile interval, however many rounds that takes.
  const rounds = ledger.listing ? 1 : Math.ceil(due.length / BY_ID_IN_A_ROUND);
  const restMs = Math.max(
    hasWebhooks ? settings.reconcileMs / rounds : settings.pollMs,
    ledger.listing ? ledger.listAt - Date.now() : 0,
  );
  if (!onlyNew) job.notes.fullRoundAt = Date.now() + restMs;
  const soonMs = !ledger.listing && all.some(isNew) ? NEW_RUN.every * settings.pollMs : Infinity;
  return again(
    Math.min(untilFullRoundMs(), soonMs),
    `Following ${all.length} run(s), ${ledger.listing ? "in the listing" : "by id"}.`,
  );
}
