import type { Redis } from "ioredis";
import type { Logger } from "pino";
import { CHECK_EVERY_MS } from "./connect.ts";
import { diagnose, isUnanswered } from "./outages.ts";

// Longer than the time between two checks, and than BullMQ takes to meet a fault again.
const LAPSE_MS = 8000;
const WHILE_UNWELL_MS = 1000;

/** Everything that keeps this process from using Redis. Each cause is one warning, however many parts meet it. */
export class Health {
  readonly #log: Logger;
  readonly #troubles = new Map<object, Error>();
  readonly #checks = new Set<() => Promise<void>>();
  readonly #timers = new Map<object, NodeJS.Timeout>();
  readonly #told = new Set<string>();
  #closed = false;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** The current problem that says most about the cause. */
  get trouble(): Error | null {
    const all = [...this.#troubles.values()];
    return all.find((error) => !isUnanswered(error)) ?? all[0] ?? null;
  }

  /** Runs every check now. */
  async check(): Promise<Error | null> {
    await Promise.all([...this.#checks].map((check) => check()));
    return this.trouble;
  }

  /** Checks a connection when it opens, and every few seconds after that. */
  watch(redis: Redis, prove: () => Promise<unknown>): void {
    let checking: Promise<void> | undefined;
    let provedAt = Date.now();
    const checkOnce = async () => {
      const error = await prove().then(
        () => null,
        (error: unknown) => error as Error,
      );
      checking = undefined;
      if (!error) provedAt = Date.now();
      const known = this.#troubles.get(redis);
      const isOpen = redis.status === "ready" && !error?.message.startsWith("Stream isn't writeable");
      if (!error || isOpen) this.#note(redis, error);
      // A connection that is not open usually says why by itself, or is about to open.
      else if (Date.now() - provedAt < LAPSE_MS) this.#troubles.set(redis, known ?? error);
      else this.#note(redis, known ?? error);
      this.#after(redis, error ? WHILE_UNWELL_MS : CHECK_EVERY_MS, () => void check());
    };
    const check = () => (checking ??= checkOnce());
    this.#checks.add(check);
    this.#after(redis, CHECK_EVERY_MS, () => void check());
    redis
      .on("ready", () => void (checking ?? Promise.resolve()).then(check))
      .on("error", (error: Error) => {
        this.#note(redis, error);
      });
  }

  /** For a part that says when it fails, but not when it works again. */
  noteForAWhile(part: object, error: Error): void {
    this.#note(part, error);
    this.#after(part, LAPSE_MS, () => {
      this.#note(part, null);
    });
  }

  close(): void {
    this.#closed = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  #note(part: object, error: Error | null): void {
    if (this.#closed) return;
    if (error) this.#troubles.set(part, error);
    else this.#troubles.delete(part);

    if (this.#troubles.size === 0 && this.#told.size > 0) {
      this.#told.clear();
      this.#log.info("Redis is back.");
    }
    if (!error || (isUnanswered(error) && this.#told.size > 0)) return;
    // Problems are told apart by their remedy, because one cause can give a different message for each command.
    const { cause, remedy } = diagnose(error);
    if (!this.#told.has(remedy)) this.#log.warn(`${cause} ${remedy}`);
    this.#told.add(remedy);
  }

  #after(part: object, ms: number, act: () => void): void {
    clearTimeout(this.#timers.get(part));
    if (!this.#closed) this.#timers.set(part, setTimeout(act, ms));
  }
}
