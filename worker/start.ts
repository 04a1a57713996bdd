import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { Worker } from "bullmq";
import type { DestinationStream } from "pino";
import { Environment, type Variables } from "#shared/config/environment";
import { misspellings } from "#shared/config/misspellings";
import { listen } from "#shared/listen";
import { configure, openRuntime } from "#shared/runtime";
import { consume } from "./consume.ts";
import type { Services } from "./context.ts";
import { connectToGitHub } from "./github/client/github.ts";
import { readGitHubSettings } from "./github/client/settings.ts";
import { Dispatcher } from "./github/workflows/dispatcher.ts";
import { readDestinations } from "./notify/destinations.ts";
import { Notifier } from "./notify/notifier.ts";
import { roomFor } from "./shares/slots.ts";
import { readSlackWorkspaces } from "./slack/workspace.ts";
import { keepUp } from "./upkeep.ts";

const REDIS_TIMEOUT_MS = 5000;
// The three queues that call GitHub make 30 calls at once in a burst, of the 100 that GitHub allows.
export const ROOMS = {
  dispatch: roomFor(2, 6),
  resolve: roomFor(1, 6),
  reconcile: roomFor(2, 6),
  integrations: roomFor(2, 3),
};
const FOR_EACH_DESTINATION = 8;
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
    slack: readSlackWorkspaces(policy, env),
    warnings: misspellings(variables, env),
  };
}

export async function startWorker(variables: Variables, logTo?: DestinationStream): Promise<RunningWorker> {
  const { configuration, githubSettings, destinations, slack, warnings } = configureWorker(variables, logTo);
  const { settings, log } = configuration;
  for (const warning of warnings) log.warn(warning);
  let isReady = () => false;
  const health = createServer((request, response) => {
    const known = request.url === "/healthz" || request.url === "/readyz";
    response.writeHead(!known ? 404 : request.url === "/readyz" && !isReady() ? 503 : 200).end();
  });
  const healthUrl =
    settings.workerPort === null
      ? null
      : await listen(health, settings.host, settings.workerPort, "RUNWAIT_WORKER_PORT");

  const runtime = await openRuntime(configuration, REDIS_TIMEOUT_MS);
  const stopper = new AbortController();
  const github = connectToGitHub(githubSettings, runtime);
  const services: Services = {
    ...runtime,
    github,
    dispatcher: new Dispatcher(github, runtime.db),
    notifier: new Notifier(destinations, runtime.registry),
    slack,
    stopping: stopper.signal,
  };
  const consumers = [
    consume(services, "dispatch", ROOMS.dispatch),
    consume(services, "resolve", ROOMS.resolve),
    consume(services, "reconcile", ROOMS.reconcile),
    consume(services, "integrations", ROOMS.integrations),
    consume(services, "notify", roomFor(destinations.size, FOR_EACH_DESTINATION)),
  ];
  const upkeep = keepUp(services);
  isReady = () => runtime.db.redis.status === "ready" && !stopper.signal.aborted;
  log.info({ dispatch_enabled: settings.dispatchEnabled }, "The worker is running.");

  async function stop() {
    // Without Redis a job in hand can record nothing, and BullMQ would wait for it to come back.
    const force = !isReady();
    stopper.abort();
    await drain(consumers, force);
    await upkeep;
    health.close();
    await runtime.close();
    log.info("The worker has stopped.");
  }
  return { healthUrl, stop };
}

async function drain(consumers: Worker[], force: boolean): Promise<void> {
  const drained = new AbortController();
  await Promise.race([
    Promise.allSettled(consumers.map((consumer) => consumer.close(force))),
    sleep(DRAIN_MS, undefined, { signal: drained.signal }),
  ]);
  drained.abort();
}
