import { randomBytes } from "node:crypto";
import { type Ground, Rejection } from "./model.ts";

/** Not a secret: it opens only a sandbox. */
export const SANDBOX_TOKEN = "sandbox-github-token";
export const TOKEN_LOGIN = "sandbox-user";
export const APP_SLUG = "sandbox-app";

export interface Fault {
  /** An operation's name, or `*`. */
  on: string;
  times?: number;
  /** The call does its work, and then fails all the same. */
  takesEffect?: boolean;
  status?: number;
  message?: string;
  retryAfterSeconds?: number;
  connection?: "hang" | "reset";
  delayMs?: number;
  /** With a status or a connection: the call does its work this long after it has failed. */
  takesEffectAfterMs?: number;
  /** A field that the reply lacks, wherever it stands. */
  omits?: string;
}

export interface CallRecord {
  operation: string;
  url: string;
  body: unknown;
  at: number;
  /** 0 until it is answered. */
  status: number;
}

interface InstallationToken {
  token: string;
  worksFrom: number;
  expiresAt: number;
  deniedPermissions: string[];
}

const HOUR_MS = 3_600_000;

/** What stands in front of every endpoint: credentials, the rate limit, faults, and the record of calls. */
export class Traffic {
  readonly calls: CallRecord[] = [];
  readonly faults: Fault[] = [];
  /** Sees each call before it is handled, and may hold it or give it a fault. */
  intercept: (call: CallRecord) => Promise<Omit<Fault, "on"> | undefined> | Omit<Fault, "on"> | undefined =
    () => undefined;
  /** The App's public key as PEM. Until one is given, no App can sign in. */
  appPublicKey: string | null = null;
  readonly logins = new Map([[SANDBOX_TOKEN, TOKEN_LOGIN]]);
  readonly installationTokens = new Map<string, InstallationToken>();
  readonly #world: Ground;
  #pointsSpentAt: number[] = [];
  #used = 0;
  #resetsAt = 0;

  constructor(world: Ground) {
    this.#world = world;
  }

  /** The calls that GitHub would count against the hourly limit. */
  get counted(): CallRecord[] {
    return this.calls.filter(({ status }) => status !== 304);
  }

  /** Records a call, and returns the fault that it is to suffer. */
  async receive(call: Pick<CallRecord, "operation" | "url" | "body">) {
    const record: CallRecord = { ...call, at: Date.now(), status: 0 };
    this.calls.push(record);
    const fault: Omit<Fault, "on"> =
      (await this.intercept(record)) ?? this.takeFault([call.operation, "*"]) ?? {};
    return { record, fault };
  }

  takeFault(names: string[]): Fault | undefined {
    const fault = this.faults.find(({ on, times = 1 }) => times > 0 && names.includes(on));
    if (fault) fault.times = (fault.times ?? 1) - 1;
    return fault;
  }

  /** Leaves this many calls until the limit resets. */
  spendUntil(remaining: number, resetsInMs: number): void {
    this.#used = this.#world.behaviour.callsPerHour - remaining;
    this.#resetsAt = Math.ceil((this.#world.now() + resetsInMs) / 1000) * 1000;
  }

  mintInstallationToken(): InstallationToken {
    const { tokenLagMs, tokenLifetimeMs, deniedPermissions } = this.#world.behaviour;
    const minted = {
      token: `ghs_${randomBytes(200).toString("base64url")}.${randomBytes(185).toString("base64url")}`,
      worksFrom: this.#world.now() + tokenLagMs,
      expiresAt: this.#world.now() + tokenLifetimeMs,
      deniedPermissions: [...deniedPermissions],
    };
    this.installationTokens.set(minted.token, minted);
    return minted;
  }

  loginOf(token: string): string {
    const [minted, now] = [this.installationTokens.get(token), this.#world.now()];
    if (minted && now >= minted.worksFrom && now < minted.expiresAt) return `${APP_SLUG}[bot]`;
    const login = this.logins.get(token);
    if (login === undefined) throw new Rejection(401, "Bad credentials");
    return login;
  }

  denies(token: string, permission: string): boolean {
    const holders = [this.#world.behaviour, this.installationTokens.get(token)];
    return holders.some((holder) => holder?.deniedPermissions.includes(permission));
  }

  requireBudget(isWrite: boolean): void {
    this.#requirePoints(isWrite ? 5 : 1);
    if (this.#world.now() >= this.#resetsAt) this.spendUntil(this.#world.behaviour.callsPerHour, HOUR_MS);
    if (this.#used >= this.#world.behaviour.callsPerHour) throw new Rejection(403, "API rate limit exceeded");
  }

  #requirePoints(points: number): void {
    const [limit, now] = [this.#world.behaviour.pointsPerMinute, this.#world.now()];
    if (limit === 0) return;
    this.#pointsSpentAt = this.#pointsSpentAt.filter((at) => at > now - 60_000);
    if (this.#pointsSpentAt.length + points > limit)
      throw new Rejection(
        403,
        "You have exceeded a secondary rate limit. Please wait a few minutes before you try again.",
      );
    this.#pointsSpentAt.push(...Array<number>(points).fill(now));
  }

  /** Counts a reply, and returns the headers that say where the limit stands. */
  charge(status: number): Record<string, string> {
    const limit = this.#world.behaviour.callsPerHour;
    if (status !== 304) this.#used = Math.min(limit, this.#used + 1);
    return {
      "x-ratelimit-limit": String(limit),
      "x-ratelimit-remaining": String(Math.max(0, limit - this.#used)),
      "x-ratelimit-used": String(this.#used),
      "x-ratelimit-reset": String(this.#resetsAt / 1000),
      "x-ratelimit-resource": "core",
    };
  }
}
