import type { Task } from "../task/state/task.ts";

// A smaller task is read again as quickly as its version is.
const LARGE_STEPS = 10;
const MOST_KEPT = 16;
// Brief, since after a failover the same version can come to mean another task.
const KEPT_MS = 1000;

/** The large tasks that this process has just read or written. Each of a burst of facts would parse one again. */
export class RecentTasks {
  readonly #kept = new Map<string, { task: Task; until: number }>();

  get(id: string): Task | undefined {
    const kept = this.#kept.get(id);
    return kept && kept.until > Date.now() ? kept.task : undefined;
  }

  clear(): void {
    this.#kept.clear();
  }

  keep(task: Task): void {
    if (task.steps.length < LARGE_STEPS) return;
    this.#kept.delete(task.id);
    this.#kept.set(task.id, { task, until: Date.now() + KEPT_MS });
    const [oldest = ""] = this.#kept.keys();
    if (this.#kept.size > MOST_KEPT) this.#kept.delete(oldest);
  }
}
