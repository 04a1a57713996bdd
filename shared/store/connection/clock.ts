// Processes store times for each other: when a dispatch was sent, when a job is due, when a lease ends. A worker whose
// clock is ahead would think that another's send had had its settle time, and send again. So all of them tell the time
// by Redis's clock. BullMQ reads `Date.now()` and cannot be given another clock, so that is what gets replaced.
import type { Redis } from "ioredis";
import { type Logger, warnOnce } from "../../logger.ts";

const HARMLESS_SKEW_MS = 5000;

let isOnRedisTime = false;
let correctedMs = 0;

/** Makes `Date.now()` follow Redis's clock in the whole process. `new Date()` stays on the machine's. */
export function useRedisTime(): void {
  // Counted from a monotonic clock, so that it does not jump when the machine's clock is set.
  const origin = Date.now() - performance.now();
  const now = () => Math.floor(origin + performance.now()) + correctedMs;
  globalThis.Date = new Proxy(Date, {
    get: (date, key): unknown => (key === "now" ? now : Reflect.get(date, key)),
  });
  isOnRedisTime = true;
}

/** For comparing with clocks outside the service, such as an authenticator's. */
export const machineTime = (): number => new Date().getTime();

/** How far `Date.now()` has been moved in all, for whoever keeps an offset from it. */
export const clockCorrectionMs = (): number => correctedMs;

/** Null if the skew is too small to mention. */
export function skewWarning(whose: string, skewMs: number): string | null {
  if (Math.abs(skewMs) <= HARMLESS_SKEW_MS) return null;
  const skew = `${Math.round(Math.abs(skewMs) / 1000)} s ${skewMs > 0 ? "ahead of" : "behind"}`;
  return `The clock of ${whose} is ${skew} Redis's. Runwait goes by Redis's clock. Keep both by NTP.`;
}

/** Compares this process's clocks with Redis's. */
export class RedisClock {
  /** The machine's clock minus Redis's, as last measured. */
  skewMs = 0;
  readonly #redis: Redis;
  readonly #log: Logger;

  constructor(redis: Redis, log: Logger) {
    this.#redis = redis;
    this.#log = log;
  }

  async sync(readTime: () => Promise<unknown[]> = () => this.#redis.time()): Promise<void> {
    const askedAt = performance.now();
    const [seconds = 0, microseconds = 0] = (await readTime()).map(Number);
    const earliest = seconds * 1000 + Math.floor(microseconds / 1000);
    const latest = earliest + Math.ceil(performance.now() - askedAt);
    // Redis answered at some point in the round trip, so a time between these two is not known to be wrong.
    const errorOf = (time: number) => time - Math.min(Math.max(time, earliest), latest);

    if (isOnRedisTime) correctedMs -= errorOf(Date.now());
    this.skewMs = errorOf(machineTime());
    const warning = skewWarning("this machine", this.skewMs);
    if (warning) warnOnce(this.#log, {}, warning);
  }
}
