// Never the wrong run. Evidence that a run came from an attempt's dispatch differs in strength, and can come in any order.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf, Report } from "../changes/facts.ts";
import { fitsRoute } from "../runs/matching.ts";
import {
  addExtraRun,
  disownFollowedRun,
  findRun,
  followRun,
  runsStartedBy,
  unfoundRunOf,
} from "../runs/ownership.ts";
import { isFailing } from "../runs/results.ts";
import { keepLateReport } from "../runs/starts.ts";
import type { DispatchAttempt, MatchedBy } from "../state/attempt.ts";
import { markersIn } from "../state/ids.ts";
import type { StepAttempt } from "../state/lookups.ts";
import { runSeen } from "./progress.ts";
import { enterPhase } from "./waiting.ts";

type Subject = StepAttempt<DispatchAttempt>;

/** From the weakest to the strongest. */
const EVIDENCE = {
  time_window: "by inference, as the only run that fits",
  marker: "by the marker in its title",
  callback: "from the workflow's own report",
  dispatch: "from GitHub's reply to the dispatch",
};

const strengthOf = (matchedBy: MatchedBy) => Object.keys(EVIDENCE).indexOf(matchedBy);

/** Whether the attempt already has another run, which a report or a guard cannot displace. */
export const hasOtherRun = ({ run }: DispatchAttempt, runId: string): boolean =>
  run !== null && run.id !== runId && run.matchedBy !== "time_window";

/** Learns that a run came from this attempt's dispatch, and decides whether it is the one to follow. */
export function adoptRun(
  change: Change,
  subject: Subject,
  id: string,
  matchedBy: keyof typeof EVIDENCE,
): RuleResult {
  const { step, attempt } = subject;
  const { run, dispatch } = attempt;
  if (dispatch === null) return "nothing was sent for this attempt";

  const isStronger = run !== null && strengthOf(matchedBy) > strengthOf(run.matchedBy);
  if (run?.id === id && isStronger && attempt.phase !== "ended") {
    run.matchedBy = matchedBy;
    return change.emit("run.confirmed", step, `Run ${id} is confirmed ${EVIDENCE[matchedBy]}.`);
  }
  if (findRun(step, id)) return "already known";

  // A single send starts one run, so stronger evidence exposes a copied marker. But a run whose guard has been told to
  // continue is followed, whatever is learned later.
  const overrules =
    isStronger &&
    attempt.grantedTo === undefined &&
    (run.matchedBy === "time_window" || dispatch.sends.length === 1);
  if (attempt.phase !== "ended" && (run === null || overrules)) {
    followRun(change, subject, { id, start: 1, matchedBy });
    enterPhase(attempt, "tracking", change.now);
    const replaces = run ? ` It replaces run ${run.id}.` : "";
    return change.emit("run.found", step, `Run ${id} is known ${EVIDENCE[matchedBy]}.${replaces}`);
  }
  return matchedBy === "time_window" ? "an inference overrules nothing" : recordExtraRun(change, subject, id);
}

/** A run of ours that the attempt does not follow: a twin, or one that was found after the attempt gave up. */
function recordExtraRun(change: Change, subject: Subject, runId: string): RuleResult {
  const { step, attempt } = subject;
  const proved = runsStartedBy(step, attempt.id).filter(({ wasGiven }) => !wasGiven);
  if (proved.length >= (attempt.dispatch?.sends.length ?? 0)) return "every send already has its run";

  const isTwin = proved.length > 0;
  const wasRetried = step.intent.is === "requested" || step.attempts.at(-1) !== attempt;
  const asked = [attempt.cancel, unfoundRunOf(step, attempt.id)?.cancel?.kind];
  const isUnwanted = isTwin || wasRetried || asked.some(Boolean);
  addExtraRun(change, subject, runId, asked.includes("force") ? "force" : isUnwanted ? "plain" : null);
  if (isTwin) return change.emit("run.twin", step, `Run ${runId} is a twin, and will be cancelled.`);
  const fate = isUnwanted ? "will be cancelled" : "is left alone";
  return change.emit("run.late", step, `Run ${runId} turned up after its attempt ended, and ${fate}.`);
}

export function runFound(
  change: Change,
  subject: Subject,
  { run, matchedBy }: FactOf<"run-found">,
): RuleResult {
  const { step, attempt } = subject;
  if (!attempt.dispatch) return "nothing was sent for this attempt";
  if (!fitsRoute(run, attempt.dispatch.route))
    return "not a dispatch run of this repository, workflow and ref";
  if (matchedBy === "marker" && !markersIn(run.title).includes(attempt.id))
    return "the title lacks the marker";
  if (matchedBy === "time_window" && attempt.phase !== "searching") return "the attempt has moved on";
  const result = adoptRun(change, subject, run.id, matchedBy);
  runSeen(change, step, run);
  return result;
}

/** A second run has reported or asked its guard. If it reported a failure, a retry that is given that run must know. */
export function twinReported(change: Change, subject: Subject, runId: string, report?: Report): RuleResult {
  const { step, attempt } = subject;
  if (attempt.run === null || attempt.run.id === runId) return "not a twin";
  if (report && isFailing(report.status)) keepLateReport(change, subject, { ...report, results: {} });
  return findRun(step, runId) ? "already known" : recordExtraRun(change, subject, runId);
}

/** Another attempt has proved that a run which this one only inferred is its own. */
export function inferenceWithdrawn(
  change: Change,
  subject: Subject,
  { runId, isSeatTaken }: FactOf<"inference-withdrawn">,
): RuleResult {
  const { step, attempt } = subject;
  if (attempt.phase === "ended") return "the attempt has ended";
  if (attempt.run?.id !== runId || attempt.run.matchedBy !== "time_window") return "not an inferred run";
  disownFollowedRun(subject);
  // It then searches beside the dispatch that has the seat, and neither infers a run that the other could own.
  if (isSeatTaken && attempt.dispatch) attempt.dispatch.route.oneAtATime = false;
  enterPhase(attempt, "searching", change.now);
  return change.emit(
    "run.withdrawn",
    step,
    `Run ${runId} proved to be another attempt's. The search goes on.`,
  );
}

export function ambiguitySeen(change: Change, { step, attempt }: Subject): RuleResult {
  if (attempt.phase !== "searching" || !attempt.dispatch) return "the attempt has moved on";
  if (attempt.dispatch.ambiguous) return "already known";
  attempt.dispatch.ambiguous = true;
  return change.emit("run.ambiguous", step, "GitHub lists runs that could be ours, but none for certain.");
}
