import { Counter, type Registry } from "prom-client";
import { type Logger, warnOnce } from "#shared/logger";
import type { Database } from "#shared/store/database";
import {
  blockWarning,
  blockWrites,
  type Budget,
  pauseCredential,
  readBudget,
  saveBudget,
  type WriteKind,
} from "#shared/store/github-budget";
import { RateLimited, WritesBlocked } from "./errors.ts";
import { mentions } from "./messages.ts";
import { HOURLY_RESERVE } from "./read-budget.ts";
import { type Call, isFromStorage, type Reply, type Transport } from "./transport.ts";

export interface Access {
  /** Names the budget that the token spends. Not a secret. */
  credential: string;
  token: string;
}

const SAVE_EVERY_MS = 1000;

/** Makes each call, and shares with all workers what its reply says about the rate limit. */
export class Limiter {
  readonly #db: Database;
  readonly #log: Logger;
  readonly #transport: Transport;
  readonly #calls: Counter<"method" | "result">;
  readonly #savedAt = new Map<string, number>();

  constructor(db: Database, transport: Transport, registry: Registry, log: Logger) {
    this.#log = log;
    this.#db = db;
    this.#transport = transport;
    this.#calls = new Counter({
      name: "runwait_github_calls_total",
      help: "Calls to GitHub. A 304 does not count against the rate limit.",
      labelNames: ["method", "result"],
      registers: [registry],
    });
  }

  /** Returns what is known of the hourly limit. */
  async throwIfPaused(credential: string): Promise<Budget | null> {
    const { budget, pausedUntil } = await readBudget(this.#db, credential);
    if (pausedUntil > Date.now()) throw new RateLimited(pausedUntil);

    return budget;
  }

  async send(
    { credential, token }: Access,
    call: Call,
    signal: AbortSignal,
    writeKind?: WriteKind,
  ): Promise<Reply> {
    const method = call.route.startsWith("GET") ? "read" : "write";
    const reply = await this.#transport.send(token, call, signal).catch((error: unknown) => {
      this.#calls.inc({ method, result: "no_answer" });
      throw error;
    });

    const until = isFromStorage(call, reply) ? null : this.#limitedUntil(reply);
    const statusClass = reply.status === 304 ? "304" : `${Math.floor(reply.status / 100)}xx`;
    this.#calls.inc({ method, result: until === null ? statusClass : "rate_limited" });
    // A problem with Redis must not lose GitHub's answer to a dispatch.
    void this.#noteBudget(credential, reply, until !== null).catch(() => this.#savedAt.delete(credential));
    if (until === null) return reply;
    if (writeKind && limitsOnly(writeKind, reply)) {
      warnOnce(this.#log, { credential }, blockWarning(writeKind));
      throw new WritesBlocked(
        await blockWrites(this.#db, credential, writeKind, until - Date.now()).catch(() => until),
      );
    }
    throw new RateLimited(await pauseCredential(this.#db, credential, until).catch(() => until));
  }

  #limitedUntil(reply: Reply): number | null {
    const { status, headers } = reply;
    if (status !== 403 && status !== 429) return null;
    const now = Date.now();
    const retryAfter = Number(headers["retry-after"]);
    if (retryAfter >= 0) return now + Math.max(retryAfter, 1) * 1000;
    const resetsAt = this.#resetTimeIn(reply);
    if (headers["x-ratelimit-remaining"] === "0" && resetsAt) return Math.max(resetsAt, now + 1000);
    return status === 429 || mentions(reply, /rate limit|abuse detection/i) ? now + 60_000 : null;
  }

  #resetTimeIn({ headers }: Reply): number {
    return Number(headers["x-ratelimit-reset"]) * 1000 - this.#transport.clockOffsetMs;
  }

  async #noteBudget(credential: string, reply: Reply, urgent: boolean): Promise<void> {
    const limit = Number(reply.headers["x-ratelimit-limit"]);
    const remaining = Number(reply.headers["x-ratelimit-remaining"]);
    const resetsAt = this.#resetTimeIn(reply);
    // Enterprise Servers often have no rate limit, and then send none of these.
    if (Number.isNaN(limit + remaining + resetsAt)) return;
    const recent = Date.now() - (this.#savedAt.get(credential) ?? 0) < SAVE_EVERY_MS;
    if (recent && !urgent && remaining >= 4 * limit * HOURLY_RESERVE) return;
    this.#savedAt.set(credential, Date.now());
    await saveBudget(this.#db, credential, { limit, remaining, resetsAt });
  }
}

/**
 * GitHub limits the creation of content by itself. A status is taken to have met that limit whatever the message says,
 * since no deploy should wait for one. If the limit is a general one, the next call of another kind finds that out.
 */
function limitsOnly(kind: WriteKind, reply: Reply): boolean {
  return (
    reply.headers["x-ratelimit-remaining"] !== "0" &&
    (kind === "status" || mentions(reply, /content creation/i))
  );
}
