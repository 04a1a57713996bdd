import type { Attempt, Step, Task } from "./task.ts";

export interface StepAttempt {
  step: Step;
  attempt: Attempt;
}

export function attemptsOf(task: Task): StepAttempt[] {
  const all = [];
  for (const step of task.steps) for (const attempt of step.attempts) all.push({ step, attempt });
  return all;
}

export function findAttempt(task: Task, attemptId: string): StepAttempt | undefined {
  for (const step of task.steps) {
    const attempt = step.attempts.find(({ id }) => id === attemptId);
    if (attempt) return { step, attempt };
  }
  return undefined;
}

/** The commit that an attempt is for, or else the one that its run is on. */
export const commitOf = ({ sha, run }: Attempt): string | null => sha ?? run?.headSha ?? null;

/** Built from what GitHub told the worker, never from a report, so that a link can be trusted. */
export function runUrlOf({ run, dispatch }: Attempt, runId = run?.id): string | null {
  return runId === undefined ? null : dispatch && `${dispatch.route.repositoryUrl}/actions/runs/${runId}`;
}
