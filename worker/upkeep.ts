import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { HISTORY } from "#shared/queues/jobs";
import { isRedisFull } from "#shared/store/connection/outages";
import { beat, HEARTBEAT_MS, signOff } from "#shared/store/heartbeats";
import type { Services } from "./context.ts";
import { removeExpired } from "./jobs/sweep.ts";

const SWEEP = "sweep";

/** Until the worker stops: shows that it is alive, and keeps the sweep scheduled. */
export async function keepUp(services: Services): Promise<void> {
  const { clock, db, log, registry, settings, stopping } = services;
  const workerId = `${hostname()}-${randomBytes(3).toString("hex")}`;
  let scheduled = false;
  while (!stopping.aborted) {
    try {
      await beat(db, workerId, { metrics: await registry.getMetricsAsJSON(), skewMs: clock.skewMs });
      await ensureSweep(services, !scheduled);
      scheduled = true;
    } catch (error) {
      log.debug({ err: error }, "Upkeep failed, and will be tried again.");
      // A full Redis refuses the job that would free it.
      if (isRedisFull(error as Error)) await removeExpired(services).catch(() => undefined);
    }
    await sleep(Math.min(HEARTBEAT_MS, settings.reconcileMs), undefined, { signal: stopping }).catch(
      () => undefined,
    );
  }
  await signOff(db, workerId).catch(() => undefined);
}

/** A job scheduler runs once per interval however many workers there are, but only while its next job exists. */
async function ensureSweep({ reminders, settings, log }: Services, starting: boolean): Promise<void> {
  const queue = reminders.queues.reconcile;
  const scheduler = await queue.getJobScheduler(SWEEP);
  // Only a worker that is starting changes the interval, or two that disagree would take turns at it.
  if (scheduler && !(starting && Number(scheduler.every) !== settings.reconcileMs)) {
    const { next = 0 } = scheduler;
    if (next > Date.now()) return;
    const state = await queue.getJobState(`repeat:${SWEEP}:${next}`);
    if (state !== "unknown" && state !== "completed" && state !== "failed") return;
    if ((await queue.getJobScheduler(SWEEP))?.next !== next) return;
  }
  if (scheduler) await queue.removeJobScheduler(SWEEP);
  await queue.upsertJobScheduler(
    SWEEP,
    { every: settings.reconcileMs },
    { name: SWEEP, data: { kind: SWEEP }, opts: HISTORY },
  );
  log.info("Scheduled the sweep.");
}
