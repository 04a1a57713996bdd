// What can keep a task from moving without the task knowing: no worker is alive, or someone has paused a queue.
import { QUEUE_NAMES, queueFor, type QueueName } from "#shared/queues/jobs";
import type { Runtime } from "#shared/runtime";
import type { TaskSummary } from "#shared/schemas/replies";
import { liveWorkers } from "#shared/store/heartbeats";
import type { Task } from "#shared/task/state/task";
import type { WaitReason } from "#shared/task/state/waits";
import { waitView } from "#shared/task/view/step-state";
import { neededWork, type Work } from "#shared/task/work";

const WORKERS_FRESH_MS = 500;
const PAUSES_FRESH_MS = 200;
const NO_WORKER = "No worker is alive, so nothing will happen until one starts.";
// A step goes on without these: a webhook can end its run, and the rest are not what it waits for.
const IN_THE_BACKGROUND: Work["kind"][] = ["track", "expire", "status", "find-late-run"];

export interface Obstacles {
  warnings: string[];
  /** The steps whose next job is in a paused queue, with what they wait for. */
  waits: [step: string, wait: WaitReason][];
}

const NONE: Obstacles = { warnings: [], waits: [] };

export const pauseWarning = (queue: string): string =>
  `The ${queue} queue is paused, so its jobs wait until an operator resumes it on Bull Board.`;

/** Asks Redis now and then, and not for each request. */
export class ObstacleWatch {
  readonly #workers: Recent<boolean>;
  readonly #pauses: Recent<QueueName[]>;

  constructor({ db, reminders }: Runtime) {
    this.#workers = new Recent(WORKERS_FRESH_MS, true, async () => (await liveWorkers(db)).size > 0);
    this.#pauses = new Recent(PAUSES_FRESH_MS, [], async () => {
      const arePaused = await Promise.all(QUEUE_NAMES.map((name) => reminders.queues[name].isPaused()));
      return QUEUE_NAMES.filter((_, position) => arePaused[position]);
    });
  }

  async inTheWayOf(task: Task, { warnsOfNoWorker = false } = {}): Promise<Obstacles> {
    if (task.finishedAt !== null) return NONE;
    const [hasWorker, paused] = await Promise.all([
      warnsOfNoWorker ? this.#workers.get() : true,
      this.#pauses.get(),
    ]);
    const { warnings, waits } = paused.length === 0 ? NONE : pausedQueuesOf(task, paused);
    return { warnings: hasWorker ? warnings : [NO_WORKER, ...warnings], waits };
  }

  forgetPauses(): void {
    this.#pauses.forget();
  }
}

function pausedQueuesOf(task: Task, paused: QueueName[]): Obstacles {
  const held = neededWork(task).filter(({ kind }) => paused.includes(queueFor(kind)));
  const queues = held.map(({ kind }) => queueFor(kind));
  if (task.notify.length > 0 && paused.includes("notify")) queues.push("notify");
  return {
    warnings: [...new Set(queues)].map(pauseWarning),
    waits: held.flatMap((work) =>
      "step" in work && !IN_THE_BACKGROUND.includes(work.kind)
        ? [[work.step.name, { kind: "queue_paused", queue: queueFor(work.kind) }]]
        : [],
    ),
  };
}

export function showObstacles<View extends TaskSummary & { warnings?: string[] }>(
  view: View,
  { warnings, waits }: Obstacles,
): View {
  if (warnings.length === 0) return view;
  const waitOf = new Map(waits);
  return {
    ...view,
    ...(view.warnings && { warnings: [...view.warnings, ...warnings] }),
    steps: view.steps.map((step) =>
      step.error_code === null && waitOf.has(step.name)
        ? { ...step, ...waitView(waitOf.get(step.name) ?? null) }
        : step,
    ),
  };
}

/** A value that is at most `freshMs` old. It is renewed in good time, so that steady traffic never waits for a read. */
class Recent<Value> {
  readonly #freshMs: number;
  readonly #read: () => Promise<Value>;
  #current: { value: Promise<Value>; at: number; isBeingRenewed?: boolean } | null = null;

  /** A read that fails gives the fallback. */
  constructor(freshMs: number, fallback: Value, read: () => Promise<Value>) {
    this.#freshMs = freshMs;
    this.#read = () => read().catch(() => fallback);
  }

  get(): Promise<Value> {
    const [current, at] = [this.#current, performance.now()];
    if (!current || at - current.at > this.#freshMs)
      return (this.#current = { value: this.#read(), at }).value;

    if (at - current.at > this.#freshMs / 2 && !current.isBeingRenewed) {
      current.isBeingRenewed = true;
      const value = this.#read();
      void value.then(() => {
        if (this.#current === current) this.#current = { value, at };
      });
    }
    return current.value;
  }

  forget(): void {
    this.#current = null;
  }
}
