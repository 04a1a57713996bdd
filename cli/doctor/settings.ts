import { configureApi } from "#api/start";
import { Environment, type Variables } from "#shared/config/environment";
import { isolationFor } from "#shared/config/policy-mistakes";
import type { Policy } from "#shared/config/policy-schema";
import type { Configuration } from "#shared/runtime";
import { configureWorker } from "#worker/start";
import { newToken } from "../commands/token.ts";
import { attempt, type Tell } from "./findings.ts";

const SHORTEST_TOKEN = 16;

/** Returns the worker's settings, if they are valid. */
export async function checkSettings(variables: Variables, configuration: Configuration, tell: Tell) {
  await attempt(tell, () => {
    checkApiSettings(variables, configuration, tell);
  });
  const worker = await attempt(tell, () => configureWorker(variables));
  if (worker) tell("ok", "The worker's settings are valid.");
  if (!configuration.settings.dispatchEnabled)
    tell("warn", "Nothing will be dispatched until RUNWAIT_DISPATCH_ENABLED is turned on.");
  for (const text of sharedRules(configuration.policy)) tell("warn", text);
  return worker;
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

function sharedRules({ callers }: Policy): string[] {
  return [...callers].flatMap(([name, rule]) => {
    const claim = isolationFor(rule);
    return claim === null || rule.operator
      ? []
      : `Caller ${name} admits many repositories, and each can cancel the others' tasks. Add "isolate_by: ${claim}".`;
  });
}
