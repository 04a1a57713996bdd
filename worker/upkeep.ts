import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { HISTORY } from "#shared/queues/jobs";
import { isRedisFull } from "#shared/store/connection/outages";
import { beat, HEARTBEAT_MS, signOff } from "#shared/store/heartbeats";
import type { Services } from "./context.ts";
import { removeExpired } from "./jobs/sweep.ts";

const SWEEP = "sweep";
const CLOCK_MARGIN_MS = 5000;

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
      // A full Redis refuses to queue the sweep, which is what would free memory. So remove expired tasks here.
      if (isRedisFull(error as Error)) await removeExpired(services).catch(() => undefined);
    }
    await sleep(Math.min(HEARTBEAT_MS, settings.reconcileMs), undefined, { signal: stopping }).catch(
      () => undefined,
    );
  }
  await signOff(db, workerId).catch(() => undefined);
}

/** A job scheduler runs once per interval however many workers there are, but only while its next job exists. */
async function ensureSweep(services: Services, starting: boolean): Promise<void> {
  const { reminders, settings, log } = services;
  const queue = reminders.queues.reconcile;
  const scheduler = await queue.getJobScheduler(SWEEP);
  // Change the interval only at start-up. Otherwise two workers with different settings would keep changing it back.
  if (scheduler && !(starting && Number(scheduler.every) !== settings.reconcileMs)) {
    const { next = 0, every } = scheduler;
    if (next > Date.now() + 2 * Number(every) + CLOCK_MARGIN_MS) return recoverFromClockStep(services);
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

/** A sweep that is far in the future shows that Redis's clock was set back. Every delayed job is then as late. */
async function recoverFromClockStep(services: Services): Promise<void> {
  const { reminders, log } = services;
  log.warn("Redis's clock has been set back, so all delayed jobs are run now.");
  await reminders.queues.reconcile.removeJobScheduler(SWEEP);
  // A job that is not due puts itself off again.
  await Promise.all(Object.values(reminders.queues).map((queue) => queue.promoteJobs({ count: 1000 })));
  await ensureSweep(services, true);
}
