import { Webhook } from "standardwebhooks";
import { type Environment, isHttpUrl, StartupError } from "#shared/config/environment";
import type { Policy } from "#shared/config/policy-schema";

export interface Destination {
  /** May itself be the secret, as Slack's are, so it is never logged or stored. */
  url: string;
  format: "standard" | "slack";
  signer: Webhook | null;
}

export function readDestinations(policy: Policy, env: Environment): Map<string, Destination> {
  const required = (variable: string, name: string) => {
    const value = env.secret(variable);
    if (value === null) throw new StartupError(`${variable} is not set, and notifications.${name} needs it.`);
    return value;
  };

  return new Map(
    [...policy.notifications].map(([name, rule]) => {
      const url = rule.url ?? required(rule.url_env ?? "", name);
      if (!isHttpUrl(url))
        throw new StartupError(`${rule.url_env ?? name} must be an http:// or https:// URL.`);
      env.secrets.add(url);
      const signer = rule.secret_env ? signerFor(rule.secret_env, required(rule.secret_env, name)) : null;
      return [name, { url, format: rule.format ?? "standard", signer }];
    }),
  );
}

function signerFor(variable: string, secret: string): Webhook {
  try {
    return new Webhook(secret);
  } catch {
    throw new StartupError(
      `${variable} must be whsec_ and base64. Make one: echo "whsec_$(openssl rand -base64 32)"`,
    );
  }
}
