// What is read after a run has ended and before its verdict is given: its failed jobs, and its result artifact.
import type { Change, RuleResult } from "../changes/change.ts";
import type { ArtifactReading, FactOf } from "../changes/facts.ts";
import { followedRunOf } from "../runs/ownership.ts";
import {
  addArtifactResults,
  addResults,
  describeReport,
  isFailing,
  withoutMessage,
} from "../runs/results.ts";
import { failureReportedBy, followedStartOf, lateResultsOf } from "../runs/starts.ts";
import type { Attempt, RunAttempt } from "../state/attempt.ts";
import {
  extendStreak,
  type FailedCall,
  hasOutlasted,
  isPermanent,
  retryWait,
  SPURIOUS_REPLY_MS,
} from "../state/failed-calls.ts";
import { LIMITS } from "../state/limits.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { WorkflowAction } from "../state/task.ts";
import { endAttempt, endByConclusion } from "./endings.ts";
import { waitFor } from "./waiting.ts";

type Subject = StepAttempt<RunAttempt>;
type Detail = RunAttempt["unread"][number];

const CONCLUSIONS_WITH_FAILED_JOBS = ["failure", "timed_out", "cancelled"];

export function detailsOf(
  { resultArtifact }: Pick<WorkflowAction, "resultArtifact">,
  conclusion: string | null,
  weCancelled: boolean,
): Detail[] {
  const details: Detail[] = [];
  const isAsWeAsked = conclusion === "cancelled" && weCancelled;
  if (CONCLUSIONS_WITH_FAILED_JOBS.includes(conclusion ?? "") && !isAsWeAsked) details.push("explanation");
  if (resultArtifact !== null) details.push("result");
  return details;
}

export function detailsCollected(
  change: Change,
  subject: Subject,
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
    if (artifact.kind === "replaced")
      return giveUpOnDetails(change, subject, "The run was re-run, which removes or replaces its artifacts.");
    addArtifact(change, subject, artifact);
  }
  return attempt.unread.length === 0 ? endByEvidence(change, subject) : "more is to be read";
}

function addArtifact(
  change: Change,
  subject: Subject,
  artifact: Exclude<ArtifactReading, { kind: "replaced" }>,
) {
  const { step, attempt } = subject;
  const name = step.action.resultArtifact ?? "";
  const succeeded = attempt.run?.conclusion === "success";
  const mayYetBeListed = succeeded && (artifact.kind === "missing" || artifact.earlierAttempt !== undefined);
  if (mayYetBeListed && !isPermanent(countFailedRead(change, attempt, "find", SPURIOUS_REPLY_MS))) {
    waitFor(change, subject, { kind: "details", artifact: name });
  } else if (artifact.kind === "missing") {
    const problems = succeeded ? [`The run left no artifact named "${name}".`] : [];
    markRead(change, attempt, "result", { problems, warnings: [] });
  } else {
    const { results, earlierAttempt } = artifact;
    addArtifactResults(change, attempt, isFailing(attempt.progress) ? withoutMessage(results) : results);
    if (isFailing(artifact.status)) attempt.progress = artifact.status;
    markRead(change, attempt, "result", artifact);
    if (earlierAttempt === undefined) return;
    attempt.warnings.push(
      `The re-run left no artifact named "${name}", so that of an earlier attempt stands in.`,
    );
    addLateResults(change, subject, earlierAttempt + 1);
  }
}

function markRead(
  change: Change,
  attempt: RunAttempt,
  detail: Detail,
  found: Pick<RunAttempt, "problems" | "warnings">,
) {
  attempt.unread = attempt.unread.filter((other) => other !== detail);
  attempt.problems.push(...found.problems);
  attempt.warnings.push(...found.warnings);
  change.markChanged();
}

/** Adds what the followed start reported before this attempt took it over, from start `since` on. */
export function addLateResults(change: Change, { step, attempt }: Subject, since = 1): void {
  const run = followedRunOf(step, attempt);
  if (run)
    addResults(change, attempt, lateResultsOf(change, step, run, followedStartOf(attempt, run), since));
}

/** Every kind of failure gets the same ten minutes: the run is over, and only this read is missing. */
export function detailsReadFailed(change: Change, subject: Subject, failedCall: FailedCall): RuleResult {
  const graceMs = subject.attempt.cancel ? LIMITS.explanationMs : LIMITS.resultMs;
  const streak = countFailedRead(change, subject.attempt, "fetch", graceMs);
  return isPermanent(streak) || hasOutlasted(streak, graceMs)
    ? giveUpOnDetails(change, subject, failedCall.failure.message)
    : waitFor(change, subject, retryWait(failedCall));
}

function countFailedRead(change: Change, attempt: Attempt, call: "find" | "fetch", graceMs: number) {
  attempt.failureStreak = extendStreak(
    attempt.failureStreak,
    { call, code: "result_unreadable", graceMs },
    change.now,
  );
  change.markChanged();
  return attempt.failureStreak;
}

export function giveUpOnDetails(change: Change, subject: Subject, cause: string): RuleResult {
  const { step, attempt } = subject;
  const what = attempt.unread.includes("result")
    ? `Artifact "${step.action.resultArtifact ?? ""}"`
    : "The failed jobs";
  attempt.unread = [];
  return endByEvidence(change, subject, `${what} could not be read. ${cause}`);
}

/** `unreadable` says what was never read. An unread artifact could hold a failure, so the step cannot succeed then. */
export function endByEvidence(
  change: Change,
  subject: Subject,
  unreadable: string | null = null,
): RuleResult {
  const { attempt } = subject;
  if (attempt.kind === "follow" && !isFailing(attempt.progress)) takeEarlierFailure(change, subject);
  const { progress, message, run } = attempt;
  const conclusion = run?.conclusion ?? null;
  if (unreadable !== null && conclusion === "success" && !isFailing(progress)) {
    const advice = `${unreadable} The run itself succeeded: see what it did before you retry.`;
    return endAttempt(change, subject, "failed", [{ code: "result_unreadable", message: advice }]);
  }
  if (unreadable !== null) attempt.problems.push(unreadable);
  return isFailing(progress) && conclusion === "success"
    ? endAttempt(change, subject, progress, [
        { code: "reported_failure", message: describeReport(progress, message) },
      ])
    : endByConclusion(change, subject, conclusion);
}

/** A run that a retry was given may have reported its failure to an earlier attempt, or while none was listening. */
function takeEarlierFailure(change: Change, subject: Subject): void {
  const { step, attempt } = subject;
  const run = followedRunOf(step, attempt);
  const failure = run && failureReportedBy(step, run, followedStartOf(attempt, run));
  if (!failure) return;
  attempt.progress = failure.status;
  if (failure.message === null) addLateResults(change, subject, followedStartOf(attempt, run));
  else addResults(change, attempt, { message: failure.message });
}
