// Browser log-ins. Redis holds only digests, and a session dies with the token that opened it.
import { randomBytes } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { type Database, execute } from "#shared/store/database";
import { sha256 } from "#shared/text/digest";
import { Problem } from "../http/problem.ts";
import type { Caller } from "./caller.ts";

export const SESSION_COOKIE = "runwait_session";
export const SESSION_SECONDS = 12 * 3600;
const LOGIN_CODE_SECONDS = 3600;
const COOKIE = new RegExp(`(?:^|;\\s*)${SESSION_COOKIE}=([\\w-]+)`);

export const sessionIdIn = ({ headers }: IncomingMessage): string | null =>
  COOKIE.exec(headers.cookie ?? "")?.[1] ?? null;

export const openSession = (db: Database, caller: Caller) => issue(db, "session", caller, SESSION_SECONDS);
export const issueLoginCode = (db: Database, caller: Caller) =>
  issue(db, "login-code", caller, LOGIN_CODE_SECONDS);

export async function callerOfSession(
  db: Database,
  callers: Caller[],
  id: string,
): Promise<Caller | undefined> {
  return holderOf(callers, id, await db.redis.get(db.key("session", sha256(id))));
}

/** A code is good once. */
export async function redeemLoginCode(
  db: Database,
  callers: Caller[],
  code: string,
): Promise<Caller | undefined> {
  const key = db.key("login-code", sha256(code));
  const [stored = null] = await execute<string | null>(db.redis.multi().get(key).del(key));
  return holderOf(callers, code, stored);
}

export async function closeSession(db: Database, id: string): Promise<void> {
  await db.redis.del(db.key("session", sha256(id)));
}

async function issue(db: Database, kind: string, caller: Caller, seconds: number): Promise<string> {
  const secret = randomBytes(32).toString("base64url");
  await db.redis.set(db.key(kind, sha256(secret)), seal(caller, secret), "EX", seconds);
  return secret;
}

const seal = (caller: Caller, secret: string) =>
  sha256(`${secret} ${caller.name} ${caller.tokenDigest ?? ""}`);

function holderOf(callers: Caller[], secret: string, stored: string | null): Caller | undefined {
  return callers.find((caller) => caller.tokenDigest !== null && seal(caller, secret) === stored);
}

/** SameSite alone would still let a sibling subdomain, or another port, act with the cookie. */
export function requireSameOrigin({ headers }: IncomingMessage): void {
  const { origin = "", host, "sec-fetch-site": site } = headers;
  const sameOrigin =
    site === undefined ? URL.canParse(origin) && new URL(origin).host === host : site === "same-origin";
  if (!sameOrigin)
    throw new Problem(
      403,
      "cross_site_request",
      "A browser session works only from this service's own pages.",
    );
}
