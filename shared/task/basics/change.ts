import type { Step, Task } from "../types.ts";
import { LIMITS } from "./limits.ts";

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
