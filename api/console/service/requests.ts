import type { ProblemView } from "#shared/schemas/replies";
import { Refused, Unanswered } from "./errors.ts";

export const SESSION_ENDED = "runwait:session-ended";

const READ_TIMEOUT_MS = 10_000;
// The service may hold a sync for 10 s.
const WRITE_TIMEOUT_MS = 20_000;

export interface Reply<Body> {
  status: number;
  headers: Headers;
  body: Body;
  /** Of the body's text, in characters. */
  size: number;
}

interface Options {
  body?: object;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

export const get = async <Body>(path: string, signal: AbortSignal): Promise<Body> =>
  (await request<Body>("GET", path, { signal })).body;

export const post = async <Body>(path: string, body?: object): Promise<Body> =>
  (await request<Body>("POST", path, { body })).body;

/** Throws `Refused` or `Unanswered` unless the service says that it succeeded. */
export async function request<Body>(
  method: string,
  path: string,
  options: Options = {},
): Promise<Reply<Body>> {
  const { status, headers, size, body: text } = await exchange(method, path, options);
  const body = parsed(text);
  if (status === 204 || (status < 300 && body !== null)) return { status, headers, size, body: body as Body };
  if (!isProblem(body)) throw new Unanswered(`The reply (HTTP ${status}) did not come from the service.`);
  if (status === 401 && path !== "/session") dispatchEvent(new Event(SESSION_ENDED));
  throw new Refused(body);
}

/** The timeout starts again with each part of the reply, so that a large task can arrive over a slow link. */
async function exchange(method: string, path: string, options: Options): Promise<Reply<string>> {
  const timeoutMs = method === "GET" ? READ_TIMEOUT_MS : WRITE_TIMEOUT_MS;
  const timeout = new AbortController();
  let timer: number | undefined;
  const restartTimer = () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      timeout.abort();
    }, timeoutMs);
  };

  try {
    restartTimer();
    const { status, headers, body } = await fetch(`/api/v1${path}`, {
      method,
      headers: options.headers,
      body: options.body && JSON.stringify(options.body),
      signal: AbortSignal.any([timeout.signal, ...(options.signal ? [options.signal] : [])]),
      // Otherwise the browser holds a read back while another tab waits for the same address.
      cache: "no-store",
    });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    for (let part = await reader?.read(); part && !part.done; part = await reader?.read()) {
      text += part.value;
      restartTimer();
    }
    return { status, headers, size: text.length, body: text };
  } catch {
    throw new Unanswered(
      timeout.signal.aborted
        ? `The service did not answer within ${timeoutMs / 1000} s.`
        : "The service cannot be reached.",
    );
  } finally {
    clearTimeout(timer);
  }
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/** A gateway in front of the service may answer in JSON of its own. */
function isProblem(body: unknown): body is ProblemView {
  const { code, detail } = (body ?? {}) as Partial<ProblemView>;
  return typeof code === "string" && typeof detail === "string";
}
