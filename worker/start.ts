import { setMaxListeners } from "node:events";
import { createServer, type Server } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { Worker } from "bullmq";
import type { Redis } from "ioredis";
import type { DestinationStream } from "pino";
import { Environment, type Variables } from "#shared/config/environment";
import { misspellings } from "#shared/config/misspellings";
import { listen } from "#shared/listen";
import { QUEUE_NAMES } from "#shared/queues/jobs";
import { configure, openRuntime } from "#shared/runtime";
import { QueueConnection } from "#shared/store/connection/connect";
import { isUnanswered, publicCause } from "#shared/store/connection/outages";
import { consume } from "./consume.ts";
import type { Services } from "./context.ts";
import { connectToGitHub } from "./github/client/github.ts";
import { Memo } from "./github/client/memo.ts";
import { readGitHubSettings } from "./github/client/settings.ts";
import { Dispatcher } from "./github/workflows/dispatcher.ts";
import { readDestinations } from "./notify/destinations.ts";
import { Notifier } from "./notify/notifier.ts";
import { keepSchedules } from "./scheduler.ts";
import { poolLimitsFor } from "./shares/job-pool.ts";
import { readSlackWorkspaces } from "./slack/workspace.ts";
import { keepUp } from "./upkeep.ts";

const REDIS_TIMEOUT_MS = 5000;
// The three queues that call GitHub make 30 calls at once in a burst, of the 100 that GitHub allows.
export const POOL_LIMITS = {
  dispatch: poolLimitsFor(2, 6),
  resolve: poolLimitsFor(1, 6),
  reconcile: poolLimitsFor(2, 6),
  integrations: poolLimitsFor(2, 3),
};
const FOR_EACH_DESTINATION = 8;
const EXPLANATION_FRESH_MS = 30_000;
// A dispatch takes 15 s at most. Platforms kill at 30 s.
const DRAIN_MS = 25_000;

export interface RunningWorker {
  healthUrl: string | null;
  /** Takes no new job, and finishes those in hand. */
  stop(): Promise<void>;
}

export function configureWorker(variables: Variables, logTo?: DestinationStream) {
  const env = new Environment(variables);
  const githubSettings = readGitHubSettings(env);
  const configuration = configure("worker", env, logTo);
  const { policy } = configuration;
  return {
    configuration,
    githubSettings,
    destinations: readDestinations(policy, env),
    slack: readSlackWorkspaces(configuration, env),
    warnings: [...env.warnings, ...misspellings(variables, env)],
  };
}

export async function startWorker(variables: Variables, logTo?: DestinationStream): Promise<RunningWorker> {
  const { configuration, githubSettings, destinations, slack, warnings } = configureWorker(variables, logTo);
  const { settings, log } = configuration;
  for (const warning of warnings) log.warn(warning);
  let obstacle = (): Promise<string | null> => Promise.resolve("The worker is starting.");
  const probes = probeServer(() => obstacle());
  const healthUrl =
    settings.workerPort === null
      ? null
      : await listen(probes, settings.host, settings.workerPort, "RUNWAIT_WORKER_PORT");

  const runtime = await openRuntime(configuration, REDIS_TIMEOUT_MS);
  const stopper = new AbortController();
  // Each schedule listens to it, and Node would take more than ten for a leak.
  setMaxListeners(0, stopper.signal);
  const github = connectToGitHub(githubSettings, runtime);
  const services: Services = {
    ...runtime,
    github,
    dispatcher: new Dispatcher(github, runtime.db),
    explanations: new Memo(EXPLANATION_FRESH_MS),
    notifier: new Notifier(destinations, runtime),
    slack,
    stopping: stopper.signal,
  };
  const connection = QueueConnection.open(runtime.redisAddress);
  runtime.health.watch(connection, () => answersInTime(connection));
  const poolLimits = { ...POOL_LIMITS, notify: poolLimitsFor(destinations.size, FOR_EACH_DESTINATION) };
  const consumers = QUEUE_NAMES.map((name) => consume(services, connection, name, poolLimits[name]));
  // These connections are blocked waiting for jobs, so they cannot be probed. One that goes silent closes by itself.
  for (const waiting of connection.duplicates) runtime.health.watch(waiting, () => isOpen(waiting));
  const upkeep = Promise.all([keepUp(services), keepSchedules(services)]);
  obstacle = async () => {
    if (stopper.signal.aborted) return "The worker is stopping.";
    const trouble = await runtime.health.check();
    return trouble && publicCause(trouble);
  };
  log.info({ dispatch_enabled: settings.dispatchEnabled }, "The worker is running.");

  async function stop() {
    // Without Redis a job in hand can record nothing, and BullMQ would wait for it to come back.
    const { trouble } = runtime.health;
    const isSilent = trouble !== null && isUnanswered(trouble);
    const force = isSilent || [runtime.db.redis, connection].some(({ status }) => status !== "ready");
    runtime.health.close();
    stopper.abort();
    await drain(consumers, force);
    await upkeep;
    probes.close();
    await runtime.close();
    connection.disconnect();
    log.info("The worker has stopped.");
  }
  return { healthUrl, stop };
}

function probeServer(obstacle: () => Promise<string | null>): Server {
  return createServer(({ url }, response) => {
    if (url !== "/readyz") response.writeHead(url === "/healthz" ? 200 : 404).end();
    else {
      void obstacle().then((cause) =>
        response.writeHead(cause ? 503 : 200, { "content-type": "text/plain" }).end(cause ?? ""),
      );
    }
  });
}

const isOpen = ({ status }: Redis) =>
  status === "ready" ? Promise.resolve() : Promise.reject(new Error("Connection is closed."));

/** The queues' connection has no command timeout, so its check needs a deadline of its own. */
async function answersInTime(connection: QueueConnection): Promise<void> {
  await isOpen(connection);
  const answered = new AbortController();
  const timeUp = sleep(REDIS_TIMEOUT_MS, undefined, { signal: answered.signal }).then(() => {
    throw new Error("Command timed out");
  });
  await Promise.race([connection.hello(), timeUp]).finally(() => {
    answered.abort();
  });
}

async function drain(consumers: Worker[], force: boolean): Promise<void> {
  const drained = new AbortController();
  await Promise.race([
    Promise.allSettled(consumers.map((consumer) => consumer.close(force))),
    sleep(DRAIN_MS, undefined, { signal: drained.signal }),
  ]);
  drained.abort();
}
