import { isDeepStrictEqual } from "node:util";
import { createAppAuth } from "@octokit/auth-app";
import Type from "typebox";
import { validator } from "#shared/schemas/validator";
import { Refused } from "./errors.ts";
import type { Access, Limiter } from "./limiter.ts";
import { Memo } from "./memo.ts";
import { says } from "./messages.ts";
import { errorFor, projectReply, repositoryParams } from "./replies.ts";
import type { GitHubCredential } from "./settings.ts";
import type { Call, Reply, Transport } from "./transport.ts";

/** Tokens stay in this process's memory: none is ever written to Redis. */
export interface Credentials {
  accessTo(repository: string): Promise<Access>;
  /** Whether `accessTo` would have to ask GitHub which installation the repository has. */
  mustLookUp(repository: string): boolean;
  /** After a 401. The next call gets another token, unless this one is too new to be judged. */
  noteRejected(repository: string, rejected: Access): Promise<void>;
  /** After a 403: a token with other permissions, if the installation's have changed since this one was minted. */
  withNewPermissions(repository: string, denied: Access): Promise<Access | null>;
  /** The login that our runs show as their actor, if GitHub will say. */
  actor(): Promise<string | null>;
}

type Ask = (access: Access, call: Call) => Promise<Reply>;

export const APP_CREDENTIAL = "app";
const MINUTE = 60_000;
// A new token may get 401 for its first seconds, and so would the next one.
const NEW_TOKEN_MS = 5000;
// Denials that come together share one look at the permissions.
const PERMISSIONS_FRESH_MS = 500;
const readLogin = validator(Type.Object({ login: Type.String() }));
const readSlug = validator(Type.Object({ slug: Type.String() }));
const readInstallation = validator(Type.Object({ id: Type.Integer() }));
const readToken = validator(
  Type.Object({
    token: Type.String(),
    expires_at: Type.String(),
    permissions: Type.Optional(Type.Unknown()),
  }),
);

interface Minted {
  token: string;
  mintedAt: number;
  renewAt: number;
  permissions: unknown;
}

export function createCredentials(
  credential: GitHubCredential,
  transport: Transport,
  limiter: Limiter,
  timeoutMs: number,
): Credentials {
  const ask: Ask = async (access, call) => {
    await limiter.throwIfPaused(access.credential);
    return limiter.send(access, call, AbortSignal.timeout(timeoutMs));
  };
  return "token" in credential
    ? tokenCredentials(credential.token, ask)
    : appCredentials(credential, transport, ask);
}

function tokenCredentials(token: string, ask: Ask): Credentials {
  const access = { credential: "token", token };
  const actors = new Memo<string | null>(60 * MINUTE);
  return {
    accessTo: () => Promise.resolve(access),
    mustLookUp: () => false,
    noteRejected: () => Promise.resolve(),
    withNewPermissions: () => Promise.resolve(null),
    actor: () =>
      actors.get("", async () => {
        const reply = await ask(access, { route: "GET /user" });
        // An installation token that was minted elsewhere is no user.
        const isInstallation = says(reply, /Resource not accessible by integration/);
        return isInstallation ? null : projectReply(reply, readLogin).login.toLowerCase();
      }),
  };
}

function appCredentials(
  app: { appId: string; privateKey: string },
  transport: Transport,
  ask: Ask,
): Credentials {
  const actors = new Memo<string>(60 * MINUTE);
  const installations = new Memo<number>(60 * MINUTE);
  const tokens = new Memo<Minted>(60 * MINUTE);
  const trials = new Memo<Minted>(PERMISSIONS_FRESH_MS);

  // The library signs; the requests are ours, so that they share the timeout, the pause and the metrics.
  async function askAsApp(call: Call): Promise<Reply> {
    const signAndAsk = async () => {
      const timeDifference = Math.round(transport.clockOffsetMs / 1000);
      const { token } = await createAppAuth({ ...app, timeDifference })({ type: "app" });
      return ask({ credential: APP_CREDENTIAL, token }, call);
    };
    const reply = await signAndAsk();
    // If our clock was off, that reply has just told us GitHub's.
    return reply.status === 401 ? signAndAsk() : reply;
  }

  async function findInstallation(repository: string): Promise<number> {
    const reply = await askAsApp({
      route: "GET /repos/{owner}/{repo}/installation",
      params: repositoryParams(repository),
    });
    if (reply.status === 404) throw notInstalled(repository);
    return projectReply(reply, readInstallation).id;
  }

  async function mint(repository: string, installation_id: number): Promise<Minted> {
    const reply = await askAsApp({
      route: "POST /app/installations/{installation_id}/access_tokens",
      params: { installation_id },
    });
    if (reply.status === 404) installations.forget(repository);
    if (reply.status >= 300) throw reply.status === 404 ? notInstalled(repository) : errorFor(reply);
    const { token, expires_at, permissions } = projectReply(reply, readToken);
    const mintedAt = Date.now();
    const lifetimeMs = Date.parse(expires_at) - transport.clockOffsetMs - mintedAt;
    return { token, mintedAt, renewAt: mintedAt + lifetimeMs * 0.9, permissions };
  }

  async function currentToken(repository: string) {
    const installation = await installations.get(repository, () => findInstallation(repository));
    const credential = `installation-${installation}`;
    const current = () => tokens.get(credential, () => mint(repository, installation));
    if (Date.now() >= (await current()).renewAt) tokens.forget(credential);
    return { installation, credential, ...(await current()) };
  }

  return {
    async accessTo(repository) {
      const { credential, token } = await currentToken(repository);
      return { credential, token };
    },
    mustLookUp: (repository) => !installations.has(repository),

    async noteRejected(repository, rejected) {
      const { credential, token, mintedAt } = await currentToken(repository);
      if (token !== rejected.token || Date.now() - mintedAt < NEW_TOKEN_MS) return;
      tokens.forget(credential);
      // The App may have been installed anew, under another id.
      installations.forget(repository);
    },
    async withNewPermissions(repository, denied) {
      const { installation, credential, token, permissions } = await currentToken(repository);
      if (token !== denied.token) return { credential, token };
      const trial = await trials.get(credential, () => mint(repository, installation));
      // A new token loses our ETags, so keep the old one unless the new one has other permissions.
      const same = permissions !== undefined && isDeepStrictEqual(trial.permissions, permissions);
      if (same || trial.token === token) return null;
      tokens.forget(credential);
      return { credential, token: (await tokens.get(credential, () => Promise.resolve(trial))).token };
    },
    actor: () =>
      actors.get("", async () => {
        const { slug } = projectReply(await askAsApp({ route: "GET /app" }), readSlug);
        return `${slug.toLowerCase()}[bot]`;
      }),
  };
}

function notInstalled(repository: string): Refused {
  return new Refused(
    "app_not_installed",
    404,
    `The GitHub App is not installed on ${repository}, or there is no such repository. Check the name, and install it.`,
  );
}
