import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { keepLateReport } from "../runs/late-reports.ts";
import { fitsRoute } from "../runs/matching.ts";
import { isFailing } from "../runs/ownership.ts";
import { addStray, findStray } from "../runs/strays.ts";
import { markersIn } from "../state/ids.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { MatchedBy, Run } from "../state/run.ts";
import type { CancelState } from "../state/task.ts";
import { enterPhase } from "./phases.ts";
import { runSeen } from "./progress.ts";

type OwnRun = Exclude<MatchedBy, "watch" | "request">;

const CERTAINTY: Record<MatchedBy, number> = {
  time_window: 0,
  marker: 1,
  callback: 2,
  dispatch: 3,
  watch: 3,
  request: 3,
};

const HOW: Record<OwnRun, string> = {
  dispatch: "from GitHub's reply to the dispatch",
  callback: "from the workflow's own report",
  marker: "by the marker in its title",
  time_window: "by inference, as the only run that fits",
};

/** Learns that a run came from this attempt's dispatch, and decides whether it is the one to follow. */
export function adoptRun(change: Change, subject: StepAttempt, runId: string, matchedBy: OwnRun): RuleResult {
  const { step, attempt } = subject;
  const { run, dispatch } = attempt;
  if (dispatch === null || attempt.follows) return "nothing was sent for this attempt";
  if (findStray(change.task, runId)) return "already recorded as a stray";

  const moreCertain = run !== null && CERTAINTY[matchedBy] > CERTAINTY[run.matchedBy];
  if (run?.id === runId) {
    if (!moreCertain || attempt.phase === "ended") return "already known";
    run.matchedBy = matchedBy;
    return change.emit("run.confirmed", step, `Run ${runId} is confirmed ${HOW[matchedBy]}.`);
  }

  // After a single send there is one run of ours, so GitHub's reply exposes a copied marker.
  // But a run that has been told to go on is followed, whatever is learned later.
  const overrules =
    moreCertain &&
    attempt.grantedTo === undefined &&
    (run.matchedBy === "time_window" || dispatch.sends.length === 1);
  if (attempt.phase !== "ended" && (run === null || overrules)) {
    const knownAt = change.now;
    attempt.run = newRun(runId, matchedBy, knownAt);
    attempt.cancel = owedAgain(attempt.cancel);
    attempt.cancelsRefused = 0;
    enterPhase(attempt, "tracking", knownAt);
    const replaces = run ? ` It replaces run ${run.id}.` : "";
    return change.emit("run.found", step, `Run ${runId} is known ${HOW[matchedBy]}.${replaces}`);
  }
  return matchedBy === "time_window"
    ? "an inference overrules nothing"
    : recordExtraRun(change, subject, runId);
}

export function newRun(id: string, matchedBy: MatchedBy, knownAt: number): Run {
  return {
    id,
    matchedBy,
    knownAt,
    startedAt: null,
    status: null,
    conclusion: null,
    headSha: null,
    updatedAt: 0,
    early: null,
  };
}

/** A cancel that went to one run is still owed to the next. */
function owedAgain(cancel: CancelState): CancelState {
  return cancel === "sent" ? "wanted" : cancel === "force-sent" ? "force-wanted" : cancel;
}

/** A run of ours that the attempt does not follow: a twin, or one found after the attempt gave up. */
function recordExtraRun(change: Change, { step, attempt }: StepAttempt, runId: string): RuleResult {
  const { task } = change;
  const strays = task.strays.filter(({ attemptId }) => attemptId === attempt.id);
  const known = new Set([...strays.map((stray) => stray.runId), ...(attempt.run ? [attempt.run.id] : [])]);
  if (known.size >= (attempt.dispatch?.sends.length ?? 0)) return "every send already has its run";

  const superseded = step.intent.is === "armed" || step.attempts.at(-1) !== attempt;
  const lookout = task.lookouts.find(({ attemptId }) => attemptId === attempt.id);
  const asked = [owedAgain(attempt.cancel), lookout?.cancel];
  const forced = asked.includes("force-wanted");
  const unwanted = known.size > 0 || superseded || forced || asked.includes("wanted");
  addStray(change, attempt, runId, forced ? "force-wanted" : unwanted ? "wanted" : "no");
  if (known.size > 0) return change.emit("run.twin", step, `Run ${runId} is a twin, and will be cancelled.`);
  const fate = unwanted ? "will be cancelled" : "is left alone";
  return change.emit("run.late", step, `Run ${runId} turned up after its attempt ended, and ${fate}.`);
}

export function runFound(
  change: Change,
  subject: StepAttempt,
  { run, matchedBy }: FactOf<"run-found">,
): RuleResult {
  const { attempt } = subject;
  if (!attempt.dispatch || attempt.follows) return "nothing was sent for this attempt";
  if (!fitsRoute(run, attempt.dispatch.route))
    return "not a dispatch run of this repository, workflow and ref";
  if (matchedBy === "marker" && !markersIn(run.title).includes(attempt.id))
    return "the title lacks the marker";
  if (matchedBy === "time_window" && attempt.phase !== "searching") return "the attempt has moved on";
  const result = adoptRun(change, subject, run.id, matchedBy);
  runSeen(change, subject, run);
  return result;
}

export function twinReported(
  change: Change,
  subject: StepAttempt,
  { runId, report }: Pick<FactOf<"twin-reported">, "runId" | "report">,
): RuleResult {
  if (subject.attempt.run === null || subject.attempt.run.id === runId) return "not a twin";
  if (report && isFailing(report.status)) keepLateReport(change, subject, { ...report, results: {} });
  return findStray(change.task, runId) ? "already known" : recordExtraRun(change, subject, runId);
}

/** Another attempt has proved that a run we only inferred is its own. */
export function inferenceWithdrawn(
  change: Change,
  { step, attempt }: StepAttempt,
  { runId, isSeatTaken }: FactOf<"inference-withdrawn">,
): RuleResult {
  if (attempt.phase === "ended") return "the attempt has ended";
  if (attempt.run?.id !== runId || attempt.run.matchedBy !== "time_window") return "not an inferred run";
  attempt.run = null;
  // It searches beside that dispatch, and neither infers a run that the other could own.
  if (isSeatTaken && attempt.dispatch) attempt.dispatch.route.oneAtATime = false;
  enterPhase(attempt, "searching", change.now);
  return change.emit(
    "run.withdrawn",
    step,
    `Run ${runId} proved to be another attempt's. The search goes on.`,
  );
}

export function ambiguitySeen(change: Change, { step, attempt }: StepAttempt): RuleResult {
  if (attempt.phase !== "searching" || !attempt.dispatch) return "the attempt has moved on";
  if (attempt.dispatch.ambiguous) return "already known";
  attempt.dispatch.ambiguous = true;
  return change.emit("run.ambiguous", step, "GitHub lists runs that could be ours, but none for certain.");
}
