import type { Attempt, Ending, Outcome, Step, Task } from "../state/task.ts";

/** `blocked` waits for other steps; `ready` at most for its gate. */
export type Standing = "idle" | "skipped" | "blocked" | "ready" | "active" | Outcome;

export const isFailure = (standing: Standing): boolean =>
  standing === "failed" || standing === "timed_out" || standing === "cancelled";

export const isUnderWay = (standing: Standing): boolean =>
  standing === "blocked" || standing === "ready" || standing === "active";

/** The attempt that speaks for a step. None does once another is wanted. */
export function currentAttempt({ intent, attempts }: Step): Attempt | undefined {
  return intent.is === "started" ? attempts.at(-1) : undefined;
}

export function endingOf(step: Step): Ending | null {
  return step.intent.is === "stopped" ? step.intent.ending : (currentAttempt(step)?.ending ?? null);
}

/** Takes back the request for a new attempt. */
export function withdrawRequest(step: Step): void {
  step.intent = step.attempts.length > 0 ? { is: "started", gateSince: null } : { is: "idle" };
}

/**
 * Where each step stands. Skipped and idle are derived rather than stored, so a step comes back
 * by itself when what it needs is retried.
 */
export function standings(task: Task): (step: Step) => Standing {
  const known = new Map<Step, Standing>();

  function standingOf(step: Step): Standing {
    const standing = known.get(step) ?? derive(step);
    known.set(step, standing);
    return standing;
  }

  function derive(step: Step): Standing {
    const ending = endingOf(step);
    if (ending) return ending.outcome;
    if (step.intent.is === "started") return "active";
    // A dry run reports every step's problems at once, so its checks wait for nothing.
    const needs = step.action.kind === "check" ? [] : neededBy(task, step).map(standingOf);
    if (needs.some((need) => need === "skipped" || isFailure(need))) return "skipped";
    if (step.intent.is === "idle" || needs.includes("idle")) return "idle";
    return needs.every((need) => need === "succeeded") ? "ready" : "blocked";
  }

  return standingOf;
}

export function neededBy(task: Task, step: Step): Step[] {
  return step.needs.length === 0 ? [] : task.steps.filter(({ name }) => step.needs.includes(name));
}

export type Status = "pending" | "success" | "failed";

export function statusOf(task: Task): Status {
  if (task.finishedAt === null) return "pending";
  const standingOf = standings(task);
  return task.steps.some((step) => isFailure(standingOf(step))) ? "failed" : "success";
}

/** The steps that are under way after a request, and were not before it. */
export function stepsStartedBy(before: Task | null, after: Task): Step[] {
  const standsNow = standings(after);
  const already = before ? before.steps.map(standings(before)).map(isUnderWay) : [];
  return after.steps.filter((step, index) => isUnderWay(standsNow(step)) && !already[index]);
}

/** Whether what is under way of a step only follows a run. */
export function startsNothing(step: Step): boolean {
  const { action, intent } = step;
  return (
    action.kind === "watch" ||
    (intent.is === "armed" ? intent.follows : currentAttempt(step)?.follows) !== undefined
  );
}

/** Since when the step has had what it needs from other steps. */
export const gateSinceOf = ({ intent }: Step): number | null =>
  "gateSince" in intent ? intent.gateSince : null;
