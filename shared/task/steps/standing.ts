// Where each step stands. This is derived and not stored, so a skipped step comes back by itself when its need is retried.
import type { Attempt, Ending, Outcome } from "../state/attempt.ts";
import type { Step, Task } from "../state/task.ts";

/** `blocked` waits for other steps. `ready` has all that it needs from them, and waits at most for its gate. */
export type Standing = "idle" | "skipped" | "blocked" | "ready" | "active" | Outcome;

export type Status = "pending" | "success" | "failed";

export const isFailure = (standing: Standing): boolean =>
  standing === "failed" || standing === "timed_out" || standing === "cancelled";

export const isUnderWay = (standing: Standing): boolean =>
  standing === "blocked" || standing === "ready" || standing === "active";

/** The attempt whose state the step shows. There is none once another has been requested. */
export function currentAttempt({ intent, attempts }: Step): Attempt | undefined {
  return intent.is === "started" ? attempts.at(-1) : undefined;
}

export function endingOf(step: Step): Ending | null {
  return step.intent.is === "stopped" ? step.intent.ending : (currentAttempt(step)?.ending ?? null);
}

export const lastSuccessOf = ({ attempts }: Step): Attempt | undefined =>
  attempts.findLast(({ ending }) => ending?.outcome === "succeeded");

export const readyAtOf = ({ intent }: Step): number | null => ("readyAt" in intent ? intent.readyAt : null);

/** Takes back the request for a new attempt. */
export function withdrawRequest(step: Step): void {
  step.intent = step.attempts.length > 0 ? { is: "started", readyAt: null } : { is: "idle" };
}

/** Returns a function that remembers its answers, so make a new one after changing a step. */
export function standings(task: Task): (step: Step) => Standing {
  const known = new Map<string, Standing>();
  let byName: Map<string, Step> | undefined;

  function standingOf(step: Step): Standing {
    const ending = endingOf(step);
    if (ending) return ending.outcome;
    if (step.intent.is === "started") return "active";
    const standing = known.get(step.name) ?? fromNeeds(step);
    known.set(step.name, standing);
    return standing;
  }

  function fromNeeds(step: Step): Standing {
    // A dry run reports every step's problems at once, so its checks wait for nothing.
    const names = step.action.kind === "check" ? [] : step.needs;
    if (names.length > 0) byName ??= new Map(task.steps.map((other) => [other.name, other]));
    const needs = names.map((name) => standingOf(byName?.get(name) ?? step));
    if (needs.some((need) => need === "skipped" || isFailure(need))) return "skipped";
    if (step.intent.is === "idle" || needs.includes("idle")) return "idle";
    return needs.every((need) => need === "succeeded") ? "ready" : "blocked";
  }

  return standingOf;
}

export function statusOf(task: Task): Status {
  if (task.finishedAt === null) return "pending";
  return task.steps.map(standings(task)).some(isFailure) ? "failed" : "success";
}

/** The steps that are under way after a request, and were not before it. */
export function stepsStartedBy(before: Task | null, after: Task): Step[] {
  const standingOf = standings(after);
  const wasUnderWay = before ? before.steps.map(standings(before)).map(isUnderWay) : [];
  return after.steps.filter((step, index) => isUnderWay(standingOf(step)) && !wasUnderWay[index]);
}

/** Whether a step that is under way only follows an existing run. */
export function startsNothing(step: Step): boolean {
  const { action, intent } = step;
  const isGivenRun =
    intent.is === "requested" ? intent.follows !== undefined : currentAttempt(step)?.kind === "follow";
  return action.kind === "watch" || isGivenRun;
}
