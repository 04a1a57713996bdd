// What is read after a run has ended, and before its verdict goes out.
import type { Change, RuleResult } from "../changes/change.ts";
import type { ArtifactReading, FactOf } from "../changes/facts.ts";
import { takeLateResults } from "../runs/late-reports.ts";
import { failureReportedBy, isFailing } from "../runs/ownership.ts";
import { addArtifactResults, addResults, describeReport, withoutMessage } from "../runs/results.ts";
import { LIMITS } from "../state/limits.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Run } from "../state/run.ts";
import type { Attempt, Step } from "../state/task.ts";
import {
  extendStreak,
  type FailedCall,
  hasOutlasted,
  isPermanent,
  SPURIOUS_REPLY_MS,
} from "../waits/failed-calls.ts";
import { endAttempt, endByConclusion } from "./endings.ts";
import { waitFor } from "./waiting.ts";

const CONCLUSIONS_WITH_FAILED_JOBS = ["failure", "timed_out", "cancelled"];

const artifactOf = ({ action }: Pick<Step, "action">) =>
  action.kind === "slack" ? null : action.resultArtifact;

/** What there is to read about a run that has just concluded. */
export function detailsOf(step: Pick<Step, "action">, { run, cancel }: Pick<Attempt, "run" | "cancel">) {
  const asWeAsked = run?.conclusion === "cancelled" && cancel !== "no";
  const details: Attempt["unread"] = [];
  if (CONCLUSIONS_WITH_FAILED_JOBS.includes(run?.conclusion ?? "") && !asWeAsked) details.push("explanation");
  if (artifactOf(step) !== null) details.push("result");
  return details;
}

export function detailsCollected(
  change: Change,
  subject: StepAttempt,
  { runId, explanation, artifact }: FactOf<"details-collected">,
): RuleResult {
  const { attempt } = subject;
  if (attempt.phase !== "collecting") return `the attempt is ${attempt.phase}`;
  if (attempt.run?.id !== runId) return "another run has taken that one's place";
  if (explanation && attempt.unread.includes("explanation")) {
    attempt.failedJobs = change.put(explanation.failedJobs);
    markRead(change, attempt, "explanation", explanation);
  }
  if (artifact && attempt.unread.includes("result")) {
    if (artifact.kind === "replaced") {
      return giveUpOnDetails(change, subject, "The run was re-run, which removes or replaces its artifacts.");
    }
    learnResult(change, subject, artifact);
  }
  return attempt.unread.length === 0 ? endByEvidence(change, subject) : "more is to be read";
}

function learnResult(
  change: Change,
  subject: StepAttempt,
  artifact: Exclude<ArtifactReading, { kind: "replaced" }>,
) {
  const { step, attempt } = subject;
  const name = artifactOf(step) ?? "";
  const succeeded = attempt.run?.conclusion === "success";
  const mayYetBeListed = succeeded && (artifact.kind === "missing" || artifact.earlierAttempt !== undefined);
  if (mayYetBeListed && !staysUnread(change, attempt, "find", SPURIOUS_REPLY_MS)) {
    waitFor(change, subject, `GitHub to list artifact "${name}"`);
  } else if (artifact.kind === "missing") {
    const problems = succeeded ? [`The run left no artifact named "${name}".`] : [];
    markRead(change, attempt, "result", { problems, warnings: [] });
  } else {
    const { results, earlierAttempt } = artifact;
    addArtifactResults(change, attempt, isFailing(attempt.progress) ? withoutMessage(results) : results);
    if (isFailing(artifact.status)) attempt.progress = artifact.status;
    markRead(change, attempt, "result", artifact);
    if (earlierAttempt !== undefined && attempt.run) {
      attempt.warnings.push(
        `The re-run left no artifact named "${name}", so that of an earlier attempt stands in.`,
      );
      takeLateResults(change, subject, attempt.run, earlierAttempt + 1);
    }
  }
}

function markRead(
  change: Change,
  attempt: Attempt,
  detail: Attempt["unread"][number],
  { problems, warnings }: Pick<Attempt, "problems" | "warnings">,
): void {
  attempt.unread = attempt.unread.filter((other) => other !== detail);
  attempt.problems.push(...problems);
  attempt.warnings.push(...warnings);
  change.markChanged();
}

/** Whatever the trouble is, it gets the same ten minutes: the run is over, and only this read is missing. */
export function detailsReadFailed(change: Change, subject: StepAttempt, failedCall: FailedCall): RuleResult {
  const { attempt } = subject;
  const patienceMs = attempt.cancel === "no" ? LIMITS.resultMs : LIMITS.explanationMs;
  const persisted = staysUnread(change, attempt, "fetch", patienceMs);
  return persisted || (attempt.trouble && hasOutlasted(attempt.trouble, patienceMs))
    ? giveUpOnDetails(change, subject, failedCall.failure.message)
    : waitFor(change, subject, failedCall.waitingFor);
}

function staysUnread(change: Change, attempt: Attempt, call: "find" | "fetch", patienceMs: number): boolean {
  attempt.trouble = extendStreak(
    attempt.trouble,
    { call, code: "result_unreadable", patienceMs },
    change.now,
  );
  change.markChanged();
  return isPermanent(attempt.trouble);
}

export function giveUpOnDetails(change: Change, subject: StepAttempt, cause: string): RuleResult {
  const { step, attempt } = subject;
  const what = attempt.unread.includes("result") ? `Artifact "${artifactOf(step) ?? ""}"` : "The failed jobs";
  attempt.unread = [];
  return endByEvidence(change, subject, `${what} could not be read. ${cause}`);
}

/** `unreadable` says what was never read. An artifact could say anything, so the step cannot succeed then. */
export function endByEvidence(
  change: Change,
  subject: StepAttempt,
  unreadable: string | null = null,
): RuleResult {
  const { attempt } = subject;
  const { run } = attempt;
  if (!run) return "there is no run";
  if (attempt.follows && !isFailing(attempt.progress)) takeEarlierFailure(change, subject, run);

  const { progress, message } = attempt;
  if (unreadable !== null && run.conclusion === "success" && !isFailing(progress)) {
    const advice = `${unreadable} The run itself succeeded: see what it did before you retry.`;
    return endAttempt(change, subject, "failed", [{ code: "result_unreadable", message: advice }]);
  }
  if (unreadable !== null) attempt.problems.push(unreadable);
  return isFailing(progress) && run.conclusion === "success"
    ? endAttempt(change, subject, progress, [
        { code: "reported_failure", message: describeReport(progress, message) },
      ])
    : endByConclusion(change, subject, run);
}

/** A run that a retry was given may have reported its failure to an earlier attempt, or to none. */
function takeEarlierFailure(change: Change, { step, attempt }: StepAttempt, run: Run): void {
  const failure = failureReportedBy(change.task, step, run.id, run.attempt ?? 1);
  if (!failure) return;
  attempt.progress = failure.status;
  if (failure.message !== null) addResults(change, attempt, { message: failure.message });
  else takeLateResults(change, { step, attempt }, run, run.attempt);
}
