import type { Runtime } from "#shared/runtime";
import type { Budget } from "#shared/store/github-budget";
import { sha256 } from "#shared/text/digest";
import { createCredentials } from "./credentials.ts";
import { Unavailable } from "./errors.ts";
import { type Access, Limiter } from "./limiter.ts";
import { Memo } from "./memo.ts";
import { PageSizes } from "./page-sizes.ts";
import { errorFor, projectReply, repositoryParams } from "./replies.ts";
import type { GitHubSettings } from "./settings.ts";
import { type Call, connectionFailure, isFromStorage, type Reply, Transport } from "./transport.ts";

const READ_TIMEOUT_MS = 8000;
const ETAG_SECONDS = 3600;
// What is cached is what `project` made of a reply, which a worker of another release would make differently.
const CACHE_VERSION = 5;

/** What one job's polls have spent. A 304 is a request, but is not counted against the hour's budget. */
export interface Meter {
  credential: string | null;
  requests: number;
  counted: number;
}

export interface ReadOptions {
  /** A poll stands back when the budget is scarce, and may share a request that was made a moment ago. */
  poll?: Meter;
  /** Shares no request, even as a poll. */
  alone?: boolean;
  signal?: AbortSignal;
}

export interface Read<Value> {
  value: Value;
  /** When the request began: the answer is at least this fresh. */
  askedAt: number;
}

export type Write = (call: Call, signal: AbortSignal) => Promise<Reply>;

/** What one requester may spend on work that nobody's deploy waits for. */
export interface Ration {
  name: string;
  sharesReads: boolean;
  /** Before each call. It throws `Paused` if there is no room. */
  admit(credential: string, budget: Budget | null): Promise<void>;
  countCall(credential: string): void;
}

function partsOf({ apiUrl, credential }: GitHubSettings, { db, registry, settings, fetch }: Runtime) {
  const readTimeoutMs = Math.min(READ_TIMEOUT_MS, settings.githubTimeoutMs);
  const transport = new Transport(apiUrl, fetch);
  const limiter = new Limiter(db, transport, registry);
  return {
    ...{ db, readTimeoutMs, transport, limiter, pageSizes: new PageSizes() },
    credentials: createCredentials(credential, transport, limiter, readTimeoutMs),
    recentReads: new Memo<Read<unknown> | null>(
      Math.min(settings.pollMs / 5, settings.reconcileMs / 5, 1000),
    ),
  };
}

export const connectToGitHub = (settings: GitHubSettings, runtime: Runtime): GitHub =>
  new GitHub(partsOf(settings, runtime), null);

/** The one place that talks to GitHub. Every call names a repository, which decides its credential. */
export class GitHub {
  readonly ration: Ration | null;
  readonly #parts: ReturnType<typeof partsOf>;

  constructor(parts: ReturnType<typeof partsOf>, ration: Ration | null) {
    this.#parts = parts;
    this.ration = ration;
  }

