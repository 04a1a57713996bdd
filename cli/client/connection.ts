import { setTimeout as sleep } from "node:timers/promises";
import { causeOf } from "#shared/net/failures";
import type { Fetch } from "#shared/net/proxy";
import type { ProblemView } from "#shared/schemas/replies";
import { RefusedError, UnreachableError } from "./errors.ts";

export interface ConnectionOptions {
  url: string;
  /** A function is asked before every request, so it can renew a short-lived token. */
  token: string | (() => string | Promise<string>);
  /** How long to keep trying while the service is down. The default is 60 s. */
  retryForSeconds?: number;
  onRetry?: (reason: string) => void;
  /** Called when an `idempotencyKey` that you gave had been used before, so that nothing new was started. */
  onReplay?: () => void;
  /** The GitHub run that this program is a job of, so that a watch does not wait for it. */
  askingRunId?: string;
  /** By default, Node's own, by way of the proxy that the environment names. */
  fetch?: Fetch;
}

type Connection = ConnectionOptions & { fetch: Fetch };

export interface Exchange {
  method: "GET" | "POST" | "DELETE";
  /** A function gives each try a fresh path, for a wait that has less time left. */
  path: string | (() => string);
  /** A field that Runwait's reply has, and a log-in page or a gateway's has not. Null expects 204. */
  expects: string | null;
  body?: object;
  idempotencyKey?: string;
  signal?: AbortSignal;
  /** Stops the retries early. */
  deadline?: number;
  onReplay?: () => void;
  /** A try was ended by something other than Runwait, after this long. `byGateway` if that sent a reply. */
  onCutOff?: (afterMs: number, byGateway: boolean) => void;
}

// Beyond the longest wait that the client asks for.
const REPLY_TIMEOUT_MS = 40_000;
const DEADLINE_GRACE_MS = 2000;
// These last until an operator acts, unlike a service that is restarting.
const DELIBERATE = ["dispatch_disabled", "too_many_pending", "task_unreadable"];

/** During an upgrade, an API of the old release cannot read a task that the next request's API can. */
function isDeliberate(reply: Partial<ProblemView> | null): boolean {
  return DELIBERATE.includes(reply?.code ?? "") && !reply?.detail?.includes("this release reads format");
}

/** Sends a request until the service answers it. Every POST is either idempotent or carries a key. */
export async function exchange<Reply>(options: Connection, request: Exchange): Promise<Reply> {
  let giveUpAt: number | undefined;
  for (let tries = 0; ; tries += 1) {
    const outcome = await tryOnce(options, request);
    if ("reply" in outcome) return outcome.reply as Reply;

    giveUpAt ??= Math.min(Date.now() + (options.retryForSeconds ?? 60) * 1000, request.deadline ?? Infinity);
    const leftMs = giveUpAt - Date.now();
    if (leftMs <= 0)
      throw new UnreachableError(`${new URL(options.url).origin} is unreachable: ${outcome.reason}`);
    if (tries === 0) options.onRetry?.(outcome.reason);
    const backoffMs = Math.min(100 * 2 ** tries, 5000) * (0.5 + Math.random() / 2);
    await sleep(Math.min(Math.max(backoffMs, outcome.retryAfterMs ?? 0), leftMs), undefined, {
      signal: request.signal,
    });
  }
}

async function tryOnce(
  { url, token, askingRunId, fetch }: Connection,
  { method, path, expects, body, idempotencyKey, signal, deadline = Infinity, onReplay, onCutOff }: Exchange,
): Promise<{ reply: unknown } | { reason: string; retryAfterMs?: number }> {
  const timeoutMs = Math.min(
    REPLY_TIMEOUT_MS,
    Math.ceil(Math.max(deadline - Date.now(), 0)) + DEADLINE_GRACE_MS,
  );
  const request = new Request(url.replace(/\/+$/, "") + (typeof path === "string" ? path : path()), {
    method,
    body: body && JSON.stringify(body),
    headers: {
      authorization: `Bearer ${typeof token === "string" ? token : await token()}`,
      "content-type": "application/json",
      ...(idempotencyKey !== undefined && { "idempotency-key": idempotencyKey }),
      ...(askingRunId !== undefined && { "x-runwait-asking-run": askingRunId }),
    },
    // A redirect would turn a POST into a GET.
    redirect: "manual",
  });

  const stop = new AbortController();
  const abort = () => {
    stop.abort();
  };
  const timer = setTimeout(abort, timeoutMs);
  signal?.throwIfAborted();
  signal?.addEventListener("abort", abort);
  const sentAt = Date.now();
  let response, text;
  try {
    response = await fetch(request, { signal: stop.signal });
    text = await response.text();
  } catch (error) {
    signal?.throwIfAborted();
    onCutOff?.(Date.now() - sentAt, false);
    return { reason: causeOf(error) };
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  }

  const { status, ok, headers } = response;
  const reply = parse(text);
  if (expects === null ? status === 204 : ok && reply && expects in reply) {
    if (headers.get("idempotent-replayed") === "true") onReplay?.();
    return { reply };
  }
  if (status === 408 && reply?.task) return { reply: reply.task };
  const detail = reply?.detail ?? `The reply (${status}) is not Runwait's. Check the URL.`;
  const isGatewaysLimit = status === 429 && reply?.code === undefined;
  if ((status >= 500 || status === 408 || isGatewaysLimit) && !isDeliberate(reply)) {
    if (reply?.code === undefined || status === 504) onCutOff?.(Date.now() - sentAt, true);
    return {
      reason: reply?.detail ?? `status ${status}`,
      retryAfterMs: Number(headers.get("retry-after")) * 1000 || 0,
    };
  }
  throw new RefusedError({
    type: "about:blank",
    title: response.statusText,
    status,
    code: "unexpected_reply",
    ...reply,
    detail,
  });
}

function parse(text: string): Partial<ProblemView> | null {
  try {
    const reply: unknown = JSON.parse(text);
    return typeof reply === "object" ? reply : null;
  } catch {
    return null;
  }
}
