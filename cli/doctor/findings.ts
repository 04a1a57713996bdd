import { StartupError } from "#shared/config/environment";
import { diagnose, isRedisOutage } from "#shared/store/connection/outages";
import { messageOf } from "#shared/text/message-of";
import { isGitHubError, Refused } from "#worker/github/client/errors";
import { RefusedError, UnreachableError } from "../client/errors.ts";
import { UsageError } from "../exit.ts";
import { inert, printLines } from "../output/text.ts";

export type Level = "ok" | "warn" | "fail";
export type Tell = (level: Level, text: string) => void;

/** Prints each finding once. */
export function findings(): { tell: Tell; anyFailed: () => boolean } {
  const told = new Map<string, Level>();
  return {
    tell(level, text) {
      if (!told.has(text))
        printLines(text.split("\n").map((line, n) => `${(n === 0 ? level : "").padEnd(6)}${inert(line)}`));
      told.set(text, level);
    },
    anyFailed: () => [...told.values()].includes("fail"),
  };
}

/** Whatever a check throws is a finding, and the other checks go on. */
export async function attempt<Value>(
  tell: Tell,
  check: () => Value | Promise<Value>,
): Promise<Value | undefined> {
  try {
    return await check();
  } catch (error) {
    tell("fail", withRemedy(error));
    return undefined;
  }
}

function withRemedy(error: unknown): string {
  const message = messageOf(error);
  if ([StartupError, UsageError, Refused, RefusedError].some((kind) => error instanceof kind)) return message;
  if (isGitHubError(error))
    return `${message} Check GITHUB_API_URL, HTTPS_PROXY and the network, or try later.`;
  if (error instanceof UnreachableError) return `${message}. Start the service, or set RUNWAIT_URL.`;
  if (isRedisOutage(error) || (error instanceof Error && error.name === "ReplyError")) {
    const { cause, remedy } = diagnose(error as Error);
    return `${cause} ${remedy}`;
  }
  return `A check could not be made: ${message}`;
}
