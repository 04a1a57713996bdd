import type { DestinationStream } from "pino";
import { Environment, type Variables } from "#shared/config/environment";
import { misspellings } from "#shared/config/misspellings";
import { listen } from "#shared/listen";
import { configure, openRuntime } from "#shared/runtime";
import { createApp } from "./app.ts";
import { readCallers } from "./auth/caller.ts";
import { Callers } from "./auth/callers.ts";
import { Issuers } from "./auth/issuers.ts";
import type { Api } from "./context.ts";
import { drain, serverFor } from "./http/server.ts";
import { ObstacleWatch } from "./obstacles.ts";
import { Capacity } from "./waiting/capacity.ts";
import { Hub } from "./waiting/hub.ts";

// So that a request gets its 503 within 2 s of a Redis that has stopped answering.
const REDIS_TIMEOUT_MS = 1500;

export interface RunningApi {
  url: string;
  /** Answers its waiters so that they come back, and finishes the requests in hand. */
  stop(): Promise<void>;
}

export function configureApi(variables: Variables, logTo?: DestinationStream) {
  const env = new Environment(variables);
  const configuration = configure("api", env, logTo);
  return {
    configuration,
    callers: readCallers(configuration.policy, env),
    webhookSecret: env.secret("GITHUB_WEBHOOK_SECRET"),
    callbackSecrets: [
      env.secret("RUNWAIT_CALLBACK_SECRET"),
      env.secret("RUNWAIT_PREVIOUS_CALLBACK_SECRET"),
    ].filter((secret) => secret !== null),
    warnings: [...env.warnings, ...misspellings(variables, env)],
  };
}

export async function startApi(variables: Variables, logTo?: DestinationStream): Promise<RunningApi> {
  const { configuration, callers, warnings, ...secrets } = configureApi(variables, logTo);
  const { settings, log } = configuration;
  for (const warning of warnings) log.warn(warning);
  const runtime = await openRuntime(configuration, REDIS_TIMEOUT_MS);
  const issuers = new Issuers(runtime);
  const api: Api = {
    ...runtime,
    ...secrets,
    issuers,
    callers: new Callers(callers, issuers, runtime),
    obstacles: new ObstacleWatch(runtime),
    hub: new Hub(runtime),
    waiters: new Capacity("waiters", settings.maxWaiters, runtime.registry),
    streams: new Capacity("streams", settings.maxStreams, runtime.registry),
  };
  await api.hub.started();
  const server = serverFor(createApp(api), settings.routerMs);

  async function stop() {
    api.health.close();
    api.hub.close();
    if (server.listening) await drain(server);
    await runtime.close();
  }

  try {
    const url = await listen(server, settings.host, settings.port, "PORT");
    log.info({ url }, "The API is listening.");
    return { url, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
