import { createHash, createPublicKey } from "node:crypto";
import type { Request, RequestHandler, Response } from "express";
import { jwtVerify } from "jose";
import { found, Rejection, type Repository } from "./model.ts";
import { APP_SLUG } from "./traffic.ts";
import type { GitHubWorld } from "./world.ts";

export interface Answer {
  status?: number;
  body?: unknown;
  headers?: Record<string, string>;
}

export interface Call {
  world: GitHubWorld;
  request: Request;
  login: string;
  param: (name: string) => string;
  query: (name: string) => string | undefined;
  repository: () => Repository;
}

export interface Endpoint {
  operation: string;
  method?: "post";
  path: string;
  permission?: string;
  /** Wants the App's own JWT rather than a token. */
  asApp?: boolean;
  answer: (call: Call) => Answer;
}

export const REPO = "/repos/:owner/:repo";

export function handlerFor(world: GitHubWorld, endpoint: Endpoint): RequestHandler {
  const { traffic } = world;
  const { operation } = endpoint;
  return async (request, response) => {
    const { record, fault } = await traffic.receive({
      operation,
      url: request.originalUrl,
      body: request.body,
    });
    const fails = fault.status !== undefined || fault.connection !== undefined;

    const lateMs = fails ? fault.takesEffectAfterMs : undefined;
    if (lateMs !== undefined) world.after(lateMs, answerLater(world, endpoint, request));

    let answer: Answer = {};
    try {
      if (!fails || (fault.takesEffect && lateMs === undefined))
        answer = await answerCall(world, endpoint, request);
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      answer = errorAnswer(error.status, error.message, error.headers);
    }
    if (fault.status !== undefined) {
      const headers =
        fault.retryAfterSeconds === undefined
          ? undefined
          : { "retry-after": String(fault.retryAfterSeconds) };
      answer = errorAnswer(fault.status, fault.message ?? "Server Error", headers);
    }

    if (fault.omits !== undefined && answer.body !== undefined) {
      const omit = (key: string, value: unknown) => (key === fault.omits ? undefined : value);
      answer.body = JSON.parse(JSON.stringify(answer.body, omit));
    }

    const finish = () => {
      // Node leaks the handle of a socket that is reset while it is already closing.
      if (fault.connection === "reset" && request.socket.writable) request.socket.resetAndDestroy();
      if (fault.connection === undefined) record.status = send(world, request, response, answer);
    };
    if (fault.delayMs === undefined) finish();
    else world.after(fault.delayMs, finish);
  };
}

/** Express reuses a request's `params` once it has been answered. */
function answerLater(world: GitHubWorld, endpoint: Endpoint, request: Request): () => void {
  const kept = Object.create(request, { params: { value: request.params } }) as Request;
  return () => void answerCall(world, endpoint, kept).catch(() => undefined);
}

async function answerCall(world: GitHubWorld, endpoint: Endpoint, request: Request): Promise<Answer> {
  const token = tokenIn(request);
  const login = endpoint.asApp ? await appLogin(world, token) : world.traffic.loginOf(token);
  world.traffic.requireBudget(request.method !== "GET");
  const param = (name: string) => [request.params[name] ?? ""].flat().join("/");
  const query = (name: string) => (typeof request.query[name] === "string" ? request.query[name] : undefined);
  const named = `${param("owner")}/${param("repo")}`;
  const repository = () => world.repository(named);

  if (endpoint.path.startsWith(REPO) && repository().name.toLowerCase() !== named.toLowerCase()) {
    const location = world.url + request.originalUrl.replace(named, repository().name);
    return errorAnswer(request.method === "GET" ? 301 : 307, "Moved Permanently", { location });
  }
  const { permission } = endpoint;
  if (permission !== undefined && world.traffic.denies(token, permission)) {
    const holder = login.endsWith("[bot]") ? "integration" : "personal access token";
    throw new Rejection(403, `Resource not accessible by ${holder}`, {
      "x-accepted-github-permissions": permission,
    });
  }
  return endpoint.answer({ world, request, login, param, query, repository });
}

const tokenIn = (request: Request) => request.get("authorization")?.replace(/^(bearer|token) /i, "") ?? "";

async function appLogin(world: GitHubWorld, jwt: string): Promise<string> {
  try {
    await jwtVerify(jwt, createPublicKey(found(world.traffic.appPublicKey)), {
      currentDate: new Date(world.now()),
    });
    return APP_SLUG;
  } catch {
    throw new Rejection(401, "A JSON web token could not be decoded");
  }
}

function errorAnswer(status: number, message: string, headers?: Record<string, string>): Answer {
  return {
    status,
    headers,
    body: { message, documentation_url: "https://docs.github.com/rest", status: String(status) },
  };
}

function send(
  world: GitHubWorld,
  request: Request,
  response: Response,
  { status = 200, body, headers }: Answer,
): number {
  const text = body === undefined ? "" : JSON.stringify(body);
  const cacheable = request.method === "GET" && status === 200;
  const etag = cacheable && `W/"${createHash("sha1").update(tokenIn(request)).update(text).digest("hex")}"`;
  const final = etag && request.get("if-none-match") === etag ? 304 : status;
  response.writeHead(final, {
    date: new Date(world.now()).toUTCString(),
    ...(text !== "" && final !== 304 && { "content-type": "application/json; charset=utf-8" }),
    ...(etag && { etag }),
    ...world.traffic.charge(final),
    ...headers,
  });
  response.end(final === 304 ? undefined : text);
  return final;
}

/** One page of a listing, with GitHub's Link header. */
export function paged<Item>(
  { world, request, query }: Call,
  items: Item[],
  bodyOf: (page: Item[]) => unknown,
): Answer {
  const size = Math.min(Number(query("per_page")) || 30, 100);
  if (size > world.behaviour.largestPage) throw new Rejection(502, "Server Error");
  const page = Number(query("page")) || 1;
  const next = new URL(request.originalUrl, world.url);
  next.searchParams.set("page", String(page + 1));
  const headers = page * size < items.length ? { link: `<${next.href}>; rel="next"` } : undefined;
  return { body: bodyOf(items.slice((page - 1) * size, page * size)), headers };
}
