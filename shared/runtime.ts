import type { DestinationStream } from "pino";
import { Registry } from "prom-client";
import type { Environment } from "./config/environment.ts";
import { readPolicy } from "./config/policy.ts";
import type { Policy } from "./config/policy-schema.ts";
import { readRedisAddress, type RedisAddress } from "./config/redis-url.ts";
import { readSettings, type Settings } from "./config/settings.ts";
import { createLogger, type Logger } from "./logger.ts";
import { Reminders } from "./queues/reminders.ts";
import { connect, whenReady } from "./store/connect.ts";
import { Database } from "./store/database.ts";
import { durabilityWarnings } from "./store/durability.ts";
import { Tasks } from "./store/tasks.ts";
import { taskMetrics } from "./task-metrics.ts";

export interface Configuration {
  settings: Settings;
  policy: Policy;
  redisAddress: RedisAddress;
  log: Logger;
}

/** What the API and the worker are both built on. */
export interface Runtime extends Configuration {
  db: Database;
  tasks: Tasks;
  reminders: Reminders;
  registry: Registry;
  close(): Promise<void>;
}

/** Opens nothing, so a bad setting stops start-up with nothing to clean up. */
export function configure(
  role: "api" | "worker",
  env: Environment,
  logTo?: DestinationStream,
): Configuration {
  const settings = readSettings(env);
  const log = createLogger(role, settings.logLevel, env.secrets, logTo);
  return { settings, policy: readPolicy(env), redisAddress: readRedisAddress(env), log };
}

export async function openRuntime(configuration: Configuration, redisTimeoutMs: number): Promise<Runtime> {
  const { settings, redisAddress, log } = configuration;
  const redis = connect(redisAddress, log, redisTimeoutMs);
  redis.once("ready", () => {
    durabilityWarnings(redis).then(
      (warnings) => {
        for (const warning of warnings) log.warn(warning);
      },
      (error: unknown) => {
        log.debug({ err: error }, "Could not check how Redis persists.");
      },
    );
  });
  await whenReady(redis, 2000);

  const db = new Database(redis, settings.redisPrefix);
  const registry = new Registry();
  const observe = taskMetrics(registry);
  const reminders = new Reminders(db, settings, log);
  const tasks = new Tasks(db, log, (before, after) => {
    reminders.afterCommit(before, after);
    observe(before?.task ?? null, after.task);
  });

  async function close() {
    await reminders.close();
    redis.disconnect();
  }
  return { ...configuration, db, tasks, reminders, registry, close };
}
