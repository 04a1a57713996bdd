import { randomUUID } from "node:crypto";
import { Environment } from "#shared/config/environment";
import { type Fetch, fetchFor } from "#shared/net/proxy";
import type {
  Accepted,
  EventView,
  JobList,
  RunJobs,
  SummaryList,
  TaskList,
  TaskView,
} from "#shared/schemas/replies";
import type { CancelRequest, RetryRequest, SlackRequest, TaskRequest } from "#shared/schemas/requests";
import type {
  Released,
  ScheduleList,
  ScheduleView,
  TargetList,
  TargetView,
} from "#shared/schemas/service-replies";
import { type ConnectionOptions, type Exchange, exchange } from "./connection.ts";

export type ClientOptions = ConnectionOptions;

export interface SendOptions {
  /** By default each call makes its own, so that its retries cannot start anything twice. */
  idempotencyKey?: string;
  signal?: AbortSignal;
  /** Stops trying to reach the service after this long. */
  timeoutSeconds?: number;
}

export interface WaitOptions {
  /** After this long the task is returned as it is, with `status: "pending"`. The default is no limit. */
  timeoutSeconds?: number;
  /** Called with the task at once, and whenever it has changed. */
  onChange?: (task: TaskView) => void;
  signal?: AbortSignal;
}

export interface ListOptions {
  status?: TaskView["status"];
  state?: TaskView["state"];
  manual_step_left?: boolean;
  repository?: string;
  target?: string;
  limit?: number;
  cursor?: string;
}

// Below the timeout of most proxies.
const LONG_POLL_MS = 25_000;

/** A gateway may allow less, so a wait that was cut off is followed by shorter ones. */
function shortened(pollMs: number, cutAfterMs: number, byGateway: boolean): number {
  // A quick failure is an outage, and says nothing of a time limit. A dropped connection may be only a restart.
  return cutAfterMs < 500 ? pollMs : Math.min(pollMs, Math.max(cutAfterMs / 2, byGateway ? 0 : 2000));
}

const taskPath = (id: string) => `/api/v1/tasks/${encodeURIComponent(id)}`;
const targetPath = (name: string) => `/api/v1/targets/${encodeURIComponent(name)}`;
const schedulePath = (name: string) => `/api/v1/schedules/${encodeURIComponent(name)}`;
const deadlineAfter = (seconds = Infinity) => Date.now() + seconds * 1000;

export class RunwaitClient {
  readonly #options: ClientOptions & { fetch: Fetch };

