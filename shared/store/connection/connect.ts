import { Redis, type RedisOptions } from "ioredis";
import type { RedisAddress } from "../../config/redis-url.ts";

export const CHECK_EVERY_MS = 5000;
// BullMQ blocks for at most 10 s.
const QUEUE_SILENCE_MS = 12_000;
const REFUSAL_PAUSE_MS = 1000;
const REDIAL_AFTER_MS = 2000;

type Sending = Parameters<Redis["sendCommand"]>;

class Connection extends Redis {
  override sendCommand(...[command, stream]: Sending): unknown {
    if (command.name === "select") this.#hangUpIfRefused(command);
    if (this.status === "ready" || this.status === "connect") this.#batch();
    return super.sendCommand(command, stream);
  }

  /** Writes each turn of the event loop's commands together: one system call for us, and one sync for Redis. */
  #batch(): void {
    const { stream } = this;
    if (stream.writableCorked > 0) return;
    stream.cork();
    setImmediate(() => {
      stream.uncork();
    });
  }

  /** ioredis would carry on in database 0. */
  #hangUpIfRefused(select: Sending[0]): void {
    const { reject } = select;
    select.reject = (error) => {
      const isRefusal = error.name === "ReplyError" && !error.message.startsWith("NOAUTH");
      if (!isRefusal || this.stream.destroyed) reject(error);
      else this.stream.once("close", reject.bind(null, error)).destroy(error);
    };
  }
}

/** For BullMQ's workers. Its commands wait out an outage, and are sent again on the next connection. */
export class QueueConnection extends Connection {
  /** BullMQ makes one for each queue, on which it waits for jobs. */
  readonly duplicates: Redis[] = [];

  static open(address: RedisAddress): QueueConnection {
    const patience = { maxRetriesPerRequest: null, socketTimeout: QUEUE_SILENCE_MS };
    return new QueueConnection({ ...optionsFor(address), ...patience });
  }

  override duplicate(override?: Partial<RedisOptions>): Redis {
    const duplicate = new QueueConnection({ ...this.options, ...override, replyMapping: "legacy" });
    this.duplicates.push(duplicate);
    return duplicate;
  }

  /** BullMQ asks again the moment that it is refused, which would keep both sides spinning. */
  override sendCommand(...[command, stream]: Sending): unknown {
    const { reject } = command;
    command.reject = (error) => {
      const isRefusal = error.name === "ReplyError" && !error.message.startsWith("NOSCRIPT");
      if (isRefusal && this.status !== "connect") setTimeout(reject, REFUSAL_PAUSE_MS, error);
      else reject(error);
    };
    return super.sendCommand(command, stream);
  }

  /** BullMQ wants only the version, and never recovers if it is denied INFO. No ACL can deny HELLO. */
  override async info(): Promise<string> {
    const greeting = (await this.hello().catch(() => [])).map(String);
    return greeting.length > 0 ? `redis_version:${greeting[greeting.indexOf("version") + 1] ?? ""}` : "";
  }
}

function optionsFor(address: RedisAddress) {
  let redialledAt = 0;
  const backOff = (tries: number) => Math.min(tries * 50, 500);
  return {
    ...address,
    retryStrategy: backOff,
    sentinelRetryStrategy: backOff,
    // A frozen Sentinel accepts the connection, and the next one would never be asked.
    sentinelCommandTimeout: 1500,
    // After a failover the old primary answers READONLY. So does a replica that we were wrongly pointed at.
    reconnectOnError({ message }) {
      if (!message.startsWith("READONLY") || Date.now() < redialledAt + REDIAL_AFTER_MS) return false;
      redialledAt = Date.now();
      return true;
    },
    failoverDetector: address.sentinels !== undefined,
    // The ready check needs INFO, which an ACL may deny. Our own probe checks more.
    enableReadyCheck: false,
    keepAlive: 10_000,
    connectTimeout: 5000,
    // ioredis keeps the process alive for this long after closing a connection that was already down.
    disconnectTimeout: 100,
  } satisfies RedisOptions;
}

/**
 * A connection whose commands fail at once during an outage, and are never silently sent twice.
 * One that goes mute is replaced, provided that its owner asks it something every `CHECK_EVERY_MS`.
 */
export function connect(address: RedisAddress, commandTimeout: number): Redis {
  return new Connection({
    ...optionsFor(address),
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    autoResubscribe: false,
    maxRetriesPerRequest: 0,
    commandTimeout,
    socketTimeout: 2 * commandTimeout,
  });
}

/** Resolves when the connection is ready, or after `limitMs`: a process starts even while Redis is down. */
export function whenReady(redis: Redis, limitMs: number): Promise<void> {
  if (redis.status === "ready") return Promise.resolve();
  return new Promise((resolve) => {
    const finish = () => {
      clearTimeout(timer);
      redis.off("ready", finish);
      resolve();
    };
    const timer = setTimeout(finish, limitMs);
    redis.once("ready", finish);
  });
}
