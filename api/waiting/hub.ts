import type { Redis } from "ioredis";
import type { Runtime } from "#shared/runtime";
import { connect, whenReady } from "#shared/store/connection/connect";
import { isRedisOutage } from "#shared/store/connection/outages";
import type { Database } from "#shared/store/database";
import { NOTICE_CHANNEL, parseNotice } from "#shared/store/notices";
import { readTask } from "#shared/store/read-tasks";
import type { Task } from "#shared/task/state/task";

const TIMEOUT_MS = 2000;
const READ_AGAIN_MS = 500;

/** `missed` follows a reconnect or a failed read, when any notice may have been lost. */
export type Wake = "changed" | "final" | "missed" | "closing";

/**
 * `read` is shared by all who are woken together, so a task is read once however many wait on it.
 * It gives undefined during an outage, and then another wake follows.
 */
export type Listener = (wake: Wake, read: () => Promise<Task | null | undefined>) => void;

/** This process's one subscription, and everyone who is waiting on it. */
export class Hub {
  closing = false;
  readonly #db: Database;
  readonly #subscriber: Redis;
  readonly #listeners = new Map<string, Set<Listener>>();
  readonly #unread = new Set<string>();
  #readingAgain: NodeJS.Timeout | undefined;
  #subscribed = false;

  constructor({ db, redisAddress, health }: Runtime) {
    this.#db = db;
    this.#subscriber = connect(redisAddress, TIMEOUT_MS)
      .on("close", () => (this.#subscribed = false))
      .on("message", (_: string, message: string) => {
        const { subject, final } = parseNotice(message);
        this.#wake(subject, final ? "final" : "changed");
      });
    health.watch(this.#subscriber, () => this.#subscribe());
  }

  async started(): Promise<void> {
    await whenReady(this.#subscriber, TIMEOUT_MS);
    await this.#subscribe().catch(() => undefined);
  }

  /** Returns the function that stops watching. */
  watch(subject: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(subject) ?? new Set();
    this.#listeners.set(subject, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(subject);
    };
  }

  async read(subject: string): Promise<Task | null | undefined> {
    try {
      return await readTask(this.#db, subject);
    } catch (error) {
      if (!isRedisOutage(error)) throw error;
      this.#unread.add(subject);
      this.#readAgainSoon();
      return undefined;
    }
  }

  close(): void {
    this.closing = true;
    clearTimeout(this.#readingAgain);
    for (const subject of [...this.#listeners.keys()]) this.#wake(subject, "closing");
    this.#subscriber.disconnect();
  }

  /** Subscribing again changes nothing, and shows that the connection still answers. */
  async #subscribe(): Promise<void> {
    await this.#subscriber.subscribe(this.#db.key(NOTICE_CHANNEL));
    if (this.#subscribed) return;
    this.#subscribed = true;
    for (const subject of [...this.#listeners.keys()]) this.#wake(subject, "missed");
  }

  #readAgainSoon(): void {
    if (this.closing) return;
    this.#readingAgain ??= setTimeout(() => {
      this.#readingAgain = undefined;
      if (this.#db.redis.status !== "ready") {
        this.#readAgainSoon();
        return;
      }
      for (const subject of this.#unread) this.#wake(subject, "missed");
      this.#unread.clear();
    }, READ_AGAIN_MS);
  }

  #wake(subject: string, wake: Wake): void {
    let reading: Promise<Task | null | undefined> | undefined;
    const read = () => (reading ??= this.read(subject));
    for (const listener of this.#listeners.get(subject) ?? []) listener(wake, read);
  }
}
