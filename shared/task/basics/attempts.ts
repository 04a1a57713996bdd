import type { Attempt, Step, Task } from "../types.ts";

export interface StepAttempt {
  step: Step;
  attempt: Attempt;
}

export function attemptsOf(task: Task): StepAttempt[] {
  return task.steps.flatMap((step) => step.attempts.map((attempt) => ({ step, attempt })));
}

export function findAttempt(task: Task, attemptId: string): StepAttempt | undefined {
  for (const step of task.steps) {
    const attempt = step.attempts.find(({ id }) => id === attemptId);
    if (attempt) return { step, attempt };
  }
  return undefined;
}
