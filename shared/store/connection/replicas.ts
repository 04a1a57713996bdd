import { randomUUID } from "node:crypto";
import type { Redis } from "ioredis";
import type { Database } from "../database.ts";
import { whenReady } from "./connect.ts";
import type { Health } from "./health.ts";
import { Unreplicated } from "./outages.ts";

// Within the 2 s in which a request is promised its 503.
const WAIT_MS = 800;
const MARK_MS = 60_000;

/**
 * Waits for Redis's replicas, so that nothing irreversible is done on the strength of a write that a failover
 * could lose.
 */
export class Replicas {
  readonly #db: Database;
  readonly #wanted: number;
  /** WAIT blocks its connection, so it has one of its own. Null if no replica is wanted. */
  readonly #waiter: Redis | null;
  #hangUps = 0;
  #areBehind = false;
  #current: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(db: Database, wanted: number, open: () => Redis, health: Health) {
    this.#db = db;
    this.#wanted = wanted;
    this.#waiter = wanted > 0 ? open() : null;
    db.redis.on("close", () => (this.#hangUps += 1));
    if (this.#waiter) health.watch(this.#waiter, () => this.#catchUp());
  }

  get areWanted(): boolean {
    return this.#waiter !== null;
  }

  async started(limitMs: number): Promise<void> {
    if (this.#waiter) await whenReady(this.#waiter, limitMs);
  }

  /** Throws if the replicas were last seen behind and still are, so that nothing is begun in vain. */
  async requirePresent(): Promise<void> {
    if (this.#areBehind) await this.#catchUp();
  }

  /**
   * Returns the function that waits until the replicas have all that was written or read in between.
   * If that throws, the writes may or may not last.
   */
  begin(): () => Promise<void> {
    const hangUps = this.#hangUps;
    return async () => {
      if (!this.#waiter) return;
      await this.#catchUp();
      // The next connection may lead to a primary that never heard of them.
      if (this.#hangUps !== hangUps)
        throw new Unreplicated("The connection to Redis was replaced meanwhile.");
    };
  }

  async confirming<Value>(act: () => Promise<Value>): Promise<Value> {
    const confirm = this.begin();
    const value = await act();
    await confirm();
    return value;
  }

  close(): void {
    this.#waiter?.disconnect();
  }

  /** All who ask during one WAIT share the next. */
  #catchUp(): Promise<void> {
    return (this.#next ??= this.#current.then(() => {
      this.#next = undefined;
      const waiting = this.#wait();
      this.#current = waiting.then(
        () => (this.#areBehind = false),
        () => (this.#areBehind = true),
      );
      return waiting;
    }));
  }

  /**
   * WAIT covers only its own connection's writes. So the main connection sets a key, and the waiting one removes
   * it: that write is then replicated after all of ours.
   */
  async #wait(): Promise<void> {
    const mark = this.#db.key("probe", randomUUID());
    await this.#db.redis.set(mark, 1, "PX", MARK_MS);
    const [found, count = 0] = await Promise.all([
      this.#waiter?.del(mark),
      this.#waiter?.wait(this.#wanted, WAIT_MS),
    ]);
    if (found !== 1) throw new Unreplicated("Two connections lead to different Redis servers.");
    if (count < this.#wanted)
      throw new Unreplicated(
        `Redis's WAIT counts ${count} replica(s) with the latest write, not ${this.#wanted}.`,
      );
  }
}
