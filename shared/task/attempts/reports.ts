import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { keepLateReport } from "../runs/late-reports.ts";
import { isFailing } from "../runs/ownership.ts";
import { earliestAtWork } from "../runs/reruns.ts";
import { describeReport, fitsLimit, mergeResults, setResults } from "../runs/results.ts";
import { LIMITS } from "../state/limits.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { ReportedStatus, Results } from "../state/run.ts";
import { endAttempt } from "./endings.ts";
import { adoptRun } from "./finding.ts";
import { enterPhase } from "./phases.ts";

const TOO_LARGE = "Together, an attempt's reported results may be at most 256 KiB.";
const ORDER: (ReportedStatus | null)[] = [null, "building", "deploying", "succeeded", "failed", "timed_out"];

export function reported(change: Change, subject: StepAttempt, { report }: FactOf<"reported">): RuleResult {
  const { step, attempt } = subject;
  const { status, runId } = report;
  if (attempt.dispatch === null || attempt.follows) {
    return { code: "not_dispatched", detail: "No workflow has been dispatched for this attempt." };
  }
  if ((report.runAttempt ?? 1) > 1) return keepLateReport(change, subject, report);
  if (runId !== null && attempt.run && attempt.run.id !== runId && attempt.run.matchedBy !== "time_window") {
    return { code: "run_mismatch", detail: `This attempt's run is ${attempt.run.id}, not ${runId}.` };
  }
  // A re-run's report need not say that it is one, and may be the first attempt's word for word.
  if (report.runAttempt === undefined && isFailing(status) && attempt.run) {
    const runAttempt = earliestAtWork(change.task, step, attempt.run.id);
    if (runAttempt > 1) keepLateReport(change, subject, { ...report, runAttempt });
  }
  if (attempt.reportDigests.includes(report.digest)) return "a repeat of an earlier report";

  if (runId !== null) adoptRun(change, subject, runId, "callback");
  if (attempt.ending && (attempt.ending.outcome !== "succeeded" || isFailing(status)))
    return keepLateReport(change, subject, report);
  if (attempt.phase === "ended") return "the attempt has ended";
  confirmRunExists(change, subject);

  const progressed = ORDER.indexOf(status) > ORDER.indexOf(attempt.progress);
  const stale = status !== null && ORDER.indexOf(status) < ORDER.indexOf(attempt.progress);
  const known = change.open(attempt.results);
  const results = stale ? addWhatIsMissing(known, report.results) : mergeResults(known, report.results);
  const adds = JSON.stringify(results) !== JSON.stringify(known);
  if (!progressed && !adds) return "nothing new";
  const full =
    attempt.reportDigests.length >= LIMITS.reportsPerAttempt || change.task.eventCount >= LIMITS.events;
  if (full && !progressed) {
    return {
      code: "limit_reached",
      detail: "Too many reports. Only one with a new status is still accepted.",
    };
  }
  const fits = fitsLimit(results);
  const fails = progressed && isFailing(status);
  // A failure counts even so: the workflow may ignore our refusal, and end in success.
  if (!fits && !fails) return { code: "limit_reached", detail: TOO_LARGE };

  attempt.reportDigests.push(report.digest);
  if (report.warning !== undefined) attempt.warnings.push(report.warning);
  if (fits && adds) setResults(change, attempt, results);
  if (!fits)
    attempt.warnings.push(`The results in the report of ${status ?? ""} were left out. ${TOO_LARGE}`);
  if (progressed) attempt.progress = status;
  const message = stale ? describeReport(null, null) : describeReport(status, report.results.message ?? null);
  return fails && attempt.phase !== "collecting"
    ? endAttempt(change, subject, status, [{ code: "reported_failure", message }])
    : change.emit("run.reported", step, message);
}

/** A slower job's status and message are out of date. Its results are its own, and replace nobody's. */
function addWhatIsMissing(known: Results, late: Results): Results {
  const merged = mergeResults(mergeResults(known, late), known);
  if (known.message === undefined) delete merged.message;
  return merged;
}

/** Even a report that names no run proves that there is one, so nothing may be sent again. */
function confirmRunExists(change: Change, { step, attempt }: StepAttempt): void {
  const send = attempt.dispatch?.sends.at(-1);
  if (!send || send.outcome === "accepted" || attempt.run) return;
  Object.assign(send, { outcome: "accepted", absentAt: null });
  enterPhase(attempt, "searching", change.now);
  change.emit("dispatch.accepted", step, "A report shows that the dispatch started a run.");
}
