import { LIMITS } from "../state/limits.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Step, Success, Task } from "../state/task.ts";
import { type StoredValue, valueOf, type Values } from "../state/values.ts";
import { copyOf } from "./copy.ts";

export interface TaskEvent {
  type: string;
  step: string | null;
  message: string;
}

export interface Refusal {
  code: "nothing_to_retry" | "run_unaccounted_for" | "limit_reached" | "run_mismatch" | "not_dispatched";
  detail: string;
}

/** What a rule returns: null if it acted, a reason for the log if it did not, or a refusal for the sender. */
export type RuleResult = null | string | Refusal;

// Up to this length, a field of its own and a second read would cost more than rewriting the value does.
const LONGEST_IN_PLACE = 300;

/**
 * A draft of a task's next version. It shares its steps with the version before, so that a fact costs only what it
 * touches: call `edit` before changing a step. The draft is discarded unless a rule emits an event or marks it changed.
 */
export class Change {
  hasChanged = false;
  readonly task: Task;
  readonly before: Task;
  readonly now: number;
  readonly events: TaskEvent[] = [];
  readonly successes: Success[] = [];
  /** New large values, as JSON by their refs. */
  readonly written = new Map<string, string>();
  readonly editedSteps = new Set<Step>();
  readonly #values: Values;

  constructor(before: Task, now: number, values: Values) {
    this.before = before;
    this.task = { ...copyOf({ ...before, steps: null }), steps: [...before.steps] };
    this.now = now;
    this.#values = values;
  }

  /** Returns the draft's own copy of one of its steps. Ended attempts never change, so they stay shared. */
  edit(step: Step): Step {
    if (this.editedSteps.has(step)) return step;
    const attempts = step.attempts.map((attempt) => (attempt.ending ? attempt : copyOf(attempt)));
    const copy = { ...copyOf({ ...step, attempts: null }), attempts };
    this.task.steps[this.task.steps.indexOf(step)] = copy;
    this.editedSteps.add(copy);
    return copy;
  }

  editAttempt({ step, attempt }: StepAttempt): StepAttempt {
    const copy = this.edit(step);
    return { step: copy, attempt: copy.attempts[attempt.number - 1] ?? attempt };
  }

  editAll(): Step[] {
    return this.task.steps.map((step) => this.edit(step));
  }

  editNamed(name: string): Step | undefined {
    const step = this.task.steps.find((other) => other.name === name);
    return step && this.edit(step);
  }

  /** Throws if the value has not been loaded. `applyFact` then asks its caller for it. */
  open<Value>(stored: StoredValue<Value>): Value {
    const fresh = "ref" in stored ? this.written.get(stored.ref) : undefined;
    return fresh === undefined ? valueOf(stored, this.#values) : (JSON.parse(fresh) as Value);
  }

  put<Value>(value: Value): StoredValue<Value> {
    const json = JSON.stringify(value);
    if (json.length <= LONGEST_IN_PLACE) return { value };
    const ref = `${this.before.version + 1}.${this.written.size}`;
    this.written.set(ref, json);
    return { ref };
  }

  emit(type: string, step: Step | null, message: string): null {
    this.events.push({ type, step: step?.name ?? null, message });
    return this.markChanged();
  }

  /** For an event that could repeat without end. It is left out once the task has reached its limit of events. */
  emitIfRoom(type: string, step: Step | null, message: string): null {
    return this.task.eventCount < LIMITS.events ? this.emit(type, step, message) : this.markChanged();
  }

  /** For bookkeeping that must be stored, but needs no event. */
  markChanged(): null {
    this.hasChanged = true;
    return null;
  }
}
