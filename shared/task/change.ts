import { LIMITS } from "./limits.ts";
import type { Attempt, Step, Task } from "./types.ts";

export interface TaskEvent {
  type: string;
  step: string | null;
  message: string;
}

export interface Refusal {
  code: "nothing_to_retry" | "run_unaccounted_for" | "limit_reached" | "run_mismatch" | "not_dispatched";
  detail: string;
}

/** A rule's answer: null if it acted, else why it did not, or a refusal to pass on to the sender. */
export type Ruling = null | string | Refusal;

/** A deep copy of plain JSON. Every fact makes one, and `structuredClone` is several times slower. */
export function copyOf<Value>(value: Value): Value {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOf) as Value;
  const copy = { ...value };
  for (const key in copy) copy[key] = copyOf(copy[key]);
  return copy;
}

/** A private copy of a task, being changed. A change counts only if it is told as an event, or kept. */
export class Change {
  counts = false;
  readonly events: TaskEvent[] = [];
  readonly task: Task;
  readonly now: number;

  constructor(task: Task, now: number) {
    this.task = task;
    this.now = now;
  }

  tell(type: string, step: Step | null, message: string): null {
    this.events.push({ type, step: step?.name ?? null, message });
    return this.keep();
  }

  /** For what could repeat without end. It is left out of a trail that is full. */
  mention(type: string, step: Step | null, message: string): null {
    return this.task.eventCount < LIMITS.events ? this.tell(type, step, message) : this.keep();
  }

  /** For bookkeeping that must be stored, and is no news to anyone. */
  keep(): null {
    this.counts = true;
    return null;
  }
}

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

export function enterPhase(attempt: Attempt, phase: Attempt["phase"], dueAt: number): void {
  attempt.phase = phase;
  attempt.dueAt = dueAt;
  attempt.heldBy = null;
  // A refused send goes back to the queue, and its next refusal must find the last.
  if (phase !== "queued" && phase !== "sending") attempt.trouble = null;
}
