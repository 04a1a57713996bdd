// Someone can re-run a step's run on GitHub, or approve a held one. No verdict follows that, but it is at work.
import { noteLateSuccess } from "../attempt/successes.ts";
import { giveUpSeat, seatOf } from "../attempt/turns.ts";
import type { StepAttempt } from "../basics/attempts.ts";
import type { Change, Ruling } from "../basics/change.ts";
import type { RunSnapshot } from "../facts.ts";
import type { Attempt, Step, Task } from "../types.ts";
import { HELD_FOR_APPROVAL, strayOf } from "./strays.ts";

export function rerunSeen(change: Change, { step, attempt: hearer }: StepAttempt, seen: RunSnapshot): Ruling {
  if (hearer.run?.id !== seen.id) return "not this attempt's run";
  // Webhooks go to the attempt that started the run, although a retry may have been given it since.
  const attempt = step.attempts.findLast(({ run }) => run?.id === seen.id);
  if (!attempt?.ending || step.action.kind !== "dispatch" || seen.runAttempt <= (attempt.run?.attempt ?? 1))
    return "this is a re-run, not the attempt we started";
  const isOver =
    seen.status === "completed" && seen.conclusion !== null && seen.conclusion !== HELD_FOR_APPROVAL;
  if (awaitsApproval(change.task, attempt))
    return isOver ? approvedRunEnded(change, { step, attempt }, seen) : "the approved run has not ended";
  if (!mayBeRerun({ step, attempt })) return "no plain retry could run beside it";

  const known = step.rerun?.runId === seen.id ? step.rerun : { runAttempt: 0, isOver: true };
  const isNews =
    seen.runAttempt > known.runAttempt || (seen.runAttempt === known.runAttempt && isOver && !known.isOver);
  if (!isNews) return "already known";
  step.rerun = { runId: seen.id, runAttempt: seen.runAttempt, isOver };
  return change.keep();
}

/** Whether this is the step's last run, and failed. */
const mayBeRerun = ({ step, attempt }: StepAttempt) =>
  attempt.ending?.outcome !== "succeeded" && step.attempts.findLast(({ run }) => run !== null) === attempt;

const awaitsApproval = (task: Task, attempt: Attempt) =>
  attempt.run?.conclusion === HELD_FOR_APPROVAL ||
  strayOf(task, attempt, attempt.run?.id ?? "")?.state === "held";

/** Whether a later attempt of this ended attempt's run would change anything. */
export function mindsRerun(task: Task, subject: StepAttempt): boolean {
  const { step, attempt } = subject;
  if (!attempt.ending || !attempt.run || step.action.kind !== "dispatch") return false;
  return awaitsApproval(task, attempt) ? seatOf(subject) !== undefined : mayBeRerun(subject);
}

/** The turn is held for as long as the approved run goes on. */
function approvedRunEnded(change: Change, subject: StepAttempt, seen: RunSnapshot): Ruling {
  const { step, attempt } = subject;
  const seat = seatOf(subject);
  if (!seat) return "it holds no turn";
  noteLateSuccess(change, subject, seen);
  const others = change.task.strays.filter(
    ({ attemptId, runId }) => attemptId === attempt.id && runId !== seen.id,
  );
  if (others.some(({ state }) => state !== "ended")) return "another of its runs may be going";
  giveUpSeat(step, seat);
  return change.tell(
    "turn.released",
    step,
    `Run ${seen.id} was approved, and ended with ${seen.conclusion ?? ""}.`,
  );
}

/** Why a retry would run beside a re-run of this attempt's run, or null. */
export function rerunUnderWay({ rerun }: Step, { run }: Attempt): string | null {
  return rerun && !rerun.isOver && rerun.runId === run?.id && rerun.runAttempt > (run.attempt ?? 1)
    ? `run ${rerun.runId} is being re-run on GitHub. Follow it with "run_id", sync the task once it has ended`
    : null;
}
