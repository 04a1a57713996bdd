import { Octokit } from "@octokit/core";
import { causeOf, isMisconfigured, neverConnected } from "#shared/net/failures";
import type { Fetch } from "#shared/net/proxy";
import { clockCorrectionMs } from "#shared/store/connection/clock";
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

const SILENT = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Makes exactly one request for each call. There is no retry plug-in: one would repeat a dispatch. */
export class Transport {
  #offsetBeforeCorrectionsMs = clockCorrectionMs();
  readonly #octokit: Octokit;

  constructor(baseUrl: string, fetch: Fetch) {
    this.#octokit = new Octokit({ baseUrl, userAgent: "runwait", log: SILENT, request: { fetch } });
  }

  /** GitHub's clock minus ours, as of the latest reply. It stays true if our clock is corrected afterwards. */
  get clockOffsetMs(): number {
    return this.#offsetBeforeCorrectionsMs - clockCorrectionMs();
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
        if (signal.aborted && !neverConnected(error)) throw new Unavailable("GitHub did not answer in time.");
        throw connectionFailure(error);
      });
    if (isFromStorage(call, reply)) return reply;
    const date = Date.parse(String(reply.headers.date));
    if (!Number.isNaN(date)) this.#offsetBeforeCorrectionsMs = date - Date.now() + clockCorrectionMs();
    return reply;
  }
}

/** A download ends at a storage host. Its clock, its limits and its refusals are not GitHub's. */
export function isFromStorage({ stream }: Call, { url }: Reply): boolean {
  return stream === true && !/\/actions\/(jobs|artifacts)\/\d+\/(logs|zip)$/.test(url);
}

export function connectionFailure(error: unknown): Unavailable {
  const isDown = neverConnected(error) && !isMisconfigured(error);
  return new Unavailable(`The connection to GitHub failed (${causeOf(error)}).`, {
    neverConnected: neverConnected(error),
    ...(isDown && { waitingFor: "GitHub to be reachable" }),
  });
}

function ignore(): void {
  // Octokit's own log lines would bypass ours, and with it the removal of secrets.
}