  constructor(options: ClientOptions) {
    this.#options = {
      ...options,
      fetch: options.fetch ?? fetchFor(new Environment(process.env), URL.parse(options.url)),
    };
  }

  submit(request: TaskRequest, options?: SendOptions): Promise<Accepted> {
    return this.#post("/api/v1/tasks", request, options);
  }

  reconcileSlack(request: SlackRequest, options?: SendOptions): Promise<Accepted> {
    return this.#post("/api/v1/integrations/slack-usergroups/reconcile", request, options);
  }

  /** Submits and waits. A task that fails is returned, not thrown: check its `status`. */
  async run(request: TaskRequest, options: SendOptions & WaitOptions = {}): Promise<TaskView> {
    return this.wait((await this.submit(request, options)).id, options);
  }

  get(id: string): Promise<TaskView> {
    return this.#send({ method: "GET", expects: "id", path: `${taskPath(id)}?timeout=0` });
  }

  async wait(id: string, { timeoutSeconds, onChange, signal }: WaitOptions = {}): Promise<TaskView> {
    const deadline = deadlineAfter(timeoutSeconds);
    let pollMs = LONG_POLL_MS;
    const onCutOff = (afterMs: number, byGateway: boolean) =>
      (pollMs = shortened(pollMs, afterMs, byGateway));
    for (let version = 0; ;) {
      const path = () => {
        const seconds = Math.min(pollMs, Math.max(deadline - Date.now(), 0)) / 1000;
        return `${taskPath(id)}?timeout=${seconds.toFixed(3)}${onChange ? `&after_version=${version}` : ""}`;
      };
      const task = await this.#send<TaskView>({
        method: "GET",
        expects: "id",
        path,
        signal,
        deadline,
        onCutOff,
      });
      if (task.version !== version) onChange?.(task);
      if (task.status !== "pending" || Date.now() >= deadline) return task;
      version = task.version;
    }
  }

  /** A page may end before its limit, so go on while there is a `next_cursor`. */
  list(options: ListOptions & { view: "summary" }): Promise<SummaryList>;
  list(options?: ListOptions): Promise<TaskList>;
  list(options: ListOptions = {}): Promise<SummaryList> {
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    const query = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]));
    return this.#send({ method: "GET", expects: "tasks", path: `/api/v1/tasks?${query.toString()}` });
  }

  async events(id: string): Promise<EventView[]> {
    return (
      await this.#send<{ events: EventView[] }>({
        method: "GET",
        expects: "events",
        path: `${taskPath(id)}/events`,
      })
    ).events;
  }

  /** The jobs and steps of the task's active runs, as last read. Asking has them read again. */
  async jobs(id: string, { signal }: { signal?: AbortSignal } = {}): Promise<RunJobs[]> {
    return (
      await this.#send<JobList>({ method: "GET", expects: "runs", path: `${taskPath(id)}/jobs`, signal })
    ).runs;
  }

  /** `force` also stops jobs that ignore a cancel, such as those under `always()`. */
  cancel(id: string, { force }: CancelRequest = {}): Promise<TaskView> {
    return this.#send({ method: "POST", expects: "id", path: `${taskPath(id)}/cancel`, body: { force } });
  }

  retry(id: string, request: RetryRequest = {}, options?: SendOptions): Promise<TaskView> {
    return this.#post(`${taskPath(id)}/retry`, request, options);
  }

  sync(id: string, { repair = false } = {}): Promise<TaskView> {
    return this.#send({
      method: "POST",
      expects: "id",
      path: `${taskPath(id)}/sync${repair ? "?repair=1" : ""}`,
    });
  }

  /** For operators. The task must have ended, and owe nothing. */
  async delete(id: string): Promise<void> {
    await this.#send({ method: "DELETE", expects: null, path: taskPath(id) });
  }

  /** The targets that the caller may run, and for an operator all. */
  async targets(): Promise<TargetView[]> {
    return (await this.#send<TargetList>({ method: "GET", expects: "targets", path: "/api/v1/targets" }))
      .targets;
  }

  /** For operators, like `resume` and `release`. */
  pause(target: string, reason?: string): Promise<TargetView> {
    return this.#send({
      method: "POST",
      expects: "name",
      path: `${targetPath(target)}/pause`,
      body: { reason },
    });
  }

  resume(target: string): Promise<TargetView> {
    return this.#send({ method: "POST", expects: "name", path: `${targetPath(target)}/resume` });
  }

  /** The task is named, so that a repeat cannot free the turn of the next in line. */
  release(target: string, taskId: string): Promise<Released> {
    return this.#send({
      method: "POST",
      expects: "released",
      path: `${targetPath(target)}/release`,
      body: { task_id: taskId },
    });
  }

  /** For operators, like the three after it. */
  async schedules(): Promise<ScheduleView[]> {
    return (
      await this.#send<ScheduleList>({ method: "GET", expects: "schedules", path: "/api/v1/schedules" })
    ).schedules;
  }

  /** With `force`, it starts a task even while the schedule's last one is still going. */
  runSchedule(name: string, options?: SendOptions & { force?: boolean }): Promise<Accepted> {
    return this.#post(`${schedulePath(name)}/run`, { force: options?.force }, options);
  }

  pauseSchedule(name: string, reason?: string): Promise<ScheduleView> {
    return this.#send({
      method: "POST",
      expects: "name",
      path: `${schedulePath(name)}/pause`,
      body: { reason },
    });
  }

  resumeSchedule(name: string): Promise<ScheduleView> {
    return this.#send({ method: "POST", expects: "name", path: `${schedulePath(name)}/resume` });
  }

  #post<Reply>(path: string, body: object, options: SendOptions = {}): Promise<Reply> {
    const { idempotencyKey = randomUUID(), signal, timeoutSeconds } = options;
    return this.#send({
      method: "POST",
      expects: "id",
      path,
      body,
      idempotencyKey,
      signal,
      deadline: deadlineAfter(timeoutSeconds),
      // Under a key of our own, a replay only follows a reply that was lost.
      onReplay: options.idempotencyKey === undefined ? undefined : this.#options.onReplay,
    });
  }

  #send<Reply>(request: Exchange): Promise<Reply> {
    return exchange(this.#options, request);
  }
}
