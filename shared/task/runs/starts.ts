// Someone can re-run a step's run on GitHub, or approve a held one, and a run can report after its attempt has ended.
// No verdict waits for any of that. It is kept for each start of the run, since a retry may yet be given that run.
import type { Change, RuleResult } from "../changes/change.ts";
import type { Report, RunSnapshot } from "../changes/facts.ts";
import type { Attempt } from "../state/attempt.ts";
import { LIMITS } from "../state/limits.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Results, Run, RunStart } from "../state/run.ts";
import type { Step } from "../state/task.ts";
import {
  entryFor,
  HELD_FOR_APPROVAL,
  ownerOf,
  starterOf,
  unfoundEntryFor,
  unfoundRunOf,
} from "./ownership.ts";
import { fitsLimit, isFailing, mergeResults, reportedOutputsIn, withoutMessage } from "./results.ts";

export function startOf(run: Run, number: number): RunStart {
  const known = run.starts.find((start) => start.number === number);
  if (known) return known;
  const start = { number };
  run.starts = [...run.starts, start].sort((a, b) => a.number - b.number);
  return start;
}

const latestSeenStart = ({ starts }: Run) => starts.findLast(({ seen }) => seen);

/** The number of the start that a run's owner follows, or last followed. */
export const followedStartOf = ({ run }: Attempt, { id }: Run): number => (run?.id === id ? run.start : 1);

/** Once a step has succeeded and given up its turn, only force starts it again, so re-runs no longer matter. */
export const tracksReruns = ({ action, attempts, seats }: Step): boolean =>
  action.kind === "dispatch" && (attempts.at(-1)?.ending?.outcome !== "succeeded" || seats !== undefined);

export function rerunSeen(change: Change, step: Step, run: Run, seen: RunSnapshot): RuleResult {
  if (!tracksReruns(step)) return "this is a re-run, not the start that was followed";
  const hasEnded = seen.status === "completed" && seen.conclusion !== HELD_FOR_APPROVAL;
  const conclusion = hasEnded ? seen.conclusion : null;
  const known = latestSeenStart(run);
  const hasJustEnded =
    seen.runAttempt === known?.number && known.seen?.conclusion === null && conclusion !== null;
  if (seen.runAttempt <= (known?.number ?? 1) && !hasJustEnded) return "already known";
  startOf(run, seen.runAttempt).seen = { headSha: seen.headSha, conclusion };
  return change.markChanged();
}

/** The run's latest start, if that came after the one that its owner followed. */
export function unfollowedRerun(step: Step, run: Run): RunStart | undefined {
  const [latest, owner] = [latestSeenStart(run), ownerOf(step, run)];
  return latest && owner && latest.number > followedStartOf(owner.attempt, run) ? latest : undefined;
}

/** How that re-run ended. Null while it is going or held for approval, and undefined if there is none. */
export function rerunConclusionOf(step: Step, run: Run): string | null | undefined {
  const conclusion = unfollowedRerun(step, run)?.seen?.conclusion;
  return conclusion === HELD_FOR_APPROVAL ? null : conclusion;
}

/** The number of the first start that has not been seen to end. */
export function firstUnfinishedStart(run: Run): number {
  const { number = 1, seen } = latestSeenStart(run) ?? {};
  return seen?.conclusion ? number + 1 : number;
}

/** Keeps a report that no attempt is listening for. */
export function keepLateReport(change: Change, { step, attempt }: StepAttempt, report: Report): RuleResult {
  const { runAttempt = 1, status } = report;
  const runId = report.runId ?? attempt.run?.id;
  const isThisRun = (run: Run) =>
    runId === undefined ? run === unfoundRunOf(step, attempt.id) : run.id === runId;
  const kept = step.runs.find(isThisRun)?.starts.find(({ number }) => number === runAttempt);
  const allKept = step.runs.flatMap(({ starts }) => starts.filter(({ results }) => results));
  if (!kept?.results && allKept.length >= LIMITS.lateReports) return "too many runs have reported";

  const run = runId === undefined ? unfoundEntryFor(step, attempt.id) : entryFor(step, runId);
  const fits = fitsLimit(mergeResults(lateResultsOf(change, step, run, runAttempt), report.results));
  if (!fits && !isFailing(status))
    return { code: "limit_reached", detail: "Together, a run's reported results may be at most 256 KiB." };

  const start = startOf(run, runAttempt);
  const known = start.results ? change.open(start.results) : {};
  const merged = mergeResults(known, start.failure ? withoutMessage(report.results) : report.results);
  start.results = change.put(fits ? merged : known);
  if (isFailing(status)) start.failure ??= { status, message: null };
  return change.markChanged();
}

/**
 * A report need not name its run. Those of an attempt that had found no run are taken to be from the run that it
 * started.
 */
function reportingStartsOf(step: Step, run: Run): RunStart[] {
  const starter = run.id === null ? undefined : starterOf(step, run.id);
  const unnamed = starter?.run === null ? unfoundRunOf(step, starter.id)?.starts : undefined;
  return [...(unnamed ?? []), ...run.starts].sort((a, b) => a.number - b.number);
}

export function failureReportedBy(step: Step, run: Run, startNumber: number): RunStart["failure"] {
  return reportingStartsOf(step, run).find(({ number, failure }) => number === startNumber && failure)
    ?.failure;
}

/**
 * The late results that count for one start of a run. Jobs that are not re-run keep their outputs, so those of earlier
 * starts count too, from start `since` on.
 */
export function lateResultsOf(change: Change, step: Step, run: Run, startNumber: number, since = 1): Results {
  return reportingStartsOf(step, run)
    .filter(({ number }) => number >= since && number <= startNumber)
    .map(({ number, results }) => {
      const reported = results ? change.open(results) : {};
      return number < startNumber ? reportedOutputsIn(reported) : reported;
    })
    .reduce(mergeResults, {});
}
