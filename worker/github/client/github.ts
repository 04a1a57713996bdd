import type { Runtime } from "#shared/runtime";
import { clearWriteBlock, readWriteBlock, type WriteKind } from "#shared/store/github-budget";
import { SharedReads } from "#shared/store/shared-reads";
import { sha256 } from "#shared/text/digest";
import { APP_CREDENTIAL, createCredentials } from "./credentials.ts";
import { Unavailable, WritesBlocked } from "./errors.ts";
import { type Access, Limiter } from "./limiter.ts";
import { Memo } from "./memo.ts";
import { PageSizes } from "./page-sizes.ts";
import { ReadBudget, type Reader } from "./read-budget.ts";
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
  /** Marks the read as a poll, and counts what it costs. A poll may share a request that was made a moment ago. */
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

function partsOf({ apiUrl, credential }: GitHubSettings, { db, log, registry, settings, fetch }: Runtime) {
  const readTimeoutMs = Math.min(READ_TIMEOUT_MS, settings.githubTimeoutMs);
  const transport = new Transport(apiUrl, fetch);
  const limiter = new Limiter(db, transport, registry, log);
  return {
    ...{ db, settings, readTimeoutMs, transport, limiter, pageSizes: new PageSizes() },
    gateReads: new SharedReads<Read<unknown> | null>(),
    credentials: createCredentials(credential, transport, limiter, readTimeoutMs),
    recentReads: new Memo<Read<unknown> | null>(
      Math.min(settings.pollMs / 5, settings.reconcileMs / 5, 1000),
    ),
  };
}

export const connectToGitHub = (settings: GitHubSettings, runtime: Runtime): GitHub =>
  new GitHub(partsOf(settings, runtime), { purpose: "verdict", requester: "" });

/** The one place that talks to GitHub. Every call names a repository, which decides its credential. */
export class GitHub {
  readonly #parts: ReturnType<typeof partsOf>;
  readonly #budget: ReadBudget;

  constructor(parts: ReturnType<typeof partsOf>, reader: Reader) {
    this.#parts = parts;
    this.#budget = new ReadBudget(parts, reader);
  }

  /** The same connection, with its reads charged to this reader. */
  for(reader: Reader): GitHub {
    return new GitHub(this.#parts, reader);
  }

  /** A read that the budget refuses to one reader must not fail another's, so they share reads only under this name. */
  get readerName(): string {
    return `${this.#budget.reader.purpose} ${this.#budget.reader.requester}`;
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
    const sharedAs = `${options.poll ? "poll" : this.readerName} ${identity}`;
    // One webhook makes every task that is gated on the pull request read it, and each needs an answer from after that.
    if (this.#budget.reader.purpose === "gate" && !options.poll && !options.alone)
      return this.#parts.gateReads.get(sharedAs, read) as Promise<Read<Value> | null>;
    return (options.poll ?? this.#budget.reader.isOptional) && !options.alone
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
    const reply = await this.#send(repository, await this.#admitRead(repository, false), streamed, signal);
    if (reply.status === 200) return chunksOf(reply, signal);
    if (reply.status === 404 || reply.status === 410) return null;
    if (isFromStorage(streamed, reply)) throw new Unavailable(`GitHub's storage answered ${reply.status}.`);

    throw errorFor(reply);
  }

  /** Does beforehand all that could fail or take time, so that the write itself is one request. */
  async prepareWrite(repository: string, kind: WriteKind): Promise<Write> {
    const { db, limiter } = this.#parts;
    const access = await this.#accessTo(repository, false);
    const { credential } = access;
    const [hour, blockedUntil] = await Promise.all([
      limiter.throwIfPaused(credential),
      readWriteBlock(db, credential, kind),
    ]);
    if (blockedUntil !== null && blockedUntil > Date.now()) throw new WritesBlocked(blockedUntil);
    await this.#budget.requireRoomToWrite(credential, hour);

    return async (call, signal) => {
      await this.#budget.admitWrite(credential);
      const reply = await this.#send(repository, access, call, signal, kind);
      if (blockedUntil !== null && reply.status < 300)
        clearWriteBlock(db, credential, kind).catch(() => undefined);
      return reply;
    };
  }

  async #read<Value>(
    repository: string,
    call: Call,
    identity: string,
    project: (data: unknown) => Value,
    { poll, signal = AbortSignal.timeout(this.#parts.readTimeoutMs) }: ReadOptions,
  ): Promise<Read<Value> | null> {
    const access = await this.#admitRead(repository, poll !== undefined);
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

  async #admitRead(repository: string, isPoll: boolean): Promise<Access> {
    const access = await this.#accessTo(repository, isPoll);
    const hour = await this.#parts.limiter.throwIfPaused(access.credential);
    await this.#budget.admitRead(access.credential, hour, isPoll);
    return access;
  }

  /** Finding the App's installation on a new repository is a read too, with the App's own credential. */
  async #accessTo(repository: string, isPoll: boolean): Promise<Access> {
    const { credentials } = this.#parts;
    if (credentials.mustLookUp(repository)) await this.#budget.admitRead(APP_CREDENTIAL, null, isPoll);
    return credentials.accessTo(repository);
  }

  /** A 403 proves that nothing was done, so even a write may be repeated with a token that can do more. */
  async #send(
    repository: string,
    access: Access,
    call: Call,
    signal: AbortSignal,
    kind?: WriteKind,
  ): Promise<Reply> {
    const send = (using: Access) =>
      this.#parts.limiter.send(using, withRepository(call, repository), signal, kind);
    const reply = await send(access);
    if (reply.status !== 304) this.#budget.countReply(access.credential);
    if (isFromStorage(call, reply)) return reply;
    // A failure to get another token must not replace GitHub's answer. The next call meets it again.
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
