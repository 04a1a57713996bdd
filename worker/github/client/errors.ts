import type { Failure, RefusalCode } from "#shared/task/state/error-codes";
import type { FailedCall } from "#shared/task/state/failed-calls";
import { sentenceFor, type WaitReason } from "#shared/task/state/waits";

/** The call may not be made until then, by any worker. */
export class RateLimited extends Error {
  readonly until: number;
  readonly reason: WaitReason;

  constructor(until: number, reason: WaitReason = { kind: "rate_limit", until }) {
    const what =
      reason.kind === "rate_limit" ? "GitHub's rate limit holds" : `Waiting for ${sentenceFor(reason)},`;
    super(`${what} until ${new Date(until).toISOString()}.`);
    this.until = until;
    this.reason = reason;
  }
}

/** Our own budget has no room. That usually passes within a minute, so it is worth waiting for. */
export class OverBudget extends RateLimited {
  constructor(until: number) {
    super(until, { kind: "read_budget" });
  }
}

/** GitHub refuses one kind of write until then. Every other call goes on. */
export class WritesBlocked extends RateLimited {}

const inBrackets = (sentence: string) => `(${sentence.replace(/\.$/, "")})`;

/** No usable answer. */
export class Unavailable extends Error {
  /** True only if the request certainly never left this machine. */
  readonly neverConnected: boolean;
  readonly failedCall: FailedCall;

  constructor(
    message: string,
    { neverConnected = false, waitingFor = `a usable answer from GitHub ${inBrackets(message)}` } = {},
  ) {
    super(message);
    this.neverConnected = neverConnected;
    this.failedCall = { failure: { code: "unreachable", message }, status: null, waitingFor };
  }
}

/** GitHub said no, once. The task model judges whether that is permanent. */
export class Refused extends Error {
  readonly failure: Failure;
  readonly failedCall: FailedCall;

  /** `status` is that of the reply which showed it. */
  constructor(code: RefusalCode | "run_not_found", status: number, message: string) {
    super(message);
    this.failure = { code, message };
    this.failedCall = {
      failure: this.failure,
      status,
      waitingFor: `GitHub to stop refusing ${inBrackets(message)}`,
    };
  }
}

export const isGitHubError = (error: unknown): error is RateLimited | Unavailable | Refused =>
  error instanceof RateLimited || error instanceof Unavailable || error instanceof Refused;

export const isFailedCall = (error: unknown): error is Unavailable | Refused =>
  error instanceof Unavailable || error instanceof Refused;
