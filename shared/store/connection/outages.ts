import { certificateRemedy, isBadCertificate } from "../../net/certificates.ts";

// What Redis's errors mean: whether it is an outage or our own bug, and what an operator can do about it.

const NO_ANSWER =
  /^(Stream isn't writeable|Connection is closed|Command timed out|Socket timeout|Reached the max retries|Command aborted)/;

// In a script's error, the code is not at the start of the message.
const code = (codes: string) => new RegExp(`(^|\\s-?)(${codes})\\b`);

const REFUSALS: [words: RegExp, remedy: string][] = [
  [code("WRONGPASS|NOAUTH"), "Correct the user and password in RUNWAIT_REDIS_URL."],
  [
    /^NOPERM .*channel|can't publish to the channel/,
    "Give the ACL user the channel permission &PREFIX:*, where PREFIX is RUNWAIT_REDIS_PREFIX.",
  ],
  [
    /^NOPERM |The user executing the script|ACL failure in script/,
    "Give the ACL user the commands and keys that docs/operating/redis.md lists.",
  ],
  [code("OOM"), "Raise maxmemory, or lower RUNWAIT_RETENTION and restart a worker, which frees old tasks."],
  [code("READONLY|MASTERDOWN"), "Point RUNWAIT_REDIS_URL at the primary, or at its Sentinels."],
  [
    /^(CLUSTERDOWN|CROSSSLOT|MOVED|ASK) |^ERR SELECT is not allowed in cluster mode/,
    "Use a Redis that is not in cluster mode.",
  ],
  [/^ERR DB index is out of range/, "Name a database that exists in RUNWAIT_REDIS_URL."],
  [code("MISCONF"), "Free or repair Redis's disk."],
  [code("NOREPLICAS"), "Bring back the replicas that min-replicas-to-write asks for."],
  [code("LOADING|BUSY"), "Wait for it to finish."],
  [/^ERR max number of clients/, "Raise maxclients."],
  [/^DENIED /, "Give Redis a password."],
];

/** A write is on the primary, but is not known to be on as many replicas as the operator asked for. */
export class Unreplicated extends Error {}

// Match Redis's messages only against errors that came from Redis.
const refusalIn = ({ name, message }: Error) =>
  name === "ReplyError" ? REFUSALS.find(([words]) => words.test(message)) : undefined;

/** Whether an error means that Redis cannot serve just now, rather than that we have a fault. */
export const isRedisOutage = (error: unknown): boolean =>
  error instanceof Error &&
  (error instanceof Unreplicated || NO_ANSWER.test(error.message) || refusalIn(error) !== undefined);

export const isRedisFull = (error: Error): boolean => code("OOM").test(error.message);

/** A command that was never answered says only that its connection is down. The connection knows why. */
export const isUnanswered = ({ message }: Error): boolean => NO_ANSWER.test(message);

/** The cause, in Redis's own words where it said any, and the remedy. */
export function diagnose(error: NodeJS.ErrnoException): { cause: string; remedy: string } {
  const words = error.message.replace(/\.? script: [0-9a-f]{40}.*|\.$/s, "").slice(0, 300);
  if (error instanceof Unreplicated)
    return { cause: `${words}.`, remedy: "Bring a replica back, or lower RUNWAIT_REDIS_REPLICAS." };
  if (error.name === "ReplyError") {
    const remedy = refusalIn(error)?.[1] ?? "Check how it is set up against docs/operating/redis.md.";
    return { cause: `Redis refuses (${words}).`, remedy };
  }
  if (words.startsWith("All sentinels")) {
    const last = words.split("Last error: ")[1] ?? "none knows that name";
    return {
      cause: `No Sentinel names the primary (${last}).`,
      remedy: "Check their addresses, the primary's name and sentinel_password in RUNWAIT_REDIS_URL.",
    };
  }
  if (isBadCertificate(error))
    return { cause: `Redis's certificate is not accepted (${words}).`, remedy: certificateRemedy(error) };
  return {
    cause: `Redis does not answer (${words === "" ? (error.code ?? "") : words}).`,
    remedy:
      "Check that it is running and below maxclients, and that RUNWAIT_REDIS_URL has its address, with rediss:// if and only if it uses TLS.",
  };
}

/** For `/readyz`, which anyone may ask: Redis's words, but no address of ours. */
export function publicCause(error: Error): string {
  const isSaid = error.name === "ReplyError" || error instanceof Unreplicated;
  return isSaid ? diagnose(error).cause : "Redis does not answer. The log has the cause.";
}
