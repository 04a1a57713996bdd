import { type Environment, StartupError } from "./environment.ts";

const SECOND = 1000;
const DAY = 86_400 * SECOND;
const TEN_YEARS_IN_SECONDS = 3650 * 86_400;

export type Settings = ReturnType<typeof readSettings>;

/** What the API and the worker both need. Each reads its own secrets, so neither holds the other's. */
export function readSettings(env: Environment) {
  return {
    redisPrefix:
      env.matching("RUNWAIT_REDIS_PREFIX", /^[\w.-]{1,64}$/, "letters, digits, dots and dashes") ?? "runwait",
    redisReplicas: env.integer("RUNWAIT_REDIS_REPLICAS", 0, 100) ?? 0,
    logLevel:
      env.matching(
        "RUNWAIT_LOG_LEVEL",
        /^(debug|info|warn|error|silent)$/,
        "debug, info, warn, error or silent",
      ) ?? "info",
    host: env.text("RUNWAIT_HOST") ?? "127.0.0.1",
    port: env.port("PORT") ?? 8080,
    publicUrl: readPublicUrl(env),
    workerPort: env.port("RUNWAIT_WORKER_PORT"),
    ...readWaits(env),
    pollMs: env.duration("RUNWAIT_POLL_INTERVAL") ?? 5 * SECOND,
    reconcileMs: env.duration("RUNWAIT_RECONCILE_INTERVAL") ?? 60 * SECOND,
    matchWindowMs: env.duration("RUNWAIT_MATCH_WINDOW") ?? 30 * SECOND,
    // GitHub lists 99% of new runs within 50 s. Sending again sooner could deploy twice.
    settleMs: env.duration("RUNWAIT_SETTLE_TIME") ?? 120 * SECOND,
    maxSends: env.integer("RUNWAIT_MAX_SENDS", 1, 100) ?? 3,
    resolveMs: env.duration("RUNWAIT_RESOLVE_TIMEOUT", { maxSeconds: 35 * 86_400 }) ?? 1800 * SECOND,
    githubTimeoutMs: env.duration("RUNWAIT_GITHUB_TIMEOUT", { maxSeconds: 15 }) ?? 15 * SECOND,
    writesPerMinute: env.integer("RUNWAIT_GITHUB_WRITES_PER_MINUTE", 1) ?? 120,
    retentionMs: env.duration("RUNWAIT_RETENTION", { maxSeconds: TEN_YEARS_IN_SECONDS }) ?? 30 * DAY,
    dispatchEnabled: env.flag("RUNWAIT_DISPATCH_ENABLED") ?? true,
    maxWaiters: env.integer("RUNWAIT_MAX_WAITERS", 1) ?? 20_000,
    maxStreams: env.integer("RUNWAIT_MAX_STREAMS", 1) ?? 1000,
    maxPending: env.integer("RUNWAIT_MAX_PENDING", 1) ?? 100_000,
    reportIssuer: env.url("RUNWAIT_REPORT_ISSUER") ?? "https://token.actions.githubusercontent.com",
    reportAudience: env.text("RUNWAIT_REPORT_AUDIENCE") ?? "runwait",
  };
}

function readPublicUrl(env: Environment): string | null {
  const url = env.url("RUNWAIT_PUBLIC_URL");
  const { pathname, origin } = new URL(url ?? "http://localhost");
  if (pathname !== "/") {
    env.warnings.add(
      `RUNWAIT_PUBLIC_URL has the path ${pathname}, but Runwait needs the root of a host: below a path, its pages and ` +
        `Location headers give 404. Serve it at ${origin}, or on a host name of its own.`,
    );
  }
  return url;
}

export const consoleUrlOf = ({ publicUrl }: Settings, taskId: string): string | null =>
  publicUrl && `${new URL(publicUrl).href.replace(/\/$/, "")}/#/tasks/${taskId}`;

function readWaits(env: Environment) {
  const routerMs = env.duration("RUNWAIT_ROUTER_TIMEOUT") ?? 300 * SECOND;
  const maxWaitMs = env.duration("RUNWAIT_MAX_TIMEOUT") ?? routerMs - 5 * SECOND;
  if (maxWaitMs <= 0) {
    throw new StartupError("RUNWAIT_ROUTER_TIMEOUT is 5 s or less, so set RUNWAIT_MAX_TIMEOUT below it.");
  }
  if (maxWaitMs >= routerMs) {
    throw new StartupError(
      `RUNWAIT_MAX_TIMEOUT (${maxWaitMs / SECOND}) must be below RUNWAIT_ROUTER_TIMEOUT (${routerMs / SECOND}), ` +
        "or the proxy would cut waits short with an error of its own.",
    );
  }
  return {
    routerMs,
    maxWaitMs,
    defaultWaitMs: env.duration("RUNWAIT_DEFAULT_TIMEOUT", { mayBeZero: true }) ?? 0,
  };
}