  /** The same connection, with every call charged to a ration.  */
  rationed(ration: Ration): GitHub {
    return new GitHub(this.#parts, ration);
  }

  get pageSizes(): PageSizes {
    return this.#parts.pageSizes;
  }

  get clockOffsetMs(): number {
    return this.#parts.transport.clockOffsetMs;
  }

  actor(): Promise<string | null> {
    return this.#parts.credentials.actor();
  }

  /** A conditional GET. Null means 404. Only what `project` returns is cached, and it must be plain JSON. */
  read<Value>(
    repository: string,
    call: Call,
    project: (data: unknown) => Value,
    options: ReadOptions = {},
  ): Promise<Read<Value> | null> {
    const identity = JSON.stringify([repository, call]);
    const read = () => this.#read(repository, call, identity, project, options);
    // One that fails for lack of room must fail nobody else's.
    const sharedAs = `${this.ration?.name ?? ""} ${String(Boolean(options.poll))} ${identity}`;
    return (options.poll ?? this.ration?.sharesReads) && !options.alone
      ? (this.#parts.recentReads.get(sharedAs, read) as Promise<Read<Value> | null>)
      : read();
  }

  /** Follows GitHub's redirect to storage. Null means 404 or 410, from either. */
  async download(
    repository: string,
    call: Call,
    signal: AbortSignal,
  ): Promise<AsyncIterable<Uint8Array> | null> {
    const streamed = { ...call, stream: true };
    const reply = await this.#send(repository, await this.#accessTo(repository), streamed, signal);
    if (reply.status === 200) return chunksOf(reply, signal);
    if (reply.status === 404 || reply.status === 410) return null;
    if (isFromStorage(streamed, reply)) throw new Unavailable(`GitHub's storage answered ${reply.status}.`);

    throw errorFor(reply);
  }

  /** Does beforehand all that could fail or take time, so that the write itself is one request. */
  async prepareWrite(repository: string): Promise<Write> {
    const access = await this.#accessTo(repository);
    return (call, signal) => this.#send(repository, access, call, signal);
  }

  async #read<Value>(
    repository: string,
    call: Call,
    identity: string,
    project: (data: unknown) => Value,
    { poll, signal = AbortSignal.timeout(this.#parts.readTimeoutMs) }: ReadOptions,
  ): Promise<Read<Value> | null> {
    const access = await this.#accessTo(repository, poll !== undefined);
    // An ETag is good only with the token that earned it.
    const key = this.#parts.db.key("etag", sha256(`${CACHE_VERSION} ${access.token} ${identity}`));
    const stored = await this.#parts.db.redis.get(key);
    const cached =
      stored === null ? null : (JSON.parse(stored) as { etag: string; value: Value; at?: number });

    const askedAt = Date.now();
    if (poll) Object.assign(poll, { credential: access.credential, requests: poll.requests + 1 });
    const reply = await this.#send(repository, access, { ...call, etag: cached?.etag }, signal);
    if (poll && reply.status !== 304) poll.counted += 1;
    const keep = (etag: unknown, value: Value) =>
      this.#parts.db.redis.set(key, JSON.stringify({ etag, value, at: askedAt }), "EX", ETAG_SECONDS);
    if (reply.status === 304 && cached) {
      // Renewed only now and then, since each write to Redis is synced to disk.
      if (askedAt - (cached.at ?? 0) > (ETAG_SECONDS * 1000) / 2) await keep(cached.etag, cached.value);
      return { value: cached.value, askedAt };
    }
    if (reply.status === 404) return null;
    const value = projectReply(reply, project);
    const { etag } = reply.headers;
    if (etag) await keep(etag, value);
    return { value, askedAt };
  }

  async #accessTo(repository: string, isPoll = false): Promise<Access> {
    const access = await this.#parts.credentials.accessTo(repository);
    const budget = await this.#parts.limiter.throwIfPaused(access.credential, isPoll);
    await this.ration?.admit(access.credential, budget);
    return access;
  }

  /** A 403 proves that nothing was done, so even a write may be repeated with a token that can do more. */
  async #send(repository: string, access: Access, call: Call, signal: AbortSignal): Promise<Reply> {
    const send = (using: Access) => this.#parts.limiter.send(using, withRepository(call, repository), signal);
    const reply = await send(access);
    if (reply.status !== 304) this.ration?.countCall(access.credential);
    if (isFromStorage(call, reply)) return reply;
    // Trouble in getting another token must not replace GitHub's answer. The next call meets it again.
    if (reply.status === 401)
      await this.#parts.credentials.noteRejected(repository, access).catch(() => undefined);
    if (reply.status !== 403) return reply;
    const better = await this.#parts.credentials.withNewPermissions(repository, access).catch(() => null);
    return better && !signal.aborted ? send(better) : reply;
  }
}

async function* chunksOf({ data }: Reply, signal: AbortSignal): AsyncIterable<Uint8Array> {
  try {
    yield* (data ?? []) as AsyncIterable<Uint8Array>;
  } catch (error) {
    throw signal.aborted ? new Unavailable("The download did not end in time.") : connectionFailure(error);
  }
}

function withRepository(call: Call, repository: string): Call {
  return { ...call, params: { ...call.params, ...repositoryParams(repository) } };
}
