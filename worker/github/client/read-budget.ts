// GitHub allows a credential 900 points a minute: one for each read, even a 304, and five for each write. Past that it
// refuses every call for a while, deploys included. So every call of every worker must first be admitted here, and is
// counted under its purpose and its requester.
import type { Settings } from "#shared/config/settings";
import type { Runtime } from "#shared/runtime";
import type { Budget } from "#shared/store/github-budget";
import {
  type CallLimits,
  countHourlyUse,
  type Purpose,
  readHourlyUse,
  spendCall,
} from "#shared/store/read-budget";
import { OverBudget, RateLimited } from "./errors.ts";

export interface Reader {
  purpose: Purpose;
  requester: string;
  /** No real task depends on it. It gets only a part of the hourly limit, and may share a read made a moment ago. */
  isOptional?: boolean;
}

/**
 * In one minute, a purpose may make `reads`, and one requester `perRequester` of them. It must also stop once all calls
 * together have cost `points`, so the less urgent purposes stop first and leave the rest to deploys.
 *
 * A requester with fewer than `lightBelow` calls may go a little past both limits. So heavy requesters, however many
 * there are, do not hold up someone who needs only a few calls.
 */
const PER_MINUTE = {
  // Sending a real dispatch or a cancel. One requester's part is enough for a hundred different workflows.
  deploy: { reads: 500, perRequester: 330, points: 850, lightBelow: 10, lightPoints: 900 },
  // A run's results and logs, and its commit status.
  verdict: { reads: 500, perRequester: 400, points: 780, lightBelow: 30, lightPoints: 830 },
  // A pull request, after a webhook has left something in doubt.
  gate: { reads: 300, perRequester: 200, points: 780, lightBelow: 30, lightPoints: 830 },
  // Whatever repeats until something changes. Polls are spaced out beforehand, so they seldom meet these limits.
  poll: { reads: 550, perRequester: 550, points: 650, lightBelow: 150, lightPoints: 800 },
  // Finding and explaining a run that someone else started.
  watch: { reads: 300, perRequester: 250, points: 650, lightBelow: 15, lightPoints: 700 },
  sync: { reads: 320, perRequester: 250, points: 650, lightBelow: 15, lightPoints: 700 },
  // Dry runs, and the inputs of targets and workflows.
  "on-demand": { reads: 400, perRequester: 320, points: 600, lightBelow: 15, lightPoints: 650 },
} satisfies Record<Purpose, object>;

const EXTRA_READS_WHEN_LIGHT = 50;
const LIGHT_WRITES = 10;
const UNLIMITED = Number.MAX_SAFE_INTEGER;

/** A job's first read needs this much room, so that a job that starts can usually finish and wastes no reads. */
const ROOM_TO_START = 10;

/** The optional readers' parts of the hourly limit. They apply only while the budget would not last the hour. */
const PER_HOUR = { all: 1 / 5, one: 1 / 10 };
const HOUR_MS = 3_600_000;
const SHORTEST_WAIT_MS = 1000;

type Scaling = Pick<Settings, "writesPerMinute" | "pollMs">;

/** A write limit above what 900 points pay for shows that the server allows more. */
const serverScale = ({ writesPerMinute }: Scaling) => Math.max(1, writesPerMinute / 180);

/** Polls, syncs and on-demand reads grow only if the operator has also shortened the poll interval. */
function readScale(purpose: Purpose, settings: Scaling): number {
  if (purpose !== "poll" && purpose !== "sync" && purpose !== "on-demand") return serverScale(settings);
  return Math.max(1, Math.min(settings.writesPerMinute / 120, 5000 / settings.pollMs));
}

function readLimitsFor(purpose: Purpose, settings: Scaling, margin = 0): CallLimits {
  const { reads, perRequester, points, lightBelow, lightPoints } = PER_MINUTE[purpose];
  const [server, scale] = [serverScale(settings), readScale(purpose, settings)];
  return {
    usual: { calls: reads * scale - margin, points: points * server - margin },
    light: { calls: reads * scale + EXTRA_READS_WHEN_LIGHT, points: lightPoints * server },
    lightBelow,
    perRequester: perRequester * scale - margin,
  };
}

/** The write limit bounds how many writes there are, so here only their points count. */
function writeLimitsFor(purpose: Purpose, settings: Scaling): CallLimits {
  const { usual, light } = readLimitsFor(purpose, settings);
  return {
    usual: { ...usual, calls: UNLIMITED },
    light: { ...light, calls: UNLIMITED },
    lightBelow: LIGHT_WRITES,
    perRequester: UNLIMITED,
  };
}

/** How many polls the minute has room for, once the other calls have cost these points. */
export function roomForPolls(settings: Scaling, otherPoints: number): number {
  const { usual, lightBelow } = readLimitsFor("poll", settings);
  return Math.max(lightBelow, Math.min(usual.calls, usual.points - otherPoints));
}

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
    await this.#requireHourlyRoom(credential, hour, isPoll);
    const { purpose, requester } = this.reader;
    const account = isPoll ? "poll" : purpose;
    const limits = readLimitsFor(account, settings, this.#hasRead || isPoll ? 0 : ROOM_TO_START);
    requireRoom(await spendCall(db, credential, { account, requester }, limits));
    this.#hasRead = true;
  }

  /** Throws if a write would not be admitted now. It counts nothing, so a job can ask before it commits itself. */
  async requireRoomToWrite(credential: string, hour: Budget | null): Promise<void> {
    await this.#requireHourlyRoom(credential, hour, false);
    requireRoom(await this.#spendWrite(credential, true));
  }

  async admitWrite(credential: string): Promise<void> {
    // A dispatch has been claimed by now, so a problem with Redis must not stop it.
    requireRoom(await this.#spendWrite(credential, false).catch(() => 0));
  }

  #spendWrite(credential: string, onlyAsks: boolean): Promise<number> {
    const { db, settings } = this.#runtime;
    const { purpose, requester } = this.reader;
    return spendCall(
      db,
      credential,
      { account: "writes", requester, onlyAsks },
      writeLimitsFor(purpose, settings),
    );
  }

  async #requireHourlyRoom(credential: string, hour: Budget | null, isPoll: boolean): Promise<void> {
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
    throw new OverBudget(Math.min(hour.resetsAt, now + 5 * settings.reconcileMs));
  }

  /** For each reply that GitHub counts against the hourly limit. A failure is ignored, so as not to lose that reply. */
  countReply(credential: string): void {
    if (this.reader.isOptional && this.#hourEndsAt > Date.now())
      countHourlyUse(this.#runtime.db, credential, this.reader.requester, this.#hourEndsAt).catch(
        () => undefined,
      );
  }
}

function requireRoom(waitMs: number): void {
  if (waitMs > 0) throw new OverBudget(Date.now() + Math.max(waitMs, SHORTEST_WAIT_MS));
}
