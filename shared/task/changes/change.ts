import { LIMITS } from "../state/limits.ts";
import type { Step, StoredValue, Success, Task } from "../state/task.ts";
import { valueOf, type Values } from "../state/values.ts";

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
export type RuleResult = null | string | Refusal;

// Up to here, a field of its own and a second read would cost more than rewriting the value does.
const LONGEST_IN_PLACE = 300;

/** A private copy of a task, being changed. A change counts only if it is told as an event, or kept. */
export class Change {
  hasChanged = false;
  readonly events: TaskEvent[] = [];
  readonly successes: Success[] = [];
  readonly task: Task;
  readonly now: number;

  /** New bulky values, as JSON by their refs. */
  readonly written = new Map<string, string>();
  readonly #values: Values;
  readonly #refPrefix: string;

  constructor(task: Task, now: number, values: Values) {
    this.#values = values;
    this.#refPrefix = `${task.version + 1}.`;
    this.task = task;
    this.now = now;
  }

  /** Throws if the value has not been loaded. `applyFact` then asks for it. */
  open<Value>(stored: StoredValue<Value>): Value {
    const fresh = "ref" in stored ? this.written.get(stored.ref) : undefined;
    return fresh === undefined ? valueOf(stored, this.#values) : (JSON.parse(fresh) as Value);
  }

  put<Value>(value: Value): StoredValue<Value> {
    const json = JSON.stringify(value);
    if (json.length <= LONGEST_IN_PLACE) return { value };
    const ref = this.#refPrefix + String(this.written.size);
    this.written.set(ref, json);
    return { ref };
  }

  emit(type: string, step: Step | null, message: string): null {
    this.events.push({ type, step: step?.name ?? null, message });
    return this.markChanged();
  }

  /** For what could repeat without end. It is left out of a trail that is full. */
  emitIfRoom(type: string, step: Step | null, message: string): null {
    return this.task.eventCount < LIMITS.events ? this.emit(type, step, message) : this.markChanged();
  }

  /** For bookkeeping that must be stored, and is no news to anyone. */
  markChanged(): null {
    this.hasChanged = true;
    return null;
  }
}
