import { randomUUID } from "node:crypto";
import type { Recorded } from "#shared/store/tasks";
import { taskIdOf } from "#shared/task/state/ids";
import { findAttempt } from "#shared/task/state/lookups";
import type { JobContext } from "../context.ts";
import { SLACK_TIMEOUT_MS } from "./workspace.ts";

// A call begins only if the lease lasts longer than the call's timeout.
const NEEDED_MS = SLACK_TIMEOUT_MS + 1000;
const LEASE_MS = NEEDED_MS + 3000;

export class LeaseLost extends Error {}

/** The workspace's turn belongs to an attempt. The lease keeps two jobs of that attempt from writing at once. */
export class Lease {
  readonly applier = randomUUID();
  readonly #job: JobContext;
  readonly #attemptId: string;
  #until = 0;

  constructor(job: JobContext, attemptId: string) {
    this.#job = job;
    this.#attemptId = attemptId;
  }

  get isHeld(): boolean {
    return this.#until > 0;
  }

  async take(): Promise<Recorded> {
    const recorded = await this.#record(Date.now() + LEASE_MS);
    const attempt = recorded.task && findAttempt(recorded.task, this.#attemptId)?.attempt;
    const holder = attempt?.kind === "slack" ? attempt.applier : null;
    this.#until = recorded.outcome === "changed" && holder?.id === this.applier ? holder.until : 0;
    return recorded;
  }

  async confirm(): Promise<void> {
    if (this.#until - Date.now() < NEEDED_MS) await this.take();
    if (!this.isHeld) throw new LeaseLost("Another job has taken over the apply.");
  }

  /** A lease that cannot be given back lapses by itself. */
  async release(): Promise<void> {
    await this.#record(null).catch(() => undefined);
  }

  #record(until: number | null): Promise<Recorded> {
    const fact = { type: "apply-leased", attemptId: this.#attemptId, applier: this.applier, until } as const;
    return this.#job.tasks.record(taskIdOf(this.#attemptId), fact, "worker");
  }
}
