import { createPrivateKey } from "node:crypto";
import { type Environment, StartupError } from "#shared/config/environment";

export type GitHubCredential = { token: string } | { appId: string; privateKey: string };

export interface GitHubSettings {
  apiUrl: string;
  credential: GitHubCredential;
}

export function readGitHubSettings(env: Environment): GitHubSettings {
  return { apiUrl: env.url("GITHUB_API_URL") ?? "https://api.github.com", credential: readCredential(env) };
}

function readCredential(env: Environment): GitHubCredential {
  const token = env.token("GITHUB_TOKEN");
  const appId = env.matching("GITHUB_APP_ID", /^[\w.]+$/, "the App's id or client id");
  const pem = env.secret("GITHUB_APP_PRIVATE_KEY");
  if (appId === null && pem === null) {
    if (token !== null) return { token };
    throw new StartupError(
      "No GitHub credential. Set GITHUB_TOKEN, or GITHUB_APP_ID and GITHUB_APP_PRIVATE_KEY.",
    );
  }
  if (token !== null) throw new StartupError("Set GITHUB_TOKEN or the GITHUB_APP_ settings, not both.");
  if (appId === null || pem === null)
    throw new StartupError("Set both GITHUB_APP_ID and GITHUB_APP_PRIVATE_KEY.");
  return { appId, privateKey: readKey(pem) };
}

/** Dashboards and .env files quote a key, indent it, or write its line breaks as spaces or as \n. */
function readKey(given: string): string {
  const unescaped = given.replace(/\\+[nr]/g, "\n");
  const text = unescaped.includes("-----") ? unescaped : Buffer.from(unescaped, "base64").toString();
  const [, label = "", body = ""] = /-----BEGIN ([A-Z ]+)-----([^-]+)-----END/.exec(text) ?? [];
  try {
    const pem = `-----BEGIN ${label}-----\n${body.replace(/[^A-Za-z\d+/=]/g, "")}\n-----END ${label}-----\n`;
    return createPrivateKey(pem).export({ type: "pkcs8", format: "pem" }).toString();
  } catch {
    const isPath = given.length < 300 && !given.includes("-----") && /[./\\]/.test(given);
    const hint = isPath
      ? " That looks like a path, which goes in GITHUB_APP_PRIVATE_KEY_FILE."
      : given.includes("-----BEGIN") && body === ""
        ? " It stops before its END line. In a .env file, put quotes around it."
        : "";
    throw new StartupError(
      `GITHUB_APP_PRIVATE_KEY must be the text of the App's .pem file, from BEGIN to END PRIVATE KEY.${hint}`,
    );
  }
}
