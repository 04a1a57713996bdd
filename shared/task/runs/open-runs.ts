// An attempt can end while a run of it may still be going. These rules keep another run from starting beside that one.
import type { Attempt } from "../state/attempt.ts";
import type { FoundRun, Run } from "../state/run.ts";
import type { Seat, Step } from "../state/task.ts";
import { isFound, isLeftRunning, runsOwnedBy, runsStartedBy, unfoundRunOf } from "./ownership.ts";
import { rerunConclusionOf, tracksReruns } from "./starts.ts";

/** Why a retry could run beside an earlier run, and what to do about it. Null if it could not. */
export function riskOfRetry(step: Step): string | null {
  for (const attempt of attemptsSinceLastSend(step)) {
    const risks = runsOwnedBy(step, attempt).map((run) => riskFrom(step, run));
    if (isUnaccountedFor(step, attempt))
      risks.push("its dispatch may have started a run that was never found. Sync the task with repair");
    const risk = risks.find((text) => text !== null);
    if (risk) return risk;
  }
  return null;
}

function riskFrom(step: Step, run: FoundRun): string | null {
  const conclusion = rerunConclusionOf(step, run);
  if (run.state === "held" && conclusion === "success")
    return `run ${run.id} was approved on GitHub, and succeeded. Follow it with "run_id"`;
  if (run.state === "held" && !conclusion)
    return `run ${run.id} is held for approval on GitHub, and still runs if someone approves it. Approve it there`;
  if (isLeftRunning(run)) return `run ${run.id} has not been seen to end. Sync or cancel the task`;
  return conclusion === null
    ? `run ${run.id} is being re-run on GitHub. Follow it with "run_id", sync the task once it has ended`
    : null;
}

/** A seat is held until its attempt has ended, and none of the runs that it started can still be going. */
export function isSeatNeeded(step: Step, { attemptId }: Seat): boolean {
  const attempt = step.attempts.findLast(({ id }) => id === attemptId);
  if (!attempt?.ending || isUnaccountedFor(step, attempt)) return true;
  return runsStartedBy(step, attemptId).some((run) =>
    run.state === "held" ? !rerunConclusionOf(step, run) : run.state !== "closed",
  );
}

/** The attempt's runs whose end has not been seen, which a sync reads. */
export function openRunsOf(step: Step, attempt: Attempt): FoundRun[] {
  const isOpen = ({ state }: Run) =>
    state === "followed" ? attempt.phase === "tracking" : state !== "closed";
  return runsOwnedBy(step, attempt).filter(isOpen);
}

/** The ended runs whose re-run would hold back a retry, or whose approval would free a turn. A sync reads these too. */
export function runsToRecheck(step: Step): FoundRun[] {
  const recent = attemptsSinceLastSend(step).map(({ id }) => id);
  const matters = ({ owner, startedBy }: Run) =>
    recent.includes(owner ?? "") || step.seats?.some(({ attemptId }) => attemptId === startedBy);
  const ended = step.runs.filter(isFound).filter(({ state }) => state === "closed" || state === "held");
  return tracksReruns(step) ? ended.filter(matters) : [];
}

/** Ignore attempts before the last dispatch: whoever forced that retry accepted their risk. */
function attemptsSinceLastSend({ attempts }: Step): Attempt[] {
  const lastSent = attempts.findLastIndex(({ dispatch }) => dispatch);
  return attempts.slice(Math.max(0, lastSent));
}

/**
 * Whether a send may have started a run that was never found. A listing without the run is enough to allow a second
 * send, so it is enough here too, unless the sends are used up or a run has reported since.
 */
function isUnaccountedFor(step: Step, { id, dispatch }: Attempt): boolean {
  if (!dispatch || runsStartedBy(step, id).length > 0) return false;
  const hasReported = unfoundRunOf(step, id)?.starts.some(({ results }) => results) ?? false;
  const { sends, limits } = dispatch;
  return hasReported || sends.length >= limits.maxSends || sends.some(({ absentAt }) => absentAt === null);
}
