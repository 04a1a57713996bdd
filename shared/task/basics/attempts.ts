import type { Attempt, Step, Task } from "../types.ts";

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
