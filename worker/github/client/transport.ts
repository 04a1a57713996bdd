import { types } from "node:util";
import { Octokit } from "@octokit/core";
import { Unavailable } from "./errors.ts";

export interface Reply {
  /** After any redirect. */
  url: string;
  status: number;
  headers: Record<string, string | number | undefined>;
  data: unknown;
}

export interface Call {
  /** An Octokit route. Values go in `params`, which are percent-encoded, and never in the route. */
  route: string;
  params?: Record<string, string | number>;
  body?: object;
  etag?: string;
  /** Leaves the body unread, as a stream. */
  stream?: boolean;
}

const BAD_CERTIFICATE = /^(ERR_TLS_CERT_ALTNAME_INVALID|UNABLE_TO_|CERT_|(DEPTH_ZERO_)?SELF_SIGNED)/;
const SILENT = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Makes exactly one request for each call. There is no retry plug-in: one would repeat a dispatch. */
export class Transport {
  /** GitHub's clock minus ours, as of the latest reply. */
  clockOffsetMs = 0;
  readonly #octokit: Octokit;

  constructor(baseUrl: string) {
    this.#octokit = new Octokit({ baseUrl, userAgent: "runwait", log: SILENT });
  }

  /** Returns a reply of any status, or throws `Unavailable` if there was none. */
  async send(token: string, call: Call, signal: AbortSignal): Promise<Reply> {
    const reply = await this.#octokit
      .request(call.route, {
        ...call.params,
        ...(call.body && { data: JSON.stringify(call.body) }),
        headers: {
          authorization: `Bearer ${token}`,
          accept: "application/vnd.github+json",
          "x-github-api-version": "2022-11-28",
          ...(call.etag && { "if-none-match": call.etag }),
        },
        request: { signal, parseSuccessResponseBody: !call.stream, log: SILENT },
      })
      .catch((error: unknown) => {
        // Octokit throws on 304, and gives a dropped connection status 500 but no response.
        const { response } = error as { response?: Reply };
        if (response) return response;
        if (signal.aborted) throw new Unavailable("GitHub did not answer in time.");
        throw connectionFailure(error);
      });
    if (isFromStorage(call, reply)) return reply;
    const date = Date.parse(String(reply.headers.date));
    if (!Number.isNaN(date)) this.clockOffsetMs = date - Date.now();
    return reply;
  }
}

/** A download ends at a storage host. Its clock, its limits and its refusals are not GitHub's. */
export function isFromStorage({ stream }: Call, { url }: Reply): boolean {
  return stream === true && !/\/actions\/(jobs|artifacts)\/\d+\/(logs|zip)$/.test(url);
}

export function connectionFailure(error: unknown): Unavailable {
  const cause = rootCause(error as Error);
  const neverConnected = beforeAnyByte(cause);
  const message = `The connection to GitHub failed (${cause.code ?? cause.message}).`;
  // A certificate that we reject is no outage, and waiting will not mend it.
  const isDown = neverConnected && !BAD_CERTIFICATE.test(cause.code ?? "");
  return new Unavailable(message, {
    neverConnected,
    ...(isDown && { waitingFor: "GitHub to be reachable" }),
  });
}

function rootCause(error: Error): NodeJS.ErrnoException {
  return types.isNativeError(error.cause) ? rootCause(error.cause) : error;
}

function beforeAnyByte(error: NodeJS.ErrnoException): boolean {
  // One error for each of the host's addresses.
  if ("errors" in error) return (error.errors as Error[]).every(beforeAnyByte);
  const { syscall, code = "" } = error;
  if (syscall === "connect" || syscall === "getaddrinfo") return true;
  return code === "UND_ERR_CONNECT_TIMEOUT" || BAD_CERTIFICATE.test(code);
}

function ignore(): void {
  // Octokit's own log lines would bypass ours, and with it the removal of secrets.
}
