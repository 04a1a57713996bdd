import { unescape } from "node:querystring";
import { Webhook } from "standardwebhooks";
import { type Environment, isHttpUrl, StartupError } from "#shared/config/environment";
import type { Policy } from "#shared/config/policy-schema";

export interface Destination {
  /** May itself be the secret, as Slack's are, so it is never logged or stored. */
  url: string;
  /** From a user and password that the URL was given with. */
  authorization: string | null;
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
      const given = rule.url ?? required(rule.url_env ?? "", name);
      env.secrets.add(given);
      const { url, authorization } = splitLogin(given, env);
      if (!isHttpUrl(url))
        throw new StartupError(
          `${rule.url_env ?? name} must be an http:// or https:// URL. In a password, percent-encode any / ? or #.`,
        );
      const signer = rule.secret_env ? signerFor(rule.secret_env, required(rule.secret_env, name)) : null;
      return [name, { url, authorization, format: rule.format ?? "standard", signer }];
    }),
  );
}

/** `fetch` refuses a URL with a user and a password, so they go as Basic authentication. */
function splitLogin(given: string, { secrets }: Environment): Pick<Destination, "url" | "authorization"> {
  const url = URL.parse(given);
  if (!url || (url.username === "" && url.password === "")) return { url: given, authorization: null };
  // Unlike `decodeURIComponent`, this leaves alone a % that encodes nothing.
  const [user, password] = [unescape(url.username), unescape(url.password)];
  const encoded = Buffer.from(`${user}:${password}`).toString("base64");
  for (const secret of [url.password, password, encoded]) secrets.add(secret);
  Object.assign(url, { username: "", password: "" });
  secrets.add(url.href);
  return { url: url.href, authorization: `Basic ${encoded}` };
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
