// GitHub allows a credential 900 points a minute: one for each read, even a 304, and five for each write. Past that it
// refuses every call for a while, deploys included. So every read of every worker must first be admitted here, and is
// counted under its purpose and its requester. Writes are only counted, since the write limit bounds them.
import type { Settings } from "#shared/config/settings";
import type { Runtime } from "#shared/runtime";
import type { Budget } from "#shared/store/github-budget";
import {
  countHourlyUse,
  countWrite,
  readHourlyUse,
  type ReadLimits,
  spendRead,
} from "#shared/store/read-budget";
import { RateLimited } from "./errors.ts";

/**
 * - `deploy`: needed to send a real dispatch or a cancel.
 * - `verdict`: any other read that a real task needs once, such as a result, a log or a pull request.
 * - `poll`: repeats until something changes. Polls are spaced out beforehand, so they seldom meet their limit.
 * - `on-demand`: a caller wants to know something: a dry run, a sync, a workflow's inputs, or a run's jobs.
 */
export type Purpose = "deploy" | "verdict" | "poll" | "on-demand";

export interface Reader {
  purpose: Purpose;
  requester: string;
  /** No real task depends on it. It gets only a part of the hourly limit, and may share a read made a moment ago. */
  isOptional?: boolean;
}

/** Reads in a minute. The ceiling of 700 leaves 200 points for deploys, whatever else is going on. */
const PER_MINUTE = {
  deploy: { reserve: 0, most: 500, mostForOne: 330, ceiling: 900 },
  verdict: { reserve: 100, most: 500, mostForOne: 400, ceiling: 700 },
  poll: { reserve: 150, most: 550, mostForOne: 550, ceiling: 700 },
  // One requester's part is enough for a dry run of a hundred different workflows.
  "on-demand": { reserve: 50, most: 400, mostForOne: 320, ceiling: 700 },
} satisfies Record<Purpose, object>;

/** A job's first read needs this much room, so that a job that starts can usually finish and wastes no reads. */
const ROOM_TO_START = 10;

/** The optional readers' parts of the hourly limit. They apply only while the budget would not last the hour. */
const PER_HOUR = { all: 1 / 5, one: 1 / 10 };
const HOUR_MS = 3_600_000;
const SHORTEST_WAIT_MS = 1000;

type Scaling = Pick<Settings, "writesPerMinute" | "pollMs">;

/**
 * Whoever raises the write limit has a server that allows more. Polls and on-demand reads also need a shorter
 * interval.
 */
function scalesOf({ writesPerMinute, pollMs }: Scaling) {
  const server = Math.max(1, writesPerMinute / 120);
  return { server, background: Math.max(1, Math.min(server, 5000 / pollMs)) };
}

export function limitsFor(purpose: Purpose, settings: Scaling, isFirstRead = false): ReadLimits {
  const { server, background } = scalesOf(settings);
  const scale = purpose === "poll" || purpose === "on-demand" ? background : server;
  const { most, mostForOne, ceiling } = PER_MINUTE[purpose];
  const margin = isFirstRead && purpose !== "poll" ? ROOM_TO_START : 0;
  // A deploy may use what is reserved for the others.
  const reserves = Object.entries(PER_MINUTE).map(([name, { reserve }]) => [
    name,
    purpose === "deploy" ? 0 : reserve,
  ]);
  return {
    most: most * scale - margin,
    mostForOne: mostForOne * scale - margin,
    ceiling: ceiling * server - margin,
    reserves: Object.fromEntries(reserves) as Record<string, number>,
  };
}

/** How many polls the minute has room for, once the other purposes have had these points. */
export function roomForPolls(settings: Scaling, otherPoints: number): number {
  const { most, ceiling } = limitsFor("poll", settings);
  const { verdict, poll, "on-demand": onDemand } = PER_MINUTE;
  return Math.max(poll.reserve, Math.min(most, ceiling - verdict.reserve - onDemand.reserve - otherPoints));
}

export const NOT_POLLS: Purpose[] = ["deploy", "verdict", "on-demand"];

/** The share of an hour's calls that polls and optional reads leave to real work. */
export const HOURLY_RESERVE = 0.05;

export const spareCallsIn = ({ remaining, limit }: Budget): number =>
  Math.max(1, remaining - limit * HOURLY_RESERVE);

/** By what fraction the hour's calls fall short of lasting until the reset. The first 5% is tolerated. */
export function shortfallOf(budget: Budget, now: number): number {
  if (budget.resetsAt <= now) return 0;
  const onCourse = budget.limit * (1 - HOURLY_RESERVE) * Math.min(1, (budget.resetsAt - now) / HOUR_MS);
  return Math.max(0, 0.95 - spareCallsIn(budget) / onCourse);
}

/** What one job may call GitHub for. */
export class ReadBudget {
  readonly reader: Reader;
  readonly #runtime: Pick<Runtime, "db" | "settings">;
  #hasRead = false;
  #hourEndsAt = 0;

  constructor(runtime: Pick<Runtime, "db" | "settings">, reader: Reader) {
    this.#runtime = runtime;
    this.reader = reader;
  }

  /** Throws `RateLimited` unless there is room. `hour` is what GitHub last said of the hourly limit. */
  async admitRead(credential: string, hour: Budget | null, isPoll: boolean): Promise<void> {
    const { db, settings } = this.#runtime;
    await this.requireHourlyRoom(credential, hour, isPoll);
    const reader = isPoll ? { ...this.reader, purpose: "poll" as const } : this.reader;
    const waitMs = await spendRead(
      db,
      credential,
      reader,
      limitsFor(reader.purpose, settings, !this.#hasRead),
    );
    if (waitMs > 0)
      throw new RateLimited(Date.now() + Math.max(waitMs, SHORTEST_WAIT_MS), { kind: "read_budget" });
    this.#hasRead = true;
  }

  async requireHourlyRoom(credential: string, hour: Budget | null, isPoll = false): Promise<void> {
    const { db, settings } = this.#runtime;
    const { isOptional, requester } = this.reader;
    const now = Date.now();
    if (!hour || hour.resetsAt <= now) return;
    this.#hourEndsAt = hour.resetsAt;
    if ((isPoll || isOptional) && hour.remaining < hour.limit * HOURLY_RESERVE)
      throw new RateLimited(hour.resetsAt);
    if (isPoll || !isOptional || shortfallOf(hour, now) === 0) return;

    const { own, all } = await readHourlyUse(db, credential, requester);
    if (own < hour.limit * PER_HOUR.one && all < hour.limit * PER_HOUR.all) return;
    // A shortfall shrinks as the reset comes nearer, so the next try need not wait for the reset.
    throw new RateLimited(Math.min(hour.resetsAt, now + 5 * settings.reconcileMs), { kind: "read_budget" });
  }

  // The next two are not waited for, and may fail: a problem with Redis must not lose GitHub's answer.

  countWrite(credential: string): void {
    countWrite(this.#runtime.db, credential).catch(() => undefined);
  }

  /** For each reply that GitHub counts against the hourly limit. */
  countReply(credential: string): void {
    if (this.reader.isOptional && this.#hourEndsAt > Date.now())
      countHourlyUse(this.#runtime.db, credential, this.reader.requester, this.#hourEndsAt).catch(
        () => undefined,
      );
  }
}
