import { once } from "node:events";
import type { Runtime } from "#shared/runtime";
import { skewWarning } from "#shared/store/connection/clock";
import { connect, whenReady } from "#shared/store/connection/connect";
import { checkDurability, unknownDurabilityWarning } from "#shared/store/connection/durability";
import { diagnose } from "#shared/store/connection/outages";
import { probe } from "#shared/store/connection/probe";
import { liveWorkers, skewWarningsOf } from "#shared/store/heartbeats";
import { NOTICE_CHANNEL } from "#shared/store/notices";
import type { Tell } from "./findings.ts";

const ANSWER_MS = 2000;
// Time to pass over a few frozen Sentinels.
const CONNECT_MS = 5000;

/** Proves what the API and the worker need of Redis, and says whether it can be used. */
export async function checkRedis(runtime: Runtime, isShared: boolean, tell: Tell): Promise<boolean> {
  const { db, health, replicas, settings } = runtime;
  if (!health.trouble) await Promise.all([whenReady(db.redis, CONNECT_MS), replicas.started(CONNECT_MS)]);
  const trouble = (await health.check()) ?? (await hearOwnNotice(runtime));
  if (trouble) {
    const { cause, remedy } = diagnose(trouble);
    tell(
      "fail",
      `${cause} ${remedy.replace("PREFIX:*, where PREFIX is RUNWAIT_REDIS_PREFIX", `${db.prefix}:*`)}`,
    );
    return false;
  }
  tell("ok", `${isShared ? "Redis" : "A private Redis"} took a write, ran a script and passed on a message.`);
  if (replicas.areWanted) tell("ok", `At least ${settings.redisReplicas} replica(s) confirmed a write.`);

  const { warnings, unknown } = await checkDurability(db.redis).catch(() => ({
    warnings: [unknownDurabilityWarning()],
    unknown: [],
  }));
  if (unknown.length > 0) warnings.push(unknownDurabilityWarning(unknown));
  for (const warning of warnings) tell("warn", warning);
  if (warnings.length === 0) tell("ok", "It shows no setting that would lose tasks.");
  const skew = skewWarning("this machine", runtime.clock.skewMs);
  if (skew) tell("warn", skew);
  if (isShared) await checkWorkers(runtime, tell);
  return true;
}

async function hearOwnNotice({ db, redisAddress }: Runtime): Promise<Error | null> {
  const subscriber = connect(redisAddress, ANSWER_MS).on("error", () => undefined);
  try {
    await whenReady(subscriber, CONNECT_MS);
    await subscriber.subscribe(db.key(NOTICE_CHANNEL));
    const heard = once(subscriber, "message", { signal: AbortSignal.timeout(ANSWER_MS) }).catch(() => {
      throw new Error("a message that was published did not reach a subscriber");
    });
    await Promise.all([heard, probe(db)]);
    return null;
  } catch (error) {
    return error as Error;
  } finally {
    subscriber.disconnect();
  }
}

async function checkWorkers({ db, reminders, redisAddress, settings }: Runtime, tell: Tell): Promise<void> {
  if (redisAddress.sentinels && settings.redisReplicas === 0)
    tell("warn", "A failover can lose a task or repeat its dispatch. Set RUNWAIT_REDIS_REPLICAS.");
  const workers = await liveWorkers(db);
  if (workers.size === 0) tell("warn", "No worker is running. Start `runwait worker`.");
  for (const warning of skewWarningsOf(workers)) tell("warn", warning);
  for (const [name, queue] of Object.entries(reminders.queues)) {
    // Counting reads each of a queue's keys as what it should be.
    await queue.getJobCounts();
    if (await queue.isPaused()) tell("warn", `The ${name} queue is paused. Resume it on Bull Board.`);
  }
}
