import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf, RunSnapshot } from "../changes/facts.ts";
import { heardFrom, isRunOf, starterOf } from "../runs/ownership.ts";
import { addResults, reportedOutputsIn } from "../runs/results.ts";
import { isSought, soughtBy } from "../runs/sought.ts";
import type { StepAttempt } from "../state/lookups.ts";
import { endAttempt } from "./endings.ts";
import { newRun } from "./finding.ts";
import { enterPhase } from "./phases.ts";
import { runSeen } from "./progress.ts";
import { newDispatch } from "./sending.ts";
import { takeValues } from "./sources.ts";
import { waitFor } from "./waiting.ts";
import { requiredCommit } from "./wrong-commit.ts";

// Attempts that start nothing: a watch, and a retry that is given its run. Both take that run's latest attempt.

/** What the jobs that passed had reported still stands when only the failed ones are re-run. */
export function takeOver(change: Change, subject: StepAttempt, runId: string): void {
  const { step, attempt } = subject;
  const earlier = step.attempts.slice(0, -1);
  const own = heardFrom(change.task, step, runId).listeners.at(-1);
  const { sha = step.action.kind === "slack" ? undefined : step.action.sha, inputs } =
    own ?? starterOf(change.task, step, runId) ?? earlier.at(-1) ?? {};
  attempt.follows = { by: "request", runId };
  if (sha !== undefined) attempt.sha = sha;
  if (inputs) attempt.inputs = inputs;
  if (own) addResults(change, attempt, reportedOutputsIn(change.open(own.results)));
  const lacksCommit = sha === undefined && step.action.kind !== "slack" && step.action.shaFrom;
  const failure = lacksCommit ? takeValues(change, subject) : null;
  if (failure) endAttempt(change, subject, "failed", [failure]);
}

export function runSought(
  change: Change,
  subject: StepAttempt,
  { route, limits, run, hint, isHistory }: FactOf<"run-sought">,
): RuleResult {
  const { step, attempt } = subject;
  if (!attempt.follows || (attempt.phase !== "queued" && attempt.phase !== "searching"))
    return "the attempt has moved on";
  if (attempt.phase === "queued") {
    const { now } = change;
    attempt.dispatch = newDispatch(route, limits, now, step.timeoutMs);
    enterPhase(attempt, "searching", now);
    change.emit("watch.begun", step, `Looking for ${soughtBy(subject)}.`);
  }
  if (isHistory) attempt.follows.isHistory = true;
  if (run) return follow(change, subject, attempt.follows.by, run);
  return waitFor(change, subject, hint === undefined ? null : `${soughtBy(subject)}, although ${hint}`);
}

export function runOffered(change: Change, subject: StepAttempt, run: RunSnapshot): RuleResult {
  const { step, attempt } = subject;
  if (attempt.phase !== "searching" || step.action.kind !== "watch") return "it is not looking for a run";
  const fits = run.workflowId === attempt.dispatch?.route.workflowId && isSought(step.action, attempt, run);
  return fits ? follow(change, subject, "watch", run) : "not the run that it is looking for";
}

function follow(
  change: Change,
  subject: StepAttempt,
  by: "watch" | "request",
  seen: RunSnapshot,
): RuleResult {
  const { step, attempt } = subject;
  const required = requiredCommit(subject);
  if (required !== undefined && required !== seen.headSha) {
    const message = `Run ${seen.id} is on ${seen.headSha}, not ${required}. It was left alone.`;
    return endAttempt(change, subject, "failed", [{ code: "wrong_commit", message }]);
  }
  if (by === "request") settleEarlier(change, subject, seen.id);
  attempt.run = { ...newRun(seen.id, by, change.now), attempt: seen.runAttempt };
  enterPhase(attempt, "tracking", change.now);
  change.emit("run.found", step, `Following attempt ${seen.runAttempt} of run ${seen.id}.`);
  runSeen(change, subject, seen);
  return null;
}

/** What earlier attempts left open is this one's now: the run itself, and its turn. */
function settleEarlier({ task }: Change, { step, attempt }: StepAttempt, runId: string): void {
  if (
    !isRunOf(task, step, runId) &&
    attempt.sha !== undefined &&
    requiredCommit({ step, attempt }) === undefined
  )
    attempt.warnings.push(
      `GitHub does not show a run's inputs, so nothing shows that run ${runId} was given ${attempt.sha}.`,
    );
  for (const stray of task.strays) if (stray.runId === runId) stray.state = "ended";
  const seat = step.seats?.find(({ attemptId }) => attemptId === starterOf(task, step, runId)?.id);
  if (seat) seat.keptFor = attempt.id;
}
