import type { CookieOptions, Request, Response } from "express";
import Type from "typebox";
import { Strict } from "#shared/schemas/fields";
import type { CallerView } from "#shared/schemas/service-replies";
import { validator } from "#shared/schemas/validator";
import {
  closeSession,
  issueLoginCode,
  openSession,
  redeemLoginCode,
  requireSameOrigin,
  SESSION_COOKIE,
  SESSION_SECONDS,
  sessionIdIn,
} from "../auth/sessions.ts";
import type { Api } from "../context.ts";
import { KIB, parseJson, readBody } from "../http/body.ts";
import { forbidden, unauthorized } from "../http/problem.ts";
import { sendJson } from "../http/send.ts";

const validateLogin = validator(
  Strict({ token: Type.Optional(Type.String()), code: Type.Optional(Type.String()) }),
);

function cookieOptions(request: Request): CookieOptions {
  const secure = request.get("x-forwarded-proto") === "https" || request.get("origin")?.startsWith("https:");
  return { httpOnly: true, sameSite: "strict", secure, path: "/" };
}

export async function logIn(api: Api, request: Request, response: Response): Promise<void> {
  requireSameOrigin(request);
  const { token = "", code } = validateLogin(parseJson(await readBody(request, 4 * KIB)));
  const caller =
    code === undefined
      ? api.callers.withToken(token.trim())
      : await redeemLoginCode(api.db, api.callers.all, code);
  if (!caller)
    throw unauthorized(
      code === undefined ? "That token is not valid." : "That link has been used or has expired.",
    );
  const id = await openSession(api.db, caller);
  response.cookie(SESSION_COOKIE, id, { ...cookieOptions(request), maxAge: SESSION_SECONDS * 1000 });
  response.status(204).end();
}

export async function getCaller(api: Api, request: Request, response: Response): Promise<void> {
  const { name, operator, admin, dryRunOnly, allow } = await api.callers.identify(request);
  const any_repository = admin || allow.some((entry) => entry.includes("/"));
  sendJson(response, 200, { name, operator, dry_run_only: dryRunOnly, any_repository } satisfies CallerView);
}

export async function logOut(api: Api, request: Request, response: Response): Promise<void> {
  requireSameOrigin(request);
  const id = sessionIdIn(request);
  if (id !== null) await closeSession(api.db, id);
  response.clearCookie(SESSION_COOKIE, cookieOptions(request)).status(204).end();
}

/** A link that logs a browser in once, so that no token has to be printed or pasted. */
export async function makeLoginLink(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identifyOperator(request);
  // Neither a session nor a five-minute identity token may be traded for a longer life.
  if (caller.tokenDigest === null || !request.headers.authorization)
    throw forbidden("Only an operator's token can make a link.");
  sendJson(response, 201, { path: `/#/login/${await issueLoginCode(api.db, caller)}` });
}
