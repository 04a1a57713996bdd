// A turn is an ordered wait for something that few may hold. The commit keeps the line and gives out the seat.
import { isDisplayName } from "../../schemas/github-names.ts";
import type { Change, RuleResult } from "../changes/change.ts";
import { laneOf, shortestRef } from "../state/ids.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Order, PlannedWorkflow, Seat, Step, Task } from "../state/task.ts";

export interface Turn {
  attemptId: string;
  /** The index in which it has a place, from when it is queued until it needs the turn no more. */
  line: string;
  /** The claim that it holds, once its turn has come. Only the first `seats` in line may take one. */
  seat: string | null;
  seats: number;
}

/** What a step says while it waits. `turnOffered` knows a stored wait by these words. */
export const TURN_WAITS = {
  workspace: "its turn in the workspace",
  workflow: "the run of an earlier dispatch to be found, since this workflow shows no marker",
};

export type Spelling = Pick<PlannedWorkflow, "repository" | "workflow" | "ref">;

/** Each spelling of a workflow has its line, and so do its dry runs. All wait for one seat, and the worker merges them. */
export const workflowLine = ({ repository, workflow, ref }: Spelling, dryRun: boolean): string =>
  `workflow-turns:${repository}:${isDisplayName(workflow) ? workflow.toLowerCase() : workflow}:${shortestRef(ref ?? "")}:${dryRun ? "dry" : ""}`;

export const groupLine = (group: string): string => `group-turns:${group}`;
export const groupSeat = (group: string, number: number): string => `group:${group}:${number}`;

export const orderOf = ({ action }: Step): Order | undefined =>
  action.kind === "dispatch" ? action.order : undefined;

export const seatOf = ({ step, attempt }: StepAttempt): Seat | undefined =>
  step.seats?.find(({ attemptId, keptFor }) => (keptFor ?? attemptId) === attempt.id);

/** Whether it must have its group's turn before it can be sent. */
export const needsSeat = (subject: StepAttempt): boolean =>
  subject.attempt.phase === "queued" &&
  !subject.attempt.follows &&
  orderOf(subject.step) !== undefined &&
  !seatOf(subject);

export function turnsOf(task: Task): Turn[] {
  const turns: Turn[] = [];
  for (const step of task.steps) {
    const [attempt, order] = [step.attempts.at(-1), orderOf(step)];
    const seats = order?.limit ?? 1;
    for (const { attemptId, group, number } of step.seats ?? [])
      turns.push({ attemptId, line: groupLine(group), seat: groupSeat(group, number), seats });
    if (!attempt) continue;
    // One line at a time, or an attempt that cannot go would hold up its workflow's other targets.
    const turn =
      order && needsSeat({ step, attempt })
        ? { attemptId: attempt.id, line: groupLine(order.group), seat: null, seats }
        : turnOf(task, { step, attempt });
    if (turn) turns.push(turn);
  }
  return turns;
}

function turnOf({ dryRun }: Task, { step: { action }, attempt }: StepAttempt): Turn | null {
  const { id: attemptId, phase, dispatch } = attempt;
  if (phase === "ended" || attempt.follows || action.kind === "check" || attempt.wait?.for === "resume")
    return null;
  if (action.kind === "slack") {
    const seat = phase === "applying" ? `slack:${action.workspace}` : null;
    return dryRun ? null : { attemptId, line: `slack-turns:${action.workspace}`, seat, seats: 1 };
  }

  // Only GitHub can say whether a dispatch needs a turn, so each keeps its place until it is sent.
  const line = workflowLine(action, dryRun);
  if (phase === "queued") return { attemptId, line, seat: null, seats: 1 };
  const seeking = phase === "sending" || phase === "searching";
  return seeking && dispatch?.route.oneAtATime
    ? { attemptId, line, seat: `lane:${laneOf(dispatch.route)}`, seats: 1 }
    : null;
}

/** What the attempt waits for may have come, such as the front of its line. A new due time makes a new job, which need not wait. */
export function turnOffered(change: Change, { attempt }: StepAttempt): RuleResult {
  const isWaiting = attempt.wait !== undefined || Object.values(TURN_WAITS).includes(attempt.heldBy ?? "");
  if (attempt.phase !== "queued" || !isWaiting) return "it is not waiting for a turn";
  attempt.dueAt = Math.max(change.now, attempt.dueAt + 1);
  return change.markChanged();
}
