import type { Change } from "../changes/change.ts";
import { addLookout, addStray, HELD_FOR_APPROVAL } from "../runs/strays.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { FailedJob, Run } from "../state/run.ts";
import type { Failure, Outcome, Step } from "../state/task.ts";
import { enterPhase } from "./phases.ts";
import { noteSuccess } from "./successes.ts";

export const CANCELLED: Failure = { code: "cancelled", message: "Cancelled on request." };

/** The only way an attempt ends. It never changes afterwards: what it leaves open moves to the task. */
export function endAttempt(
  change: Change,
  subject: StepAttempt,
  outcome: Outcome,
  failures: Failure[],
): null {
  const { step, attempt } = subject;
  enterPhase(attempt, "ended", change.now);
  attempt.ending = { outcome, at: change.now, round: change.task.round, failures };
  change.emit(`attempt.${outcome}`, step, failures[0]?.message ?? `Attempt ${attempt.number} succeeded.`);
  if (outcome === "succeeded") noteSuccess(change, subject);

  // A run that we only watch is not ours to look after.
  if (attempt.follows && (attempt.follows.by === "watch" || attempt.run === null)) return null;
  if (attempt.run === null) addLookout(change, attempt);
  else if (attempt.run.status !== "completed" && failures[0]?.code !== "run_deleted") {
    addStray(change, attempt, attempt.run.id, attempt.cancel);
  }
  return null;
}

/** Fails an attempt that was waiting to send, for the first time or again. */
export function endUnsent(change: Change, subject: StepAttempt, { code, message }: Failure): null {
  const earlier = subject.attempt.dispatch
    ? " An earlier send got no usable answer, and GitHub listed no run of it."
    : "";
  return endAttempt(change, subject, "failed", [{ code, message: message + earlier }]);
}

export function stopStep(change: Change, step: Step, outcome: Outcome, failure: Failure): null {
  step.intent = {
    is: "stopped",
    ending: { outcome, at: change.now, round: change.task.round, failures: [failure] },
  };
  return change.emit(`step.${outcome}`, step, failure.message);
}

/** Ends an attempt with GitHub's verdict. Only `success` succeeds. */
export function endByConclusion(change: Change, subject: StepAttempt, run: Run): null {
  const { attempt } = subject;
  if (run.conclusion === "success") return endAttempt(change, subject, "succeeded", []);
  if (run.conclusion === "cancelled" && attempt.cancel !== "no") {
    return endAttempt(change, subject, "cancelled", [CANCELLED]);
  }

  const failedJobs = change.open(attempt.failedJobs);
  const culprits = failedJobs.map(describeCulprit);
  const where = culprits.length > 0 ? ` in ${culprits.join(", ")}` : "";
  const ended = `The run ended with ${run.conclusion ?? "no conclusion"}${where}.`;
  const isOurs = attempt.follows?.by !== "watch";
  const hint =
    isOurs || run.conclusion !== HELD_FOR_APPROVAL
      ? HINTS[run.conclusion ?? ""]
      : "It is held for approval on GitHub.";
  const cause = causeOutsideTheLog(failedJobs[0]) ?? hint;
  const message = cause === undefined ? ended : `${ended} ${cause}`;
  if (run.conclusion === "cancelled")
    return endAttempt(change, subject, "cancelled", [{ code: "run_cancelled", message }]);
  return run.conclusion === "timed_out"
    ? endAttempt(change, subject, "timed_out", [{ code: "run_timed_out", message }])
    : endAttempt(change, subject, "failed", [{ code: "run_failed", message }]);
}

const HINTS: Partial<Record<string, string>> = {
  cancelled: "A person, a job's time limit or a newer run in its concurrency group can cause that.",
  action_required:
    'It is held for approval on GitHub, and still runs if someone approves it. So a retry needs "force".',
  startup_failure: "GitHub could not start it. The run's page says what is wrong with the workflow.",
};

function describeCulprit({ name, steps, neverStarted }: FailedJob): string {
  if (neverStarted) return `job "${name}", which never started`;
  return steps[0] === undefined ? `job "${name}"` : `job "${name}" at step "${steps[0]}"`;
}

/** A job that never started, lost its runner or ran out of time has its reason only in an annotation. */
function causeOutsideTheLog(job: FailedJob | undefined): string | undefined {
  return job && (job.logTail.length === 0 || job.conclusion !== "failure") ? job.annotations[0] : undefined;
}
