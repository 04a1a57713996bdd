import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { runsOverFor } from "../runs/open-runs.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Seat, Step, Task } from "../state/task.ts";
import { needsSeat, orderOf, seatOf } from "../steps/turns.ts";
import { endAttempt } from "./endings.ts";
import { enterPhase } from "./phases.ts";
import { noteLateSuccess } from "./successes.ts";
import { waitFor } from "./waiting.ts";

// An attempt of a target: its turn in a concurrency group, and an operator's pause.

export function turnAwaited(change: Change, subject: StepAttempt, fact: FactOf<"turn-awaited">): RuleResult {
  const { step, attempt } = subject;
  if (!needsSeat(subject)) return "it is not waiting for a turn";
  const holder = fact.isHeldForLostRun
    ? "; the turn is held for a run that may still be going or be approved, until it ends or until an operator releases it"
    : "";
  const reason = `its turn in group ${orderOf(step)?.group ?? ""}, at place ${fact.place} in line${holder}`;
  if (attempt.heldBy === reason) return "already known";
  if (attempt.wait?.for === "turn") {
    attempt.heldBy = reason;
    return change.markChanged();
  }
  waitFor(change, subject, reason);
  attempt.wait = { for: "turn", since: change.now };
  return null;
}

/** The commit refuses this unless the seat is free and the attempt is near enough to the front. */
export function turnTaken(change: Change, subject: StepAttempt, { seat }: FactOf<"turn-taken">): RuleResult {
  const { step, attempt } = subject;
  const order = orderOf(step);
  if (!order || !needsSeat(subject)) return "it is not waiting for a turn";
  if (seat >= order.limit) return "the group has no such seat";
  step.seats = [...(step.seats ?? []), { attemptId: attempt.id, group: order.group, number: seat }];
  enterPhase(attempt, "queued", attempt.dueAt);
  return change.emitIfRoom("turn.taken", step, `It has its turn in group ${order.group}.`);
}

export function turnReleased(change: Change, subject: StepAttempt): RuleResult {
  const seat = seatOf(subject);
  if (!seat || subject.attempt.dispatch === null) return "it holds no turn for a run";
  giveUpSeat(subject.step, seat);
  return change.emit(
    "turn.released",
    subject.step,
    `Its turn in group ${seat.group} was released, though its run may go on.`,
  );
}

export function compared(
  change: Change,
  { attempt }: StepAttempt,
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
  if (!needsSeat(subject) || subject.attempt.dispatch !== null) return "it is no longer waiting";
  const message = `Nothing was sent: task ${byTaskId} asked for the same target later, and goes in its place.`;
  return endAttempt(change, subject, "cancelled", [{ code: "superseded", message }]);
}

/** It keeps its place in line, but not a seat that the group's other targets could use. */
export function targetPaused(
  change: Change,
  subject: StepAttempt,
  { reason }: FactOf<"target-paused">,
): RuleResult {
  const { step, attempt } = subject;
  if (attempt.phase !== "queued" || step.action.kind === "slack") return "the attempt has moved on";
  const seat = attempt.dispatch === null && seatOf(subject);
  if (seat) giveUpSeat(step, seat);
  const result = waitFor(change, subject, `target ${step.action.target ?? ""} to be resumed (${reason})`);
  attempt.wait ??= { for: "resume", since: change.now };
  attempt.trouble = null;
  return result;
}

/** A turn is handed on only when no run of its attempt can still be going. */
export function freeSeats(change: Change, step: Step): void {
  for (const seat of step.seats ?? []) {
    const approved = runsOverFor(change.task, step, seat);
    if (approved === null) continue;
    for (const { attempt, rerun } of approved) {
      noteLateSuccess(change, { step, attempt }, rerun);
      change.emit(
        "turn.released",
        step,
        `Run ${rerun.runId} was approved, and ended with ${rerun.conclusion ?? ""}.`,
      );
    }
    giveUpSeat(step, seat);
  }
}

function giveUpSeat(step: Step, seat: Seat): void {
  step.seats = step.seats?.filter((other) => other !== seat);
  if (step.seats?.length === 0) delete step.seats;
}

export const holdsTurn = ({ steps }: Task): boolean => steps.some(({ seats }) => seats !== undefined);
