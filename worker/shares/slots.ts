import { RANK, type Rank } from "#shared/queues/shares";

export interface Holder {
  /** What the job calls, and could hang on: a repository, a Slack workspace or a notification's destination. */
  subject: string;
  /** Null where subjects are so few that each has slots of its own. */
  requester: string | null;
  rank: Rank;
}

const MOST_FOR_A_SUBJECT = 8;
const KEPT_FROM_SPARE_WORK = 2;
/** A call that has taken less than this is worth waiting for in place, which keeps the queue's order. */
const BRIEF_MS = 300;
const COME_BACK_APART_MS = 50;

/** The fuller the worker, the less one subject or requester may hold, so a newcomer nearly always finds a slot. */
export function mayTakeSlot({ subject, requester, rank }: Holder, holders: Holder[], size: number): boolean {
  const free = size - holders.length - (rank === RANK.spare ? KEPT_FROM_SPARE_WORK : 0);
  const ofSubject = holders.filter((holder) => holder.subject === subject).length;
  const ofRequester =
    requester === null ? 0 : holders.filter((holder) => holder.requester === requester).length;
  return ofSubject < Math.min(free, MOST_FOR_A_SUBJECT) && ofRequester < 3 * free;
}

export const slotsToGiveEach = (subjects: number): number => MOST_FOR_A_SUBJECT * (subjects + 1);

/** One worker's slots for one queue. */
export class Slots {
  readonly #size: number;
  readonly #heldSince = new Map<Holder, number>();
  readonly #waiting = new Set<() => void>();
  readonly #lastCalledBack = new Map<string, number>();

  constructor(size: number) {
    this.#size = size;
  }

  /** Does the work in a slot, or says when to ask again. */
  async hold<Result>(
    holder: Holder,
    work: () => Promise<Result>,
  ): Promise<{ result: Result } | { comeBackAt: number }> {
    const giveUpAt = Date.now() + BRIEF_MS;
    while (!mayTakeSlot(holder, [...this.#heldSince.keys()], this.#size)) {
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
  #callBack({ subject, requester, rank }: Holder): number {
    const now = Date.now();
    for (const [line, at] of this.#lastCalledBack) if (at < now) this.#lastCalledBack.delete(line);
    const line = JSON.stringify([subject, requester, rank]);
    const at = (this.#lastCalledBack.get(line) ?? now + COME_BACK_APART_MS) + COME_BACK_APART_MS;
    this.#lastCalledBack.set(line, at);
    return at;
  }
}
