import type { ErrorCode } from "./error-codes.ts";

// The stored form of what has gone wrong. It is part of the format that `../types.ts` names.

/** Failed tries since the last that worked. Time in which nobody tried does not count. */
export interface FailureStreak {
  call: string;
  code: ErrorCode;
  lastAt: number;
  /** How long this call has failed with this code. */
  lastedMs: number;
  patienceMs: number;
  /** How long tries have failed in any way. */
  totalMs: number;
  /** The try before this one was refused, and this one failed in another way. */
  isFlapping?: true;
}
