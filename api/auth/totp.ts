import { TOTP } from "otpauth";
import type { Allowance } from "#shared/store/commit";
import { machineTime } from "#shared/store/connection/clock";
import { type Database, defineScript } from "#shared/store/database";
import { sha256 } from "#shared/text/digest";
import { Problem } from "../http/problem.ts";
import type { Caller } from "./caller.ts";

const MOST_GUESSES = 5;
const GUESS_WINDOW_MS = 300_000;
const PERIOD_MS = 30_000;
export const TOTP_ALLOWANCE = "totp:";

// Checking and counting are one step, or a burst of guesses would all pass the check together.
const admitGuess = defineScript<number>(`
if tonumber(redis.call("GET", KEYS[1]) or 0) >= tonumber(ARGV[1]) then return redis.call("PTTL", KEYS[1]) end
if ARGV[3] == "wrong" and redis.call("INCR", KEYS[1]) == 1 then redis.call("PEXPIRE", KEYS[1], ARGV[2]) end
return -1
`);

/** Checks a code, and returns the allowance that uses it up if the request is committed. */
export async function verifyTotp(
  db: Database,
  caller: Caller,
  code: string | undefined,
  target: string,
): Promise<Allowance> {
  const secret = caller.totpSecret;
  if (!secret)
    throw new Problem(
      403,
      "totp_required",
      `Target ${target} needs TOTP, and this caller has no totp_secret_env.`,
    );
  if (code === undefined) throw new Problem(403, "totp_required", `Target ${target} needs a totp_code.`);

  const timestamp = machineTime();
  const drift = TOTP.validate({ token: code.replace(" ", ""), secret, timestamp, window: 1 });
  const verdict = drift === null ? "wrong" : "right";
  const retryAfterMs = await admitGuess(
    db,
    [db.key("totp-guesses", caller.name)],
    [MOST_GUESSES, GUESS_WINDOW_MS, verdict],
  );
  if (retryAfterMs >= 0)
    throw new Problem(429, "totp_throttled", "Too many wrong TOTP codes.", { retryAfterMs });
  if (drift === null) throw new Problem(403, "totp_invalid", "The totp_code is wrong or has expired.");

  // Named for the secret, since two callers may share one. It outlives the three periods in which the code is good.
  const name = `${TOTP_ALLOWANCE}${sha256(secret.hex).slice(0, 16)}:${Math.floor(timestamp / PERIOD_MS) + drift}`;
  return { name, max: 1, count: 1, windowMs: 4 * PERIOD_MS };
}
