import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { Environment, StartupError, type Variables } from "#shared/config/environment";
import { readPolicy } from "#shared/config/policy";
import type { Policy } from "#shared/config/policy-schema";
import { readSettings } from "#shared/config/settings";
import { readGitHubSettings } from "#worker/github/client/settings";
import { newToken } from "../commands/token.ts";
import { supervise } from "./child.ts";
import { startPrivateRedis } from "./private-redis.ts";
import { forkRole } from "./role-process.ts";

export interface Service {
  url: string;
  adminToken: string;
  /** Where the admin token is, if it was generated. */
  tokenFile: string | null;
  sandboxUrl: string | null;
  stop(): Promise<void>;
}

const GITHUB_CREDENTIALS = ["GITHUB_TOKEN", "GITHUB_APP_ID", "GITHUB_APP_PRIVATE_KEY"];
const API_SECRETS = [
  "RUNWAIT_ADMIN_TOKEN",
  "GITHUB_WEBHOOK_SECRET",
  "RUNWAIT_CALLBACK_SECRET",
  "RUNWAIT_PREVIOUS_CALLBACK_SECRET",
];

/** One API process and one worker process, with a private Redis and the sandbox where they are wanted. */
export async function startService(given: Variables, sandboxed: boolean): Promise<Service> {
  const stops: (() => Promise<unknown>)[] = [];
  const stop = async () => {
    for (const stopOne of stops.splice(0).reverse()) await stopOne();
  };

  try {
    const sandbox = sandboxed ? await startSampleSandbox(given) : null;
    if (sandbox) stops.push(() => sandbox.stop());
    const variables = { ...(sandbox?.variables ?? given) };
    const env = new Environment(variables);
    // Found now, a mistake is reported once, and before anything is fetched or stored.
    readSettings(env);
    readGitHubSettings(env);
    const policy = readPolicy(env);

    const dataFolder = resolve(env.text("RUNWAIT_DATA_DIR") ?? ".runwait");
    if (env.secret("RUNWAIT_REDIS_URL") === null) {
      const redis = await inDataFolder(() =>
        startPrivateRedis(join(dataFolder, sandbox ? "sandbox-redis" : "redis"), variables),
      );
      stops.push(() => redis.stop());
      variables.RUNWAIT_REDIS_URL = redis.url;
    }
    const tokenFile =
      env.token("RUNWAIT_ADMIN_TOKEN") === null
        ? await inDataFolder(() => ensureAdminToken(dataFolder))
        : null;
    if (tokenFile !== null) variables.RUNWAIT_ADMIN_TOKEN_FILE = tokenFile;

    const apiVariables = without(variables, workerSecrets(policy));
    let url = "";
    const starts = await Promise.allSettled([
      supervise("API", async () => {
        const api = await forkRole("api", apiVariables);
        url = api.url ?? "";
        // With PORT=0, a restart must come back at the same address.
        apiVariables.PORT = url.slice(url.lastIndexOf(":") + 1);
        return api.child;
      }),
      supervise(
        "worker",
        async () => (await forkRole("worker", without(variables, apiSecrets(policy)))).child,
      ),
    ]);
    stops.push(() =>
      Promise.all(starts.flatMap((start) => (start.status === "fulfilled" ? [start.value()] : []))),
    );
    for (const start of starts) if (start.status === "rejected") throw start.reason;

    sandbox?.sendWebhooksTo(url);
    return {
      url,
      adminToken: env.token("RUNWAIT_ADMIN_TOKEN") ?? "",
      tokenFile,
      sandboxUrl: sandbox?.url ?? null,
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Real credentials and the real Redis are taken out of the environment, so the sandbox can never answer a real task. */
async function startSampleSandbox(given: Variables) {
  const [{ startSandbox }, { addSamples, SAMPLE_POLICY }] = await Promise.all([
    import("#sandbox/start"),
    import("#sandbox/samples"),
  ]);
  const env = new Environment(given);
  const slackTokens = [...readPolicy(env).slackWorkspaces.values()].map(({ token_env }) => token_env);
  const sandbox = await startSandbox(env.port("RUNWAIT_SANDBOX_PORT") ?? 0).catch((error: unknown) => {
    throw new StartupError(
      `The sandbox cannot listen: ${(error as Error).message}. Change RUNWAIT_SANDBOX_PORT.`,
    );
  });
  addSamples(sandbox);

  const secret = env.secret("GITHUB_WEBHOOK_SECRET") ?? newToken();
  const variables: Variables = {
    ...without(given, [
      ...GITHUB_CREDENTIALS,
      ...slackTokens,
      "RUNWAIT_REDIS_URL",
      "RUNWAIT_REDIS_REPLICAS",
      "GITHUB_WEBHOOK_SECRET",
    ]),
    ...sandbox.variables,
    ...Object.fromEntries(slackTokens.map((name) => [name, sandbox.variables.SANDBOX_SLACK_TOKEN])),
    RUNWAIT_CONFIG: env.text("RUNWAIT_CONFIG") ?? SAMPLE_POLICY,
    GITHUB_WEBHOOK_SECRET: secret,
    no_proxy: exceptLoopback(env),
  };
  const sendWebhooksTo = (apiUrl: string) => {
    sandbox.github.runwaitUrl = apiUrl;
    sandbox.github.webhooks.hook = { urls: [`${apiUrl}/api/github/webhook`], secret, contentType: "form" };
  };
  return { ...sandbox, variables, sendWebhooksTo };
}

/** No proxy can reach the sandbox. */
function exceptLoopback(env: Environment): string {
  const others = env.text("no_proxy") ?? env.text("NO_PROXY") ?? "";
  return others === "*" ? others : `127.0.0.1,${others}`;
}

async function inDataFolder<Value>(act: () => Value | Promise<Value>): Promise<Value> {
  try {
    return await act();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall === undefined) throw error;
    throw new StartupError(`RUNWAIT_DATA_DIR cannot be used: ${(error as Error).message}`);
  }
}

function ensureAdminToken(dataFolder: string): string {
  const path = join(dataFolder, "admin-token");
  mkdirSync(dataFolder, { recursive: true, mode: 0o700 });
  if (!existsSync(path)) writeFileSync(path, `${newToken()}\n`, { mode: 0o600 });
  return path;
}

const apiSecrets = ({ callers }: Policy): string[] => [
  ...API_SECRETS,
  ...[...callers.values()].flatMap(({ totp_secret_env }) => totp_secret_env ?? []),
];

function workerSecrets({ slackWorkspaces, notifications }: Policy): string[] {
  return [
    ...GITHUB_CREDENTIALS,
    ...[...slackWorkspaces.values()].map(({ token_env }) => token_env),
    ...[...notifications.values()].flatMap(({ secret_env, url_env }) =>
      [secret_env ?? [], url_env ?? []].flat(),
    ),
  ];
}

function without(variables: Variables, names: string[]): Variables {
  return Object.fromEntries(
    Object.entries(variables).filter(
      ([name]) => !names.includes(name.replace(/_FILE$/, "")) && !names.includes(name),
    ),
  );
}
