import { type Rank, RANK } from "#shared/queues/shares";

export interface PoolEntry {
  /** What the job calls, and could hang on: a repository, a Slack workspace or a notification's destination. */
  subject: string;
  requester: string;
  rank: Rank;
}

export interface PoolLimits {
  size: number;
  /** The most that one subject may hold. */
  each: number;
}

/** The part of the slots that is left to jobs with a better claim. */
const LEFT_FREE = { byFurtherJobs: 0.4, byFurtherSubjects: 0.2, bySpareWork: 0.1 };
/** A call that has taken less than this is worth waiting for in place, which keeps the queue's order. */
const BRIEF_MS = 300;
const COME_BACK_APART_MS = 50;

/** The last slots are for a subject that holds none, and the very last for a requester who holds none. */
export function mayStartJob(
  { subject, requester, rank }: PoolEntry,
  holders: PoolEntry[],
  { size, each }: PoolLimits,
): boolean {
  const ofSubject = holders.filter((holder) => holder.subject === subject);
  const isOwn = (holder: PoolEntry) => holder.requester === requester;
  if (ofSubject.some(isOwn) && ofSubject.length >= each) return false;
  const leftFree =
    ofSubject.length > 0 ? LEFT_FREE.byFurtherJobs : holders.some(isOwn) ? LEFT_FREE.byFurtherSubjects : 0;
  return (
    size - holders.length > Math.round(size * (leftFree + (rank === RANK.spare ? LEFT_FREE.bySpareWork : 0)))
  );
}

/** Enough for each subject to hold its most. */
export const poolLimitsFor = (subjects: number, each: number): PoolLimits => ({
  each,
  size: Math.ceil((each * Math.max(1, subjects)) / (1 - LEFT_FREE.byFurtherJobs)),
});

/** One worker's slots for one queue. */
export class JobPool {
  readonly #limits: PoolLimits;
  readonly #heldSince = new Map<PoolEntry, number>();
  readonly #waiting = new Set<() => void>();
  readonly #lastCalledBack = new Map<string, number>();

  constructor(limits: PoolLimits) {
    this.#limits = limits;
  }

  /** Does the work in a slot, or says when to ask again. */
  async hold<Result>(
    holder: PoolEntry,
    work: () => Promise<Result>,
  ): Promise<{ result: Result } | { comeBackAt: number }> {
    const giveUpAt = Date.now() + BRIEF_MS;
    while (!mayStartJob(holder, [...this.#heldSince.keys()], this.#limits)) {
      const inTheWay = [...this.#heldSince].filter(
        ([{ subject, requester }]) => subject === holder.subject || requester === holder.requester,
      );
      const ms = Math.min(giveUpAt, ...inTheWay.map(([, since]) => since + BRIEF_MS)) - Date.now();
      if (ms <= 0 || inTheWay.length === 0) return { comeBackAt: this.#callBack(holder) };
      await this.#release(ms);
    }
    this.#heldSince.set(holder, Date.now());
    try {
      return { result: await work() };
    } finally {
      this.#heldSince.delete(holder);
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
