import type { Change } from "../changes/change.ts";
import {
  addExtraRun,
  followedRunOf,
  HELD_FOR_APPROVAL,
  newCancel,
  releaseRun,
  unfoundRunOf,
} from "../runs/ownership.ts";
import { isFailing } from "../runs/results.ts";
import { startOf } from "../runs/starts.ts";
import type { FailedJob, Outcome, RunAttempt } from "../state/attempt.ts";
import type { Failure } from "../state/error-codes.ts";
import { isOfKind, requiredCommit, type StepAttempt } from "../state/lookups.ts";
import type { Step } from "../state/task.ts";
import { recordSuccess } from "./successes.ts";
import { enterPhase } from "./waiting.ts";

export const CANCELLED: Failure = { code: "cancelled", message: "Cancelled on request." };

/** A run that is approved starts as a re-run, which the guard lets through. */
export const HELD_AND_UNWANTED = "is held for approval and cannot be cancelled, so do not approve it";

/** The only way in which an attempt ends. It never changes afterwards. */
export function endAttempt(
  change: Change,
  subject: StepAttempt,
  outcome: Outcome,
  failures: Failure[],
): null {
  const { step, attempt } = subject;
  enterPhase(attempt, "ended", change.now);
  attempt.ending = { outcome, at: change.now, round: change.task.round, failures };
  if (isOfKind(subject, "dispatch", "follow")) {
    if (outcome === "succeeded") recordSuccess(change, subject);
    leaveRunToStep(change, subject, failures[0]?.code === "run_deleted");
  }
  return change.emit(
    `attempt.${outcome}`,
    step,
    failures[0]?.message ?? `Attempt ${attempt.number} succeeded.`,
  );
}

/** Hands what the attempt knows of its run to the step's list, where later news of that run is kept. */
function leaveRunToStep(change: Change, subject: StepAttempt<RunAttempt>, isDeleted: boolean): void {
  const { step, attempt } = subject;
  const followed = followedRunOf(step, attempt);
  if (followed) releaseRun(change, attempt, followed, isDeleted);
  else if (attempt.dispatch && isOfKind(subject, "dispatch")) addExtraRun(change, subject, null, null);

  const { run: seen, progress, message } = attempt;
  const run = followed ?? unfoundRunOf(step, attempt.id);
  if (!run) return;
  if (seen?.conclusion)
    startOf(run, seen.start).seen = { headSha: seen.headSha, conclusion: seen.conclusion };
  if (isFailing(progress)) startOf(run, seen?.start ?? 1).failure = { status: progress, message };
}

/** Fails an attempt that was waiting to send, for the first time or again. */
export function endUnsent(change: Change, subject: StepAttempt, { code, message }: Failure): null {
  const earlier = subject.attempt.dispatch
    ? " An earlier send got no usable answer, and GitHub listed no run of it."
    : "";
  return endAttempt(change, subject, "failed", [{ code, message: message + earlier }]);
}

/** Ends a step whose requested attempt has not started. */
export function stopStep(change: Change, step: Step, outcome: Outcome, failure: Failure): null {
  step.intent = {
    is: "stopped",
    ending: { outcome, at: change.now, round: change.task.round, failures: [failure] },
  };
  return change.emit(`step.${outcome}`, step, failure.message);
}

/** Ends the attempt if its run is on another commit, and has the run cancelled. Returns whether it did. */
export function endIfWrongCommit(change: Change, subject: StepAttempt<RunAttempt>, sha: string): boolean {
  const { step, attempt } = subject;
  const [required, seen, run] = [requiredCommit(subject), attempt.run, followedRunOf(step, attempt)];
  if (!seen || !run || required === undefined || required === sha) return false;
  seen.headSha = sha;
  let fate = `It had already ended with ${seen.conclusion ?? ""}: see what it did.`;
  if (seen.conclusion === HELD_FOR_APPROVAL) fate = `It ${HELD_AND_UNWANTED}.`;
  if (seen.status !== "completed") {
    fate = "It is being cancelled.";
    attempt.cancel ??= "plain";
    run.cancel ??= newCancel("plain");
  }
  const message = `The ref moved as the dispatch was sent, so run ${seen.id} is on ${sha}, not ${required}. ${fate}`;
  endAttempt(change, subject, "failed", [{ code: "wrong_commit", message }]);
  return true;
}

/** Ends an attempt with GitHub's verdict. Only `success` succeeds. */
export function endByConclusion(
  change: Change,
  subject: StepAttempt<RunAttempt>,
  conclusion: string | null,
): null {
  const { attempt } = subject;
  if (conclusion === "success") return endAttempt(change, subject, "succeeded", []);
  if (conclusion === "cancelled" && attempt.cancel)
    return endAttempt(change, subject, "cancelled", [CANCELLED]);

  const failedJobs = change.open(attempt.failedJobs);
  const where = failedJobs.length > 0 ? ` in ${failedJobs.map(describeFailedJob).join(", ")}` : "";
  const cause = causeOutsideTheLog(failedJobs[0]) ?? HINTS[conclusion ?? ""];
  const message = `The run ended with ${conclusion ?? "no conclusion"}${where}.${cause === undefined ? "" : ` ${cause}`}`;

  const outcome = conclusion === "cancelled" || conclusion === "timed_out" ? conclusion : "failed";
  return endAttempt(change, subject, outcome, [{ code: `run_${outcome}`, message }]);
}

const HINTS: Partial<Record<string, string>> = {
  cancelled: "A person, a job's time limit or a newer run in its concurrency group can cause that.",
  action_required:
    'It is held for approval on GitHub, and still runs if someone approves it. So a retry needs "force".',
  startup_failure:
    "GitHub could not start it, and the run's page says why. The workflow may be invalid, or the organisation's " +
    "Actions policy may bar an action that it uses, or the account or App that started it.",
};

function describeFailedJob({ name, steps, neverStarted }: FailedJob): string {
  if (neverStarted) return `job "${name}", which never started`;
  return steps[0] === undefined ? `job "${name}"` : `job "${name}" at step "${steps[0]}"`;
}

/** A job that never started, lost its runner or ran out of time has its reason only in an annotation. */
function causeOutsideTheLog(job: FailedJob | undefined): string | undefined {
  return job && (job.logTail.length === 0 || job.conclusion !== "failure") ? job.annotations[0] : undefined;
}
