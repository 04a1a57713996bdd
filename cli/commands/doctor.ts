import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { configureApi } from "#api/start";
import { isGoverned } from "#shared/admission/permissions";
import { Environment, StartupError, type Variables } from "#shared/config/environment";
import { isolationFor } from "#shared/config/policy-mistakes";
import type { Policy } from "#shared/config/policy-schema";
import { type Configuration, configure, openRuntime, type Runtime } from "#shared/runtime";
import { FORMATS } from "#shared/schemas/github-names";
import { durabilityWarnings } from "#shared/store/durability";
import { liveWorkers } from "#shared/store/heartbeats";
import { messageOf } from "#shared/text/message-of";
import { isGitHubTrouble, Refused } from "#worker/github/client/errors";
import { connectToGitHub } from "#worker/github/client/github";
import type { SlackWorkspace } from "#worker/slack/workspace";
import { configureWorker } from "#worker/start";
import { checkGitHub, type Level, type Tell } from "../doctor/github.ts";
import { EXIT, UsageError } from "../exit.ts";
import { inert, printLines } from "../output/text.ts";
import { startPrivateRedis } from "../serve/private-redis.ts";
import { newToken } from "./token.ts";

const SHORTEST_TOKEN = 16;

/** Checks what `runwait api` and `runwait worker` would meet in this environment. It starts no run. */
export async function doctor(repository: string | undefined, workflow: string | undefined): Promise<number> {
  if (repository !== undefined && !FORMATS.repository(repository))
    throw new UsageError("Name the repository as OWNER/REPO.");
  if (workflow !== undefined && !FORMATS.workflow(workflow))
    throw new UsageError("Name the workflow by its file, such as deploy.yml.");

  const told = new Map<string, Level>();
  const tell: Tell = (level, text) => {
    if (!told.has(text))
      printLines(text.split("\n").map((line, n) => `${(n === 0 ? level : "").padEnd(6)}${inert(line)}`));
    told.set(text, level);
  };
  const scratch = mkdtempSync(join(tmpdir(), "runwait-doctor-"));
  const cleanUps: (() => Promise<void>)[] = [];

  await attempt(tell, async () => {
    const variables: Variables = { ...process.env };
    const env = new Environment(variables);
    const ownRedis = env.secret("RUNWAIT_REDIS_URL") === null;
    if (ownRedis) {
      const redis = await startPrivateRedis(scratch, variables);
      cleanUps.push(() => redis.stop());
      variables.RUNWAIT_REDIS_URL = redis.url;
      tell(
        "warn",
        "RUNWAIT_REDIS_URL is not set. `serve` can run a private Redis here; `api` and `worker` need the setting.",
      );
    }

    const configuration = configure("worker", env, { write: () => undefined });
    await attempt(tell, () => {
      checkApiSettings(variables, configuration, tell);
    });
    const worker = await attempt(tell, () => configureWorker(variables));
    if (worker) tell("ok", "The worker's settings are valid.");
    if (!configuration.settings.dispatchEnabled)
      tell("warn", "Nothing will be dispatched until RUNWAIT_DISPATCH_ENABLED is turned on.");
    for (const text of [...deadEnds(configuration.policy), ...sharedRules(configuration.policy)])
      tell("warn", text);
    for (const [name, workspace] of worker?.slack ?? []) await checkSlack(name, workspace, tell);

    const runtime = await openRuntime(configuration, 2000);
    cleanUps.unshift(() => runtime.close());
    await checkRedis(runtime, !ownRedis, tell);
    if (worker)
      await checkGitHub(connectToGitHub(worker.githubSettings, runtime), runtime, repository, workflow, tell);
  });

  for (const cleanUp of cleanUps) await cleanUp();
  rmSync(scratch, { recursive: true, force: true });
  return [...told.values()].includes("fail") ? EXIT.failed : EXIT.success;
}

async function attempt<Value>(tell: Tell, check: () => Value | Promise<Value>): Promise<Value | undefined> {
  try {
    return await check();
  } catch (error) {
    if (!(error instanceof StartupError) && !isGitHubTrouble(error)) throw error;
    const namesRemedy = error instanceof StartupError || error instanceof Refused;
    tell(
      "fail",
      namesRemedy ? error.message : `${error.message} Check GITHUB_API_URL and the network, or try later.`,
    );
    return undefined;
  }
}

function checkApiSettings(variables: Variables, { policy }: Configuration, tell: Tell): void {
  const adminToken = new Environment(variables).token("RUNWAIT_ADMIN_TOKEN");
  const nobody = adminToken === null && policy.callers.size === 0;
  if (nobody)
    tell(
      "warn",
      "No RUNWAIT_ADMIN_TOKEN and no callers. `serve` makes a token; for `api`, set one from `runwait token`.",
    );
  const { webhookSecret, warnings } = configureApi(
    nobody ? { ...variables, RUNWAIT_ADMIN_TOKEN: newToken() } : variables,
  );
  tell(
    "ok",
    `The API's settings are valid: ${policy.targets.size} target(s), ${policy.callers.size} caller(s).`,
  );
  for (const warning of warnings) tell("warn", warning);
  if (adminToken !== null && adminToken.length < SHORTEST_TOKEN)
    tell("warn", "RUNWAIT_ADMIN_TOKEN is short enough to guess. Use one from `runwait token`.");
  if (webhookSecret === null)
    tell("warn", "GITHUB_WEBHOOK_SECRET is not set, so verdicts wait for a poll. Set it and add a webhook.");
}

/** What a caller is allowed, and could never use. */
function deadEnds({ callers, targets }: Policy): string[] {
  return [...callers].flatMap(([name, { allow = [], totp_secret_env, dry_run_only }]) =>
    allow.flatMap((entry) => {
      if (targets.get(entry)?.require_totp && totp_secret_env === undefined && !dry_run_only) {
        return [`Target ${entry} requires TOTP. Give caller ${name} a totp_secret_env.`];
      }
      return isGoverned({ targets }, entry.toLowerCase())
        ? [`${entry} is reachable only through targets. Allow caller ${name} one of those instead.`]
        : [];
    }),
  );
}

function sharedRules({ callers }: Policy): string[] {
  return [...callers].flatMap(([name, rule]) => {
    const claim = isolationFor(rule);
    return claim === null || rule.operator
      ? []
      : `Caller ${name} admits many repositories, and each can cancel the others' tasks. Add "isolate_by: ${claim}".`;
  });
}

async function checkSlack(name: string, workspace: SlackWorkspace, tell: Tell): Promise<void> {
  const session = {
    stopping: AbortSignal.timeout(30_000),
    note: () => undefined,
    beforeCall: () => Promise.resolve(),
  };
  try {
    await workspace.read([], session);
    tell("ok", `Slack shows the user groups of ${name}.`);
  } catch (error) {
    tell(
      "fail",
      `Slack does not show the user groups of ${name} (${messageOf(error)}). Check its token_env.`,
    );
  }
}

async function checkRedis({ db }: Runtime, shared: boolean, tell: Tell): Promise<void> {
  if (db.redis.status !== "ready")
    throw new StartupError("Redis does not answer. Check RUNWAIT_REDIS_URL and that it is running.");
  const warnings = await durabilityWarnings(db.redis);
  for (const warning of warnings) tell("warn", warning);
  if (warnings.length === 0)
    tell(
      "ok",
      `${shared ? "Redis" : "A private Redis"} answers, and shows no setting that would lose tasks.`,
    );
  if (shared && (await liveWorkers(db)).size === 0)
    tell("warn", "No worker is running. Start `runwait worker`.");
}
