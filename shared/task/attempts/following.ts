// Attempts that start nothing: a watch, and a retry that is given its run. Both follow that run's latest start.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf, RunSnapshot } from "../changes/facts.ts";
import { findRun, followRun, starterOf } from "../runs/ownership.ts";
import { addResults, reportedOutputsIn } from "../runs/results.ts";
import type { FollowAttempt, RunAttempt } from "../state/attempt.ts";
import type { Failure } from "../state/error-codes.ts";
import { requiredCommit, type StepAttempt } from "../state/lookups.ts";
import { endAttempt } from "./endings.ts";
import { runSeen } from "./progress.ts";
import { takeValues } from "./sources.ts";
import { enterPhase, waitFor } from "./waiting.ts";

type Subject = StepAttempt<FollowAttempt>;

/**
 * Gives the attempt the commit and inputs that its run was started with. It also gets the outputs that the run has
 * reported, since the jobs that passed do not report again when only the failed ones are re-run.
 */
export function inheritFromRun(change: Change, subject: Subject, runId: string): Failure | null {
  const { step, attempt } = subject;
  const starter = starterOf(step, runId);
  const listener = step.attempts.findLast((other) =>
    other.run ? other.run.id === runId : other === starter,
  );
  const { sha = step.action.sha, inputs } = listener ?? starter ?? step.attempts.at(-2) ?? {};
  if (sha !== undefined) attempt.sha = sha;
  if (inputs) attempt.inputs = inputs;
  if (listener) addResults(change, attempt, reportedOutputsIn(change.open(listener.results)));
  return sha === undefined && step.action.shaFrom ? takeValues(change, subject) : null;
}

/** Describes the run that the attempt is looking for. */
export function soughtBy({ step: { action }, attempt }: StepAttempt<RunAttempt>): string {
  if (attempt.kind === "follow" && attempt.runId !== null) return `run ${attempt.runId}`;
  return `a ${action.watch?.event ?? ""} run of ${action.workflow} on ${attempt.sha ?? ""}`;
}

export const isSought = ({ step, attempt }: Subject, run: RunSnapshot): boolean =>
  run.headSha === attempt.sha && run.event === step.action.watch?.event;

export function runSought(change: Change, subject: Subject, fact: FactOf<"run-sought">): RuleResult {
  const { step, attempt } = subject;
  const { workflow, settleMs, run, hint } = fact;
  if (attempt.phase !== "queued" && attempt.phase !== "searching") return "the attempt has moved on";
  if (attempt.phase === "queued") {
    attempt.search = { workflow, since: change.now, settleMs };
    enterPhase(attempt, "searching", change.now);
    change.emit("watch.begun", step, `Looking for ${soughtBy(subject)}.`);
  }
  if (fact.isHistory) attempt.isHistory = true;
  if (run) return follow(change, subject, run);
  return waitFor(
    change,
    subject,
    hint === undefined ? null : { kind: "watched_run", run: soughtBy(subject), hint },
  );
}

export function runOffered(change: Change, subject: Subject, run: RunSnapshot): RuleResult {
  const { phase, by, search } = subject.attempt;
  if (phase !== "searching" || by !== "watch") return "it is not looking for a run";
  const fits = run.workflowId === search?.workflow.workflowId && isSought(subject, run);
  return fits ? follow(change, subject, run) : "not the run that it is looking for";
}

function follow(change: Change, subject: Subject, seen: RunSnapshot): RuleResult {
  const { step, attempt } = subject;
  const required = requiredCommit(subject);
  if (required !== undefined && required !== seen.headSha) {
    const message = `Run ${seen.id} is on ${seen.headSha}, not ${required}. It was left alone.`;
    return endAttempt(change, subject, "failed", [{ code: "wrong_commit", message }]);
  }
  if (
    attempt.by === "request" &&
    !findRun(step, seen.id) &&
    attempt.sha !== undefined &&
    required === undefined
  )
    attempt.warnings.push(
      `GitHub does not show a run's inputs, so nothing shows that run ${seen.id} was given ${attempt.sha}.`,
    );

  followRun(change, subject, { id: seen.id, start: seen.runAttempt, matchedBy: attempt.by });
  enterPhase(attempt, "tracking", change.now);
  change.emit("run.found", step, `Following attempt ${seen.runAttempt} of run ${seen.id}.`);
  runSeen(change, step, seen);
  return null;
}
