import { Redis, type RedisOptions } from "ioredis";
import type { RedisAddress } from "../config/redis-url.ts";
import type { Logger } from "../logger.ts";

/** For BullMQ's workers, which wait out an outage by themselves. */
export function patientOptions(address: RedisAddress) {
  return {
    ...address,
    retryStrategy: (tries) => Math.min(tries * 50, 500),
    // After a failover the old primary answers READONLY.
    reconnectOnError: (error) => error.message.startsWith("READONLY"),
    failoverDetector: address.sentinels !== undefined,
    keepAlive: 10_000,
    connectTimeout: 5000,
    // ioredis keeps the process alive for this long after closing a connection that was already down.
    disconnectTimeout: 100,
    maxRetriesPerRequest: null,
  } satisfies RedisOptions;
}

/** Writes each turn of the event loop's commands together: one system call for us, and one sync for Redis. */
class BatchingRedis extends Redis {
  override sendCommand(...args: Parameters<Redis["sendCommand"]>): unknown {
    if (this.status === "ready" && this.stream.writableCorked === 0) {
      const { stream } = this;
      stream.cork();
      setImmediate(() => {
        stream.uncork();
      });
    }
    return super.sendCommand(...args);
  }
}

/** A connection whose commands fail at once during an outage, and are never silently sent twice. */
export function connect(address: RedisAddress, log: Logger, commandTimeout: number): Redis {
  const redis = new BatchingRedis({
    ...patientOptions(address),
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    commandTimeout,
    // A server that vanished without closing the socket is dropped and dialled again.
    socketTimeout: 2 * commandTimeout,
  });
  let reported = false;
  redis.on("error", (error: NodeJS.ErrnoException) => {
    if (!reported)
      log.warn(`Redis is unavailable (${error.code ?? error.message}). Trying again until it is back.`);
    reported = true;
  });
  redis.on("ready", () => {
    if (reported) log.info("Redis is back.");
    reported = false;
  });
  return redis;
}

/** Resolves when the connection is ready, or after `limitMs`: a process starts even while Redis is down. */
export function whenReady(redis: Redis, limitMs: number): Promise<void> {
  if (redis.status === "ready") return Promise.resolve();
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, limitMs);
    redis.once("ready", () => {
      clearTimeout(timer);
      resolve();
    });
  });
}

const OUTAGE =
  /^(Stream isn't writeable|Connection is closed|Command timed out|Socket timeout|Reached the max retries|Command aborted)/;
// Within a script's error, these follow other words. Only Redis's own replies are searched for them.
const REFUSAL = /(^|\s-?)(LOADING|READONLY|MASTERDOWN|MISCONF|NOREPLICAS|OOM|BUSY) /;

/** Whether an error means that Redis cannot serve just now, rather than that we have a fault. */
export const isRedisOutage = (error: unknown): boolean =>
  error instanceof Error &&
  (OUTAGE.test(error.message) || (error.name === "ReplyError" && REFUSAL.test(error.message)));
