import type { Task } from "../task/state/task.ts";

const MOST_KEPT = 32;
const KEPT_MS = 60_000;

interface Kept {
  task: Task;
  stamp: string;
  until: number;
}

/** The large tasks that this process has read or written lately. `change-notes.ts` says how they are kept current. */
export class RecentTasks {
  readonly #kept = new Map<string, Kept>();

  get(id: string): Kept | undefined {
    const kept = this.#kept.get(id);
    return kept && kept.until > Date.now() ? kept : undefined;
  }

  keep(task: Task, stamp: string): void {
    // It is read whole now and then, so that damage to the stored task is noticed.
    const until = this.get(task.id)?.until ?? Date.now() + KEPT_MS;
    this.#kept.delete(task.id);
    this.#kept.set(task.id, { task, stamp, until });
    const [oldest = ""] = this.#kept.keys();
    if (this.#kept.size > MOST_KEPT) this.#kept.delete(oldest);
  }
}
