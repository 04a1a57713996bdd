import { Queue } from "bullmq";
import type { Settings } from "../config/settings.ts";
import type { Logger } from "../logger.ts";
import { isRedisOutage } from "../store/connection/outages.ts";
import type { Database } from "../store/database.ts";
import type { Revision } from "../store/revision.ts";
import type { Task } from "../task/state/task.ts";
import type { Work } from "../task/work.ts";
import {
  HISTORY,
  type JobData,
  jobFor,
  jobsForFailures,
  type JobSpec,
  QUEUE_NAMES,
  type QueueName,
} from "./jobs.ts";
import { prioritiesFor } from "./priorities.ts";

export type Queues = Record<QueueName, Queue<JobData>>;

// Long enough to gather a burst of commits into one round trip, too short for anyone to notice.
const BATCH_MS = 2;

const idOf = ({ opts }: JobSpec) => opts.deduplication?.id ?? "";

export const queuePrefixOf = (db: Database): string => db.key("bull");

/** Turns a task's needs into BullMQ jobs. A job that is lost here is made again by the next sweep. */
export class Reminders {
  readonly queues: Queues;
  readonly #db: Database;
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #batch = new Map<string, JobSpec>();
  #timer: NodeJS.Timeout | undefined;
  #flushing: Promise<void> | undefined;

  constructor(db: Database, settings: Settings, log: Logger) {
    this.#db = db;
    this.#settings = settings;
    this.#log = log;
    const open = (name: QueueName) =>
      new Queue<JobData>(name, {
        connection: db.redis,
        prefix: queuePrefixOf(db),
        defaultJobOptions: HISTORY,
        streams: { events: { maxLen: 100 } },
        // Otherwise a queue that was made during an outage would stay broken after it.
        skipVersionCheck: true,
        skipWaitingForReady: true,
      }).on("error", (error) => {
        log.debug({ err: error, queue: name }, "Queue error.");
      });
    this.queues = Object.fromEntries(QUEUE_NAMES.map((name) => [name, open(name)])) as Queues;
  }

  /** Work that is due later than this gets no job yet, because a sweep will make one in time. */
  horizon(now: number): number {
    return now + 2 * this.#settings.reconcileMs;
  }

  afterCommit(before: Revision | null, after: Revision): void {
    const known = new Set(before?.work.map(({ key }) => key));
    const fresh = after.work.filter(({ key }) => !known.has(key));
    for (const job of this.#jobsFor(after.task, fresh)) this.#add(job);
    for (const job of jobsForFailures(before?.task, after.task)) this.#add(job);
  }

  /**
   * For the sweep. Nearly all of this work has its job already, so it does not use up its requester's places in
   * the queue.
   */
  remind(task: Task, work: Work[]): void {
    for (const job of this.#jobsFor(task, work)) {
      if (!this.#batch.has(idOf(job))) this.#add({ ...job, requester: undefined });
    }
  }

  /** Batches are added one at a time, because each one's priorities depend on the jobs that are already queued. */
  async flush(): Promise<void> {
    while (this.#flushing) await this.#flushing;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const jobs = [...this.#batch.values()];
    this.#batch.clear();
    this.#flushing = Promise.all(QUEUE_NAMES.map((name) => this.#queue(name, jobs)))
      .catch((error: unknown) => {
        // An outage has been logged once already.
        const level = isRedisOutage(error) ? "debug" : "warn";
        this.#log[level]({ err: error, jobs: jobs.length }, "Could not queue jobs. The next sweep will.");
      })
      .then(() => (this.#flushing = undefined));
    await this.#flushing;
  }

  #jobsFor(task: Task, work: Work[]): JobSpec[] {
    const now = Date.now();
    return work
      .filter(({ at }) => at <= this.horizon(now))
      .map((item) => jobFor(task, item, now, this.#settings.pollMs));
  }

  #add(job: JobSpec): void {
    this.#batch.set(idOf(job), job);
    this.#timer ??= setTimeout(() => void this.flush(), BATCH_MS);
  }

  async #queue(name: QueueName, all: JobSpec[]): Promise<void> {
    const jobs = all.filter(({ queue }) => queue === name);
    const inTurn = jobs.filter(({ requester }) => requester !== undefined);
    const bands = [...new Set(inTurn.map(({ opts }) => opts.priority ?? 0))].map(
      (start) => [start, inTurn.filter(({ opts }) => opts.priority === start)] as const,
    );
    for (const [start, band] of bands) {
      const priorities = await prioritiesFor(
        this.#db,
        this.queues[name],
        start,
        band.map(({ requester = "" }) => requester),
      );
      band.forEach(({ opts }, position) => (opts.priority = priorities[position]));
    }
    if (jobs.length > 0) await this.queues[name].addBulk(jobs);
  }

  async close(): Promise<void> {
    await this.flush();
    await Promise.allSettled(Object.values(this.queues).map((queue) => queue.close()));
  }
}
