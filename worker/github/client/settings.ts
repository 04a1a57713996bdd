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
  try {
    // Dashboards that take one line make people write the line breaks as \n.
    const key = createPrivateKey(pem.replaceAll("\\n", "\n"));
    return { appId, privateKey: key.export({ type: "pkcs8", format: "pem" }).toString() };
  } catch {
    throw new StartupError("GITHUB_APP_PRIVATE_KEY must be the text of the App's .pem file.");
  }
}
