import type { Redis } from "ioredis";
import type { DestinationStream } from "pino";
import { Registry } from "prom-client";
import type { Environment } from "./config/environment.ts";
import type { Policy } from "./config/policy-schema.ts";
import { readPolicy } from "./config/policy.ts";
import { readRedisAddress, type RedisAddress } from "./config/redis-url.ts";
import { readSettings, type Settings } from "./config/settings.ts";
import { createLogger, type Logger } from "./logger.ts";
import { type Fetch, fetchFor } from "./net/proxy.ts";
import { Reminders } from "./queues/reminders.ts";
import { RedisClock } from "./store/connection/clock.ts";
import { connect, whenReady } from "./store/connection/connect.ts";
import { durabilityWarnings } from "./store/connection/durability.ts";
import { Health } from "./store/connection/health.ts";
import { probe } from "./store/connection/probe.ts";
import { Replicas } from "./store/connection/replicas.ts";
import { Database } from "./store/database.ts";
import { Tasks } from "./store/tasks.ts";
import { taskMetrics } from "./task-metrics.ts";

const START_MS = 2000;

export interface Configuration {
  settings: Settings;
  policy: Policy;
  redisAddress: RedisAddress;
  /** For every call that leaves this process. */
  fetch: Fetch;
  log: Logger;
}

/** What the API and the worker are both built on. */
export interface Runtime extends Configuration {
  db: Database;
  health: Health;
  clock: RedisClock;
  replicas: Replicas;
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
  return {
    settings,
    policy: readPolicy(env),
    redisAddress: readRedisAddress(env),
    fetch: fetchFor(env),
    log,
  };
}

export async function openRuntime(configuration: Configuration, redisTimeoutMs: number): Promise<Runtime> {
  const { settings, redisAddress, log } = configuration;
  const open = () => connect(redisAddress, redisTimeoutMs);
  const redis = open();
  const db = new Database(redis, settings.redisPrefix);
  const health = new Health(log);
  const clock = new RedisClock(redis, log);
  // The first command on a new connection, so that no task is read before the time is known.
  const syncClock = () => clock.sync().catch(() => undefined);
  redis.on("ready", () => void syncClock());
  health.watch(redis, () => clock.sync(() => probe(db)));
  const replicas = new Replicas(db, settings.redisReplicas, open, health);
  warnOfSetUp(redis, log);
  await Promise.all([whenReady(redis, START_MS), replicas.started(START_MS)]);
  await syncClock();

  const registry = new Registry();
  const observe = taskMetrics(registry);
  const reminders = new Reminders(db, settings, log);
  const tasks = new Tasks(db, log, (before, after) => {
    reminders.afterCommit(before, after);
    observe(before?.task ?? null, after.task);
  });

  async function close() {
    health.close();
    await reminders.close();
    replicas.close();
    redis.disconnect();
  }
  return { ...configuration, db, health, clock, replicas, tasks, reminders, registry, close };
}

/** Warns of settings that stop no work now, and so do not make the process unhealthy. */
function warnOfSetUp(redis: Redis, log: Logger): void {
  const logged = new Set<string>();
  const warn = (warning: string) => {
    if (!logged.has(warning)) log.warn(warning);
    logged.add(warning);
  };
  redis.on("sentinelError", ({ message }: Error) => {
    warn(`A Sentinel was passed over: ${message}`);
  });
  redis.once("ready", () => {
    durabilityWarnings(redis).then(
      (warnings) => {
        warnings.forEach(warn);
      },
      (error: unknown) => {
        log.debug({ err: error }, "Could not check how Redis persists.");
      },
    );
  });
}
