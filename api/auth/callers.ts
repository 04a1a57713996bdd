import type { IncomingMessage } from "node:http";
import type { Runtime } from "#shared/runtime";
import { FORMATS } from "#shared/schemas/github-names";
import type { Database } from "#shared/store/database";
import { sha256 } from "#shared/text/digest";
import { forbidden, unauthorized } from "../http/problem.ts";
import type { Caller } from "./caller.ts";
import { claimIn, ownerIn, requesterIn } from "./identity.ts";
import { issuerNamedIn, type Issuers } from "./issuers.ts";
import { callerOfSession, requireSameOrigin, sessionIdIn } from "./sessions.ts";
import { differences, quoted, whyNoRuleFits } from "./token-refusals.ts";

export function bearerIn({ headers }: IncomingMessage): string | null {
  return /^Bearer +(\S+) *$/i.exec(headers.authorization ?? "")?.[1] ?? null;
}

/** Tells who sent a request. */
export class Callers {
  readonly all: Caller[];
  readonly #byDigest: Map<string | null, Caller>;
  readonly #issuers: Issuers;
  readonly #db: Database;

  readonly #githubIssuer: string;

  constructor(all: Caller[], issuers: Issuers, { db, settings }: Runtime) {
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
    if (issuer === null) throw unauthorized("The token is not valid.");
    if (rules.length === 0)
      throw this.#issuers.refusal(
        "issuer",
        `The identity token's issuer (iss) is ${quoted(issuer)}, which no caller in the policy names. An operator can set a caller's oidc.issuer to exactly that.`,
      );

    const audiences = rules.map(({ audience }) => audience);
    const claims = await this.#issuers.verify(token, issuer, audiences, "the caller's oidc.audience");
    const rule = rules.find((one) => differences(claims, one).length === 0);
    if (!rule) throw this.#issuers.refusal("claims", whyNoRuleFits(claims, rules));

    const { name, isolateBy } = rule.caller;
    const owner = ownerIn(claims, name, isolateBy);
    if (owner === null)
      throw this.#issuers.refusal(
        "isolation",
        `The identity token lacks the claim ${isolateBy ?? ""}, which caller ${name} is isolated by. An operator can change its isolate_by.`,
      );
    // Another issuer's `repository` is not on our GitHub. An enterprise's own issuer is a path below GitHub's.
    const own = `${issuer}/`.startsWith(`${this.#githubIssuer}/`) ? claimIn(claims, "repository") : null;
    const marks = own !== null && FORMATS.repository(own) ? [...rule.caller.marks, own] : rule.caller.marks;
    const runId = own === null ? undefined : (claimIn(claims, "run_id") ?? undefined);
    return { ...rule.caller, marks, runId, owner, requester: requesterIn(claims, name) };
  }
}
