// Someone can re-run a step's run on GitHub, or approve a held one. No verdict follows that, but it is at work.
import type { StepAttempt } from "../basics/attempts.ts";
import type { Change, Ruling } from "../basics/change.ts";
import type { RunSnapshot } from "../facts.ts";
import type { Step } from "../types.ts";
import { runsOf } from "./own-runs.ts";
import { HELD_FOR_APPROVAL } from "./strays.ts";
import type { Rerun } from "./types.ts";

export function rerunSeen(change: Change, { step, attempt }: StepAttempt, seen: RunSnapshot): Ruling {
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
  return change.keep();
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

/** The attempt of this attempt's run that can be at work now, if that is known not to be its first. */
export function rerunSpeaking({ step, attempt: { run } }: StepAttempt): number | null {
  if (!run) return null;
  const rerun = rerunOf(step, run.id);
  const heardOf = rerun ? [rerun.runAttempt + (rerun.conclusion === null ? 0 : 1)] : [];
  const followed = step.attempts.flatMap(({ run: other, ending }) =>
    other?.id === run.id ? (other.attempt ?? 1) + (ending && other.conclusion !== null ? 1 : 0) : [],
  );
  const latest = Math.max(...heardOf, ...followed);
  return latest > 1 ? latest : null;
}
