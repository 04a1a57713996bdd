// Taking, losing and handing on the turn in a target's concurrency group.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { isSeatNeeded } from "../runs/open-runs.ts";
import { runsStartedBy } from "../runs/ownership.ts";
import { unfollowedRerun } from "../runs/starts.ts";
import type { DispatchAttempt } from "../state/attempt.ts";
import { activeSince, type StepAttempt } from "../state/lookups.ts";
import type { Step } from "../state/task.ts";
import { giveUpSeat, needsSeat, orderOf, seatOf } from "../steps/turns.ts";
import { endAttempt } from "./endings.ts";
import { recordLateSuccess } from "./successes.ts";
import { enterPhase } from "./waiting.ts";

/** The store refuses this change unless the seat is free and the attempt is near enough to the front of the line. */
export function turnTaken(change: Change, subject: StepAttempt, { seat }: FactOf<"turn-taken">): RuleResult {
  const { step, attempt } = subject;
  const order = orderOf(step);
  if (!order || !needsSeat(subject)) return "it is not waiting for a turn";
  if (seat >= order.limit) return "the group has no such seat";
  step.seats = [...(step.seats ?? []), { attemptId: attempt.id, group: order.group, number: seat }];
  enterPhase(attempt, "queued", attempt.dueAt);
  return change.emitIfRoom("turn.taken", step, `It has its turn in group ${order.group}.`);
}

/** An operator takes the turn from an attempt whose run may still be going. */
export function turnReleased(change: Change, subject: StepAttempt): RuleResult {
  const seat = seatOf(subject);
  if (!seat || activeSince(subject.attempt) === undefined) return "it holds no turn for a run";
  giveUpSeat(subject.step, seat);
  const message = `Its turn in group ${seat.group} was released, though its run may go on.`;
  return change.emit("turn.released", subject.step, message);
}

export function compared(
  change: Change,
  attempt: DispatchAttempt,
  { isFit }: FactOf<"compared">,
): RuleResult {
  if (attempt.phase !== "queued") return "it is no longer waiting";
  attempt.isFit = isFit;
  return change.markChanged();
}

export function superseded(
  change: Change,
  subject: StepAttempt,
  { byTaskId }: FactOf<"superseded">,
): RuleResult {
  if (!needsSeat(subject) || subject.attempt.dispatch) return "it is no longer waiting";
  const message = `Nothing was sent: task ${byTaskId} asked for the same target later, and goes in its place.`;
  return endAttempt(change, subject, "cancelled", [{ code: "superseded", message }]);
}

export function freeSeats(change: Change, step: Step): void {
  for (const seat of (step.seats ?? []).filter((held) => !isSeatNeeded(step, held))) {
    for (const run of runsStartedBy(step, seat.attemptId).filter(({ state }) => state === "held")) {
      const approved = unfollowedRerun(step, run);
      if (approved) recordLateSuccess(change, step, run, approved);
      const message = `Run ${run.id} was approved, and ended with ${approved?.seen?.conclusion ?? ""}.`;
      change.emit("turn.released", step, message);
    }
    giveUpSeat(step, seat);
  }
}
