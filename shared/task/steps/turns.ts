// Only a few attempts may use a concurrency group, a Slack workspace or an unmarked workflow at once. They wait in a
// line for a seat. This file derives each attempt's line and seat. The store keeps the lines in order, and refuses a
// change that takes a seat out of turn.
import { isDisplayName } from "../../schemas/github-names.ts";
import { holderOf } from "../runs/ownership.ts";
import { shortestRef, workflowAtRef } from "../state/ids.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Order, PlannedWorkflow, Seat, Step, Task } from "../state/task.ts";
import { WAITS } from "../state/waits.ts";

export interface Turn {
  attemptId: string;
  /** The index in which it has a place, from when it is queued until it no longer needs the turn. */
  line: string;
  /** The claim that it holds once its turn has come. Only the first `seats` in line may take one. */
  seat: string | null;
  seats: number;
}

/** One way to name a workflow and a ref. */
export type Spelling = Pick<PlannedWorkflow, "repository" | "workflow" | "ref">;

/** Each spelling of a workflow has a line, and another for dry runs. They share one seat, so the worker merges them. */
export const workflowLine = ({ repository, workflow, ref }: Spelling, dryRun: boolean): string =>
  `workflow-turns:${repository}:${isDisplayName(workflow) ? workflow.toLowerCase() : workflow}:${shortestRef(ref ?? "")}:${dryRun ? "dry" : ""}`;

export const groupLine = (group: string): string => `group-turns:${group}`;
export const groupSeat = (group: string, number: number): string => `group:${group}:${number}`;

export const orderOf = ({ action }: Step): Order | undefined =>
  action.kind === "dispatch" ? action.order : undefined;

export const seatOf = ({ step, attempt }: StepAttempt): Seat | undefined =>
  step.seats?.find((seat) => holderOf(step, seat) === attempt.id);

export const holdsTurn = ({ steps }: Task): boolean => steps.some(({ seats }) => seats !== undefined);

export function giveUpSeat(step: Step, seat: Seat): void {
  step.seats = step.seats?.filter((other) => other !== seat);
  if (step.seats?.length === 0) delete step.seats;
}

/** Whether it must get its group's turn before it can be sent. */
export const needsSeat = ({ step, attempt }: StepAttempt): boolean =>
  attempt.kind === "dispatch" &&
  attempt.phase === "queued" &&
  orderOf(step) !== undefined &&
  !seatOf({ step, attempt });

export function turnsOf(step: Step, dryRun: boolean): Turn[] {
  const seats = orderOf(step)?.limit ?? 1;
  const held = (step.seats ?? []).map(({ attemptId, group, number }) => {
    return { attemptId, line: groupLine(group), seat: groupSeat(group, number), seats };
  });
  const attempt = step.attempts.at(-1);
  const current = attempt && attempt.phase !== "ended" && currentTurn({ step, attempt }, dryRun);
  return current ? [...held, current] : held;
}

/** An attempt waits in one line at a time. Otherwise one that lacks its group's turn would hold up its workflow. */
function currentTurn(subject: StepAttempt, dryRun: boolean): Turn | null {
  const { step, attempt } = subject;
  const { id: attemptId, phase, dispatch } = attempt;
  const places = attempt.waits.map(({ kind }) => WAITS[kind].place);
  if (places.includes("none")) return null;
  const order = orderOf(step);
  if (order && needsSeat(subject))
    return { attemptId, line: groupLine(order.group), seat: null, seats: order.limit };
  if (places.includes("passed")) return null;

  if (step.action.kind === "slack") {
    const { workspace } = step.action;
    const seat = phase === "applying" ? `slack:${workspace}` : null;
    return dryRun ? null : { attemptId, line: `slack-turns:${workspace}`, seat, seats: 1 };
  }
  if (attempt.kind !== "dispatch") return null;
  // Only the workflow's file says whether a dispatch needs a turn, so each keeps its place until it is sent.
  const line = workflowLine(step.action, dryRun);
  if (phase === "queued") return { attemptId, line, seat: null, seats: 1 };
  const isSeeking = phase === "sending" || phase === "searching";
  return isSeeking && dispatch?.route.oneAtATime
    ? { attemptId, line, seat: `lane:${workflowAtRef(dispatch.route)}`, seats: 1 }
    : null;
}
