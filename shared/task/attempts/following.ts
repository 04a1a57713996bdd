// Attempts that start nothing: a watch, and a retry that is given its run. Both follow that run's latest start.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf, RunSnapshot } from "../changes/facts.ts";
import { isCandidate, isClearChoice, isInconclusive, type WantedRun } from "../runs/choice.ts";
import { disownFollowedRun, findRun, followRun, HELD_FOR_APPROVAL, starterOf } from "../runs/ownership.ts";
import { addResults, reportedOutputsIn } from "../runs/results.ts";
import type { FollowAttempt, RunAttempt } from "../state/attempt.ts";
import type { Failure } from "../state/error-codes.ts";
import { requiredCommit, type StepAttempt } from "../state/lookups.ts";
import { endAttempt } from "./endings.ts";
import { runSeen } from "./progress.ts";
import { takeValues } from "./sources.ts";
import { enterPhase, waitFor, wake } from "./waiting.ts";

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
  const ref = action.watch?.ref === undefined ? "" : ` in ${action.watch.ref}`;
  return `a ${action.watch?.event ?? ""} run of ${action.workflow} on ${attempt.sha ?? ""}${ref}`;
}

export function wantedBy({ step: { action }, attempt }: Subject): WantedRun {
  const { event = "", ref, askingRunId } = action.watch ?? {};
  return { sha: attempt.sha ?? "", event, ref, askingRunId, defaultBranch: attempt.search?.defaultBranch };
}

/** A watch goes on looking while its run is held, since a maintainer may approve a newer run instead. */
export const isLookingForRun = ({ phase, runId, run }: FollowAttempt): boolean =>
  phase === "queued" ||
  phase === "searching" ||
  (phase === "tracking" && runId === null && run?.status === HELD_FOR_APPROVAL);

export function runSought(change: Change, subject: Subject, fact: FactOf<"run-sought">): RuleResult {
  const { step, attempt } = subject;
  const { workflow, defaultBranch, settleMs, run, hint, warning } = fact;
  if (!isLookingForRun(attempt)) return "the attempt has moved on";
  if (attempt.run && (!run || run.id === attempt.run.id)) return "its held run is still the best";
  if (attempt.phase === "queued") {
    attempt.search = { workflow, defaultBranch, since: change.now, settleMs };
    enterPhase(attempt, "searching", change.now);
    change.emit("watch.begun", step, `Looking for ${soughtBy(subject)}.`);
  }
  if (fact.isHistory) attempt.isHistory = true;
  if (run) {
    // A warning about a run that was followed before no longer applies.
    if (attempt.runId === null) attempt.choiceWarning = warning;
    return follow(change, subject, run);
  }

  addCandidates(change, attempt, fact.candidateIds ?? []);
  return waitFor(
    change,
    subject,
    hint === undefined ? null : { kind: "watched_run", run: soughtBy(subject), hint },
  );
}

/** A webhook shows one run, which is followed at once only if no other could be better. */
export function runOffered(change: Change, subject: Subject, run: RunSnapshot): RuleResult {
  const { attempt } = subject;
  const wanted = wantedBy(subject);
  if (!isLookingForRun(attempt) || attempt.by !== "watch" || run.id === attempt.run?.id)
    return "it is not looking for a run";
  if (run.workflowId !== attempt.search?.workflow.workflowId || !isCandidate(run, wanted))
    return "not the run that it is looking for";
  const isNewest = (attempt.search.candidateIds ?? []).every((id) => Number(id) < Number(run.id));
  if (isClearChoice(run, wanted) && isNewest && !attempt.run) {
    attempt.choiceWarning = undefined;
    return follow(change, subject, run);
  }

  addCandidates(change, attempt, [run.id]);
  wake(attempt, change.now);
  return change.markChanged();
}

/** News of the run that an attempt follows. A watch looks for another if its own was cancelled or skipped. */
export function followedRunChanged(change: Change, subject: Subject, seen: RunSnapshot): RuleResult {
  const { step, attempt } = subject;
  const { phase, runId, run } = attempt;
  const isWatched =
    phase === "tracking" && runId === null && run?.id === seen.id && seen.runAttempt >= run.start;
  if (!isWatched || seen.status !== "completed" || !isInconclusive(seen)) return runSeen(change, step, seen);

  disownFollowedRun(subject);
  addCandidates(change, attempt, [seen.id]);
  enterPhase(attempt, "searching", change.now);
  wake(attempt, change.now);
  return change.emit(
    "run.status",
    step,
    `Run ${seen.id} was ${seen.conclusion ?? ""}. Looking for one that takes its place.`,
  );
}

const MOST_CANDIDATES = 20;

function addCandidates(change: Change, { search }: FollowAttempt, ids: string[]): void {
  if (!search) return;
  const known = search.candidateIds ?? [];
  const newest = [...new Set([...known, ...ids])]
    .sort((a, b) => Number(b) - Number(a))
    .slice(0, MOST_CANDIDATES);
  if (newest.join() === known.join()) return;
  search.candidateIds = newest;
  change.markChanged();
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
