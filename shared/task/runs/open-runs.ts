// What ended attempts leave open: the runs that another attempt could end up running beside.
import type { StepAttempt } from "../state/lookups.ts";
import type { Rerun } from "../state/run.ts";
import type { Attempt, Seat, Step, Stray, Task } from "../state/task.ts";
import { holdersOf, isTakenOver, runsOf, unfoundRunOf } from "./ownership.ts";
import { mindsReruns, unfollowedRerun } from "./reruns.ts";
import { HELD_FOR_APPROVAL } from "./strays.ts";

/** Why a retry could run beside an earlier run and what to do about it, or null if it could not. */
export function riskOfRetry(task: Task, step: Step): string | null {
  for (const attempt of sinceLastSend(step)) {
    for (const held of heldRunsOf(task, { step, attempt })) {
      const conclusion = unfollowedRerun(step, held)?.conclusion;
      if (conclusion === "success")
        return `run ${held} was approved on GitHub, and succeeded. Follow it with "run_id"`;
      if (!conclusion)
        return `run ${held} is held for approval on GitHub, and still runs if someone approves it. Approve it there`;
    }
    const rerun = runsOf(task, attempt).find((runId) => unfollowedRerun(step, runId)?.conclusion === null);
    const doubt =
      unfinishedRunOf(task, { step, attempt }) ??
      (rerun &&
        `run ${rerun} is being re-run on GitHub. Follow it with "run_id", sync the task once it has ended`);
    if (doubt) return doubt;
  }
  return null;
}

/** Null while a run that the seat is held for may be going. Then, those of them that had to be approved first. */
export function runsOverFor(task: Task, step: Step, seat: Seat): { attempt: Attempt; rerun: Rerun }[] | null {
  const approved = [];
  for (const attempt of holdersOf(task, step, seat)) {
    if (!attempt.ending || unfinishedRunOf(task, { step, attempt }) !== null) return null;
    for (const runId of heldRunsOf(task, { step, attempt })) {
      const rerun = unfollowedRerun(step, runId);
      if (!rerun?.conclusion) return null;
      approved.push({ attempt, rerun });
    }
  }
  return approved;
}

/** The ended runs whose re-run would hold a retry back, or whose approval would free a turn. */
export function runsToRecheck(task: Task, step: Step): { attemptId: string; runId: string }[] {
  if (!mindsReruns(step)) return [];
  const holders = (step.seats ?? []).flatMap((seat) => holdersOf(task, step, seat));
  return [...new Set([...sinceLastSend(step), ...holders])]
    .filter(({ ending }) => ending)
    .flatMap((attempt) => runsOf(task, attempt).map((runId) => ({ attemptId: attempt.id, runId })))
    .filter(({ runId }) => !task.strays.some((stray) => stray.runId === runId && isGoing(stray)));
}

/** A forced retry has answered for whatever came before its own send. */
function sinceLastSend({ attempts }: Step): Attempt[] {
  return attempts.slice(
    Math.max(
      0,
      attempts.findLastIndex(({ dispatch }) => dispatch?.sends.length),
    ),
  );
}

const isGoing = ({ state }: Stray) => state === "watched" || state === "unwatched";

function heldRunsOf(task: Task, subject: StepAttempt): string[] {
  const { id, run } = subject.attempt;
  const strays = task.strays.filter(({ attemptId, state }) => attemptId === id && state === "held");
  const isHeld = run?.conclusion === HELD_FOR_APPROVAL && !isTakenOver(task, subject);
  return [...(isHeld ? [run.id] : []), ...strays.map(({ runId }) => runId)];
}

function unfinishedRunOf(task: Task, subject: StepAttempt): string | null {
  const { step, attempt } = subject;
  const going = task.strays.find((stray) => stray.attemptId === attempt.id && isGoing(stray));
  if (going) return `run ${going.runId} has not been seen to end. Sync or cancel the task`;
  const { dispatch, follows } = attempt;
  if (!dispatch || follows || runsOf(task, attempt).length > 0 || isTakenOver(task, subject)) return null;
  // Evidence of absence is as good for a retry as for a second send, unless those are used up, or the run has spoken since.
  const isShownAbsent =
    dispatch.sends.every(({ absentAt }) => absentAt !== null) &&
    dispatch.sends.length < dispatch.limits.maxSends &&
    !step.lateReports?.some(({ runId }) => runId === unfoundRunOf(attempt));
  return isShownAbsent
    ? null
    : "its dispatch may have started a run that was never found. Sync the task with repair";
}
