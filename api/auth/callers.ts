import type { IncomingMessage } from "node:http";
import { warnOnce } from "#shared/logger";
import type { Runtime } from "#shared/runtime";
import { FORMATS } from "#shared/schemas/github-names";
import type { Database } from "#shared/store/database";
import { sha256 } from "#shared/text/digest";
import { forbidden, unauthorized } from "../http/problem.ts";
import type { Caller } from "./caller.ts";
import { claimIn, ownerIn, requesterIn } from "./identity.ts";
import { issuerNamedIn, type Issuers } from "./issuers.ts";
import { callerOfSession, requireSameOrigin, sessionIdIn } from "./sessions.ts";

export function bearerIn({ headers }: IncomingMessage): string | null {
  return /^Bearer +(\S+) *$/i.exec(headers.authorization ?? "")?.[1] ?? null;
}

const TELLING_CLAIMS = [
  "repository_id",
  "repository_owner_id",
  "project_id",
  "namespace_id",
  "ref",
  "environment",
];

/** Tells who sent a request. */
export class Callers {
  readonly all: Caller[];
  readonly #byDigest: Map<string | null, Caller>;
  readonly #issuers: Issuers;
  readonly #db: Database;
  readonly #log: Runtime["log"];
  readonly #githubIssuer: string;

  constructor(all: Caller[], issuers: Issuers, { db, log, settings }: Runtime) {
    this.#log = log;
    this.#githubIssuer = settings.reportIssuer;
    this.#byDigest = new Map(all.map((caller) => [caller.tokenDigest, caller]));
    this.all = all;
    this.#issuers = issuers;
    this.#db = db;
  }

  async identify(request: IncomingMessage): Promise<Caller> {
    const token = bearerIn(request);
    if (token !== null) return this.withToken(token) ?? this.#withIdentityToken(token);

    const sessionId = sessionIdIn(request);
    if (sessionId === null) throw unauthorized("Send a token as `Authorization: Bearer TOKEN`.");
    if (request.method !== "GET" && request.method !== "HEAD") requireSameOrigin(request);
    const caller = await callerOfSession(this.#db, this.all, sessionId);
    if (!caller) throw unauthorized("The session has ended. Log in again.");
    return caller;
  }

  async identifyOperator(request: IncomingMessage): Promise<Caller> {
    const caller = await this.identify(request);
    if (!caller.operator) throw forbidden("Only an operator may do this.");
    return caller;
  }

  /** Found by digest, so the time that this takes says nothing about any token. */
  withToken(token: string): Caller | undefined {
    return this.#byDigest.get(sha256(token));
  }

  async #withIdentityToken(token: string): Promise<Caller> {
    const issuer = issuerNamedIn(token);
    const rules = this.all.flatMap((caller) =>
      caller.oidc?.issuer.replace(/\/$/, "") === issuer ? [{ caller, ...caller.oidc }] : [],
    );
    if (issuer === null || rules.length === 0) throw unauthorized("The token is not valid.");

    const claims = await this.#issuers.verify(
      token,
      issuer,
      rules.map(({ audience }) => audience),
    );
    const holds = ([name, wanted]: [string, string | boolean]) => claimIn(claims, name) === String(wanted);
    const rule = rules.find(
      ({ audience, claims: wanted }) =>
        [claims.aud].flat().includes(audience) && Object.entries(wanted).every(holds),
    );
    if (!rule) {
      // They are the sender's own, so this tells it nothing of the policy.
      const has = TELLING_CLAIMS.flatMap((name) =>
        claimIn(claims, name) === null ? [] : `${name} ${claimIn(claims, name) ?? ""}`,
      );
      warnOnce(this.#log, { claims: has }, "A genuine identity token matched no caller in the policy.");
      throw unauthorized(
        `The identity token is genuine, but its claims match no caller in the policy. It has ${has.join(", ") || "others"}.`,
      );
    }
    const { name, isolateBy } = rule.caller;
    const owner = ownerIn(claims, name, isolateBy);
    if (owner === null)
      throw unauthorized(
        `The identity token lacks the claim ${isolateBy ?? ""}, which caller ${name} is isolated by.`,
      );
    // Another issuer's `repository` is not on our GitHub. An enterprise's own issuer is a path below GitHub's.
    const own = `${issuer}/`.startsWith(`${this.#githubIssuer}/`) ? claimIn(claims, "repository") : null;
    const marks = own !== null && FORMATS.repository(own) ? [...rule.caller.marks, own] : rule.caller.marks;
    return { ...rule.caller, marks, owner, requester: requesterIn(claims, name) };
  }
}
