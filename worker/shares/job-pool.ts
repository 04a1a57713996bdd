import { type Rank, RANK } from "#shared/queues/shares";

export interface PoolEntry {
  /** What the job calls, and could hang on: a repository, a Slack workspace or a notification's destination. */
  subject: string;
  requester: string;
  rank: Rank;
}

export interface PoolLimits {
  size: number;
  /** The most jobs that may run for one subject. */
  each: number;
}

/** The part of the pool that is left free for jobs with a better claim. */
const LEFT_FREE = { byFurtherJobs: 0.4, byFurtherSubjects: 0.2, bySpareWork: 0.1 };
/** A call that has taken less than this is worth waiting for in place, which keeps the queue's order. */
const BRIEF_MS = 300;
const COME_BACK_APART_MS = 50;

/** The last of the pool is for a subject with no job running, and the very last for a requester with none. */
export function mayStartJob(
  { subject, requester, rank }: PoolEntry,
  running: PoolEntry[],
  { size, each }: PoolLimits,
): boolean {
  const ofSubject = running.filter((entry) => entry.subject === subject);
  const isOwn = (entry: PoolEntry) => entry.requester === requester;
  if (ofSubject.some(isOwn) && ofSubject.length >= each) return false;
  const leftFree =
    ofSubject.length > 0 ? LEFT_FREE.byFurtherJobs : running.some(isOwn) ? LEFT_FREE.byFurtherSubjects : 0;
  return (
    size - running.length > Math.round(size * (leftFree + (rank === RANK.spare ? LEFT_FREE.bySpareWork : 0)))
  );
}

/** A pool that is large enough for each of these subjects to run its most. */
export const poolLimitsFor = (subjects: number, each: number): PoolLimits => ({
  each,
  size: Math.ceil((each * Math.max(1, subjects)) / (1 - LEFT_FREE.byFurtherJobs)),
});

/** Limits the jobs that one worker runs at once from one queue, so that one hanging repository cannot take them all. */
export class JobPool {
  readonly #limits: PoolLimits;
  readonly #runningSince = new Map<PoolEntry, number>();
  readonly #waiting = new Set<() => void>();
  readonly #lastCalledBack = new Map<string, number>();

  constructor(limits: PoolLimits) {
    this.#limits = limits;
  }

  /** Does the work if there is room, or says when to ask again. */
  async run<Result>(
    entry: PoolEntry,
    work: () => Promise<Result>,
  ): Promise<{ kind: "ran"; result: Result } | { kind: "full"; comeBackAt: number }> {
    const giveUpAt = Date.now() + BRIEF_MS;
    while (!mayStartJob(entry, [...this.#runningSince.keys()], this.#limits)) {
      const inTheWay = [...this.#runningSince].filter(
        ([{ subject, requester }]) => subject === entry.subject || requester === entry.requester,
      );
      const ms = Math.min(giveUpAt, ...inTheWay.map(([, since]) => since + BRIEF_MS)) - Date.now();
      if (ms <= 0 || inTheWay.length === 0) return { kind: "full", comeBackAt: this.#callBack(entry) };
      await this.#release(ms);
    }
    this.#runningSince.set(entry, Date.now());
    try {
      return { kind: "ran", result: await work() };
    } finally {
      this.#runningSince.delete(entry);
      for (const wake of this.#waiting) wake();
    }
  }

  #release(withinMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        this.#waiting.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, withinMs);
      this.#waiting.add(wake);
    });
  }

  /** One after another, so that a long backlog asks again at a steady rate. Each requester has a line of its own. */
  #callBack({ subject, requester, rank }: PoolEntry): number {
    const now = Date.now();
    for (const [line, at] of this.#lastCalledBack) if (at < now) this.#lastCalledBack.delete(line);
    const line = JSON.stringify([subject, requester, rank]);
    const at = (this.#lastCalledBack.get(line) ?? now + COME_BACK_APART_MS) + COME_BACK_APART_MS;
    this.#lastCalledBack.set(line, at);
    return at;
  }
}
