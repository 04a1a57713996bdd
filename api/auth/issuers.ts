import { createRemoteJWKSet, customFetch, decodeJwt, errors, type JWTPayload, jwtVerify } from "jose";
import type { Logger } from "pino";
import { isHttpUrl, isLoopback } from "#shared/config/environment";
import { warnOnce } from "#shared/logger";
import { causeOf } from "#shared/net/failures";
import type { Fetch } from "#shared/net/proxy";
import type { Configuration } from "#shared/runtime";
import { Problem, unauthorized } from "../http/problem.ts";
import { whyNotVerified } from "./token-refusals.ts";

const TIMEOUT_MS = 5000;

type Keys = ReturnType<typeof createRemoteJWKSet>;

/** What a token claims before it is verified: only ever compared with configured issuers. */
export function issuerNamedIn(token: string): string | null {
  try {
    const { iss } = decodeJwt(token);
    return typeof iss === "string" ? iss.replace(/\/$/, "") : null;
  } catch {
    return null;
  }
}

/** Verifies OIDC tokens. Callers pass only an issuer that the operator configured. */
export class Issuers {
  readonly #fetch: Fetch;
  readonly #log: Logger;
  readonly #keys = new Map<string, Promise<Keys>>();
  /** What was last logged of each issuer that is in trouble. */
  readonly #told = new Map<string, string>();

  constructor({ fetch, log }: Configuration) {
    this.#fetch = fetch;
    this.#log = log;
  }

  async verify(
    token: string,
    issuer: string,
    audience: string[],
    audienceSetting: string,
  ): Promise<JWTPayload> {
    let keys: Keys | undefined;
    try {
      keys = await this.#keysOf(issuer);
      const { payload } = await jwtVerify(token, keys, {
        issuer: [issuer, `${issuer}/`],
        audience,
        algorithms: ["RS256", "ES256"],
        requiredClaims: ["exp"],
        clockTolerance: 30,
      });
      this.#told.delete(issuer);
      return payload;
    } catch (error) {
      const issuerAtFault =
        !(error instanceof errors.JOSEError) ||
        ["ERR_JOSE_GENERIC", "ERR_JWKS_TIMEOUT", "ERR_JWKS_INVALID"].includes(error.code);
      if (!issuerAtFault) throw this.refusal(error.code, whyNotVerified(error, audienceSetting));
      // The issuer may have moved its keys.
      if (!keys?.fresh) this.#keys.delete(issuer);
      const cause = keysFailure(issuer, error);
      if (this.#told.get(issuer) !== cause) this.#log.warn(cause);
      this.#told.set(issuer, cause);
      throw new Problem(503, "issuer_unavailable", `The signing keys of ${issuer} could not be fetched.`);
    }
  }

  /** A job's author may never tell an operator, so it is logged too. Anyone can send a token, so each kind only now and then. */
  refusal(kind: string, detail: string): Problem {
    warnOnce(this.#log, {}, `An identity token was refused: ${detail}`, `token refused ${kind}`);
    return unauthorized(detail);
  }

  /** Fetches them afresh, and says how many there are. */
  async countKeys(issuer: string): Promise<number> {
    const keys = await this.#discover(issuer);
    await keys.reload();
    return keys.jwks()?.keys.length ?? 0;
  }

  #keysOf(issuer: string): Promise<Keys> {
    const keys = this.#keys.get(issuer) ?? this.#discover(issuer);
    this.#keys.set(issuer, keys);
    return keys;
  }

  async #discover(issuer: string): Promise<Keys> {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const response = await this.#get(`${issuer}/.well-known/openid-configuration`, { signal });
    const document = (await response.json().catch(() => null)) as { jwks_uri?: unknown } | null;
    const address = document?.jwks_uri;
    if (typeof address !== "string" || !isHttpUrl(address))
      throw new Error("its discovery document has no jwks_uri");
    const url = new URL(address);
    // The issuer's own word on where its keys are is good, but plain HTTP would let others answer.
    const isAsSafe =
      url.protocol === "https:" ||
      url.origin === new URL(issuer).origin ||
      [issuer, address].every(isLoopback);
    if (!isAsSafe) throw new Error(`its keys are at ${url.origin}, without TLS`);
    return createRemoteJWKSet(url, { timeoutDuration: TIMEOUT_MS, [customFetch]: this.#get.bind(this) });
  }

  async #get(url: string, init: RequestInit): Promise<Response> {
    const response = await this.#fetch(url, { ...init, redirect: "manual" });
    if (response.status === 200) return response;
    await response.body?.cancel();
    throw new Error(`${url} answered ${response.status}`);
  }
}

export function keysFailure(issuer: string, error: unknown): string {
  const cause = error instanceof errors.JOSEError ? error.message : causeOf(error);
  return `The signing keys of ${issuer} could not be fetched (${cause}).`;
}
