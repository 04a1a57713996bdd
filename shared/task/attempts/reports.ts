// A run's jobs report their progress and results. Reports can be repeated, and can overtake each other.
import type { Change, Refusal, RuleResult } from "../changes/change.ts";
import type { FactOf, Report } from "../changes/facts.ts";
import { findRun } from "../runs/ownership.ts";
import {
  describeReport,
  fitsLimit,
  isFailing,
  mergeResults,
  setResults,
  withoutMessage,
} from "../runs/results.ts";
import { firstUnfinishedStart, keepLateReport } from "../runs/starts.ts";
import type { DispatchAttempt } from "../state/attempt.ts";
import { LIMITS } from "../state/limits.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { ReportedStatus, Results } from "../state/run.ts";
import { endAttempt } from "./endings.ts";
import { adoptRun, hasOtherRun } from "./finding.ts";
import { enterPhase } from "./waiting.ts";

type Subject = StepAttempt<DispatchAttempt>;

const TOO_LARGE = "Together, an attempt's reported results may be at most 256 KiB.";
const ORDER: (ReportedStatus | null)[] = [null, "building", "deploying", "succeeded", "failed", "timed_out"];

export const NOT_DISPATCHED: Refusal = {
  code: "not_dispatched",
  detail: "No workflow has been dispatched for this attempt.",
};

export function reported(change: Change, subject: Subject, { report }: FactOf<"reported">): RuleResult {
  const { step, attempt } = subject;
  const { status, runId } = report;
  if (attempt.dispatch === null) return NOT_DISPATCHED;
  if ((report.runAttempt ?? 1) > 1) return keepLateReport(change, subject, report);
  if (runId !== null && hasOtherRun(attempt, runId))
    return { code: "run_mismatch", detail: `This attempt's run is ${attempt.run?.id ?? ""}, not ${runId}.` };
  const named = runId === null ? undefined : findRun(step, runId);
  if (named && named.startedBy !== attempt.id)
    return { code: "run_mismatch", detail: `Run ${named.id} belongs to another attempt.` };

  // A signed report need not say which start it is from, and a re-run's may equal the first start's word for word.
  // So once the first start has ended, such a failure also counts against the next.
  const run = attempt.run && findRun(step, attempt.run.id);
  if (run && report.runAttempt === undefined && isFailing(status) && firstUnfinishedStart(run) > 1)
    keepLateReport(change, subject, { ...report, runAttempt: firstUnfinishedStart(run) });

  if (attempt.reportDigests.includes(report.digest)) return "a repeat of an earlier report";
  if (runId !== null) adoptRun(change, subject, runId, "callback");
  if (!attempt.ending) return addReport(change, subject, report);
  const mayMatterToRetry = attempt.ending.outcome !== "succeeded" || isFailing(status);
  return mayMatterToRetry ? keepLateReport(change, subject, report) : "the attempt has ended";
}

function addReport(change: Change, subject: Subject, report: Report): RuleResult {
  const { step, attempt } = subject;
  const { status } = report;
  confirmRunExists(change, subject);

  const progressed = ORDER.indexOf(status) > ORDER.indexOf(attempt.progress);
  const isOvertaken = status !== null && ORDER.indexOf(status) < ORDER.indexOf(attempt.progress);
  const known = change.open(attempt.results);
  const results = isOvertaken ? addWhatIsMissing(known, report.results) : mergeResults(known, report.results);
  const adds = JSON.stringify(results) !== JSON.stringify(known);
  if (!progressed && !adds) return "nothing new";

  const isFull =
    attempt.reportDigests.length >= LIMITS.reportsPerAttempt || change.task.eventCount >= LIMITS.events;
  if (isFull && !progressed)
    return {
      code: "limit_reached",
      detail: "Too many reports. Only one with a new status is still accepted.",
    };
  const fits = fitsLimit(results);
  const fails = progressed && isFailing(status);
  // A failure counts even if it is too large, because the workflow may ignore our refusal and end in success.
  if (!fits && !fails) return { code: "limit_reached", detail: TOO_LARGE };

  attempt.reportDigests.push(report.digest);
  if (report.warning !== undefined) attempt.warnings.push(report.warning);
  if (fits && adds) setResults(change, attempt, results);
  if (!fits)
    attempt.warnings.push(`The results in the report of ${status ?? ""} were left out. ${TOO_LARGE}`);
  if (progressed) attempt.progress = status;

  const message = isOvertaken
    ? describeReport(null, null)
    : describeReport(status, report.results.message ?? null);
  return fails && attempt.phase !== "collecting"
    ? endAttempt(change, subject, status, [{ code: "reported_failure", message }])
    : change.emit("run.reported", step, message);
}

/** A slower job's status and message are out of date. Its results are added, but replace nothing. */
function addWhatIsMissing(known: Results, late: Results): Results {
  const merged = mergeResults(mergeResults(known, late), known);
  return known.message === undefined ? withoutMessage(merged) : merged;
}

/** Even a report that names no run proves that there is one, so nothing may be sent again. */
function confirmRunExists(change: Change, { step, attempt }: Subject): void {
  const send = attempt.dispatch?.sends.at(-1);
  if (!send || send.outcome === "accepted" || attempt.run) return;
  Object.assign(send, { outcome: "accepted", absentAt: null });
  enterPhase(attempt, "searching", change.now);
  change.emit("dispatch.accepted", step, "A report shows that the dispatch started a run.");
}
