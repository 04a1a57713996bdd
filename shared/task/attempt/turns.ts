// A turn is an ordered wait for something that few may hold. The commit keeps the line and gives out the seat.
import type { StepAttempt } from "../basics/attempts.ts";
import type { Change, Ruling } from "../basics/change.ts";
import { laneOf, shortestRef } from "../basics/ids.ts";
import type { PlannedWorkflow, Task } from "../types.ts";

export interface Turn {
  attemptId: string;
  /** The index in which it has a place, from when it is queued until it needs the turn no more. */
  line: string;
  /** The claim that it holds, once its turn has come. Only the first in line may take one. */
  seat: string | null;
}

/** What a step says while it waits. */
export const TURN_WAITS = {
  workspace: "its turn in the workspace",
  workflow: "the run of an earlier dispatch to be found, since this workflow shows no marker",
};

export type Spelling = Pick<PlannedWorkflow, "repository" | "workflow" | "ref">;

/** Each spelling of a workflow has its line, and so do its dry runs. All wait for one seat, and the worker merges them. */
export const workflowLine = ({ repository, workflow, ref }: Spelling, dryRun: boolean): string =>
  `workflow-turns:${repository}:${workflow}:${shortestRef(ref ?? "")}:${dryRun ? "dry" : ""}`;

export function turnsOf(task: Task): Turn[] {
  return task.steps.flatMap((step) => {
    const attempt = step.attempts.at(-1);
    return (attempt && turnOf(task, { step, attempt })) ?? [];
  });
}

function turnOf({ dryRun }: Task, { step: { action }, attempt }: StepAttempt): Turn | null {
  const { id: attemptId, phase, dispatch } = attempt;
  if (phase === "ended" || action.kind === "check") return null;
  if (action.kind === "slack") {
    const seat = phase === "applying" ? `slack:${action.workspace}` : null;
    return dryRun ? null : { attemptId, line: `slack-turns:${action.workspace}`, seat };
  }

  // Only GitHub can say whether a dispatch needs a turn, so each keeps its place until it is sent.
  const line = workflowLine(action, dryRun);
  if (phase === "queued") return { attemptId, line, seat: null };
  const seeking = phase === "sending" || phase === "searching";
  return seeking && dispatch?.route.oneAtATime
    ? { attemptId, line, seat: `lane:${laneOf(dispatch.route)}` }
    : null;
}

/** The attempt has come to the front of its line. A new due time makes a new job, which need not wait. */
export function turnOffered(change: Change, { attempt }: StepAttempt): Ruling {
  if (attempt.phase !== "queued" || !Object.values(TURN_WAITS).includes(attempt.heldBy ?? ""))
    return "it is not waiting for a turn";
  attempt.dueAt = Math.max(change.now, attempt.dueAt + 1);
  return change.keep();
}
