import type { Change, RuleResult } from "../changes/change.ts";
import type { Report } from "../changes/facts.ts";
import { LIMITS } from "../state/limits.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Results, Run } from "../state/run.ts";
import type { Step } from "../state/task.ts";
import { heardFrom, isFailing, unfoundRunOf } from "./ownership.ts";
import { addResults, fitsLimit, mergeResults, reportedOutputsIn, withoutMessage } from "./results.ts";

// What a run says when no attempt is listening: after its attempt has failed, or in a re-run. A retry may yet follow that run.

export function keepLateReport(change: Change, { step, attempt }: StepAttempt, report: Report): RuleResult {
  const { runAttempt = 1, status } = report;
  const runId = report.runId ?? attempt.run?.id ?? unfoundRunOf(attempt);
  const all = step.lateReports ?? [];
  const kept = all.find((late) => late.runId === runId && late.runAttempt === runAttempt);
  if (!kept && all.length >= LIMITS.rounds) return "too many runs have reported";

  const known = kept ? change.open(kept.results) : {};
  const merged = mergeResults(known, kept?.failure ? withoutMessage(report.results) : report.results);
  const fits = fitsLimit(mergeResults(lateResultsOf(change, step, runId, runAttempt), report.results));
  if (!fits && !isFailing(status))
    return { code: "limit_reached", detail: "Together, a run's reported results may be at most 256 KiB." };
  const failure = kept?.failure ?? (isFailing(status) ? status : null);
  const late = { runId, runAttempt, failure, results: change.put(fits ? merged : known) };
  step.lateReports = [...all.filter((other) => other !== kept), late];
  return change.markChanged();
}

/** The jobs that are not re-run keep their outputs, and nothing else. */
function lateResultsOf(change: Change, step: Step, runId: string, runAttempt: number, since = 1): Results {
  return heardFrom(change.task, step, runId)
    .late.filter((late) => late.runAttempt >= since && late.runAttempt <= runAttempt)
    .map((late) =>
      late.runAttempt < runAttempt ? reportedOutputsIn(change.open(late.results)) : change.open(late.results),
    )
    .reduce(mergeResults, {});
}

/**
 * When a run that a retry was given has ended: the results that this attempt of it reported count, whenever they came.
 * `since` leaves out the attempts whose reports an artifact has replaced.
 */
export function takeLateResults(change: Change, { step, attempt }: StepAttempt, run: Run, since = 1): void {
  addResults(change, attempt, lateResultsOf(change, step, run.id, run.attempt ?? 1, since));
}
