// Someone can re-run a step's run on GitHub, or approve a held one. No verdict follows that, but it is at work.
import type { Change, RuleResult } from "../changes/change.ts";
import type { RunSnapshot } from "../changes/facts.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Rerun } from "../state/run.ts";
import type { Step, Task } from "../state/task.ts";
import { isTakenOver, runsOf } from "./ownership.ts";
import { HELD_FOR_APPROVAL, strayOf } from "./strays.ts";

export function rerunSeen(change: Change, { step, attempt }: StepAttempt, seen: RunSnapshot): RuleResult {
  const { id: runId, runAttempt, headSha } = seen;
  if (!mindsReruns(step) || !runsOf(change.task, attempt).includes(runId))
    return "this is a re-run, not the attempt we started";

  const conclusion =
    seen.status === "completed" && seen.conclusion !== HELD_FOR_APPROVAL ? seen.conclusion : null;
  const known = rerunOf(step, runId);
  const hasEnded = runAttempt === known?.runAttempt && known.conclusion === null && conclusion !== null;
  if (runAttempt <= (known?.runAttempt ?? 1) && !hasEnded) return "already known";
  step.reruns = [
    ...(step.reruns ?? []).filter((other) => other !== known),
    { runId, runAttempt, headSha, conclusion },
  ];
  return change.markChanged();
}

/** Once a step has succeeded and given up its turn, only force starts it again. */
export const mindsReruns = ({ action, attempts, seats }: Step): boolean =>
  action.kind === "dispatch" && (attempts.at(-1)?.ending?.outcome !== "succeeded" || seats !== undefined);

const rerunOf = ({ reruns }: Step, runId: string) => reruns?.find((rerun) => rerun.runId === runId);

/** The re-run of this run that came after every attempt of it that the step has followed. */
export function unfollowedRerun(step: Step, runId: string): Rerun | undefined {
  const rerun = rerunOf(step, runId);
  const isFollowed = step.attempts.some(
    ({ run }) => run?.id === runId && (run.attempt ?? 1) >= (rerun?.runAttempt ?? 1),
  );
  return isFollowed ? undefined : rerun;
}

/** The first attempt of a run that has not been seen to end. */
export function earliestAtWork(task: Task, step: Step, runId: string): number {
  const rerun = rerunOf(step, runId);
  const heardOf = rerun ? rerun.runAttempt + (rerun.conclusion === null ? 0 : 1) : 1;
  const followed = step.attempts.map((attempt) => {
    const { run, ending } = attempt;
    if (run?.id !== runId) return 1;
    const state = strayOf(task, attempt, runId)?.state;
    // A stray also ends when a later attempt is given its run.
    const wasSeenToEnd = state === "ended" && !isTakenOver(task, { step, attempt });
    const isOver = run.conclusion !== null || state === "held" || wasSeenToEnd;
    return (run.attempt ?? 1) + (ending && isOver ? 1 : 0);
  });
  return Math.max(heardOf, ...followed);
}
