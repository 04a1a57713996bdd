import { setTimeout as sleep } from "node:timers/promises";
import { RATE_ALLOWANCE } from "#shared/admission/price";
import type { Schedule } from "#shared/config/policy-schema";
import { warnOnce } from "#shared/logger";
import { slotsDue, type Timetable, timetableOf } from "#shared/schedules/slots";
import { overlapping, startScheduledTask } from "#shared/schedules/start-task";
import { isAhead, readSchedule, storedScheduleNames, swap, updateSchedule } from "#shared/schedules/state";
import { isRedisOutage } from "#shared/store/connection/outages";
import { isoTime } from "#shared/task/view/summary";
import { sha256, withSortedKeys } from "#shared/text/digest";
import { messageOf } from "#shared/text/message-of";
import type { Services } from "./context.ts";

// Every worker keeps every schedule's time, so that none depends on a job that a dead worker holds.

const ON_TIME_MS = 2000;
const RETRY_MS = 500;
// Timers stand still while a machine sleeps, and do not hear of a clock that is set.
const LONGEST_SLEEP_MS = 1000;

export async function keepSchedules(services: Services): Promise<void> {
  const { db, policy } = services;
  async function forgetRemoved() {
    for (const name of await storedScheduleNames(db))
      if (!policy.schedules.has(name)) await updateSchedule(db, name, () => ({ digest: null }));
  }
  await Promise.all([
    persist(services, forgetRemoved),
    ...[...policy.schedules].map((entry) => keep(services, entry)),
  ]);
}

async function keep(services: Services, entry: [string, Schedule]): Promise<void> {
  const [name, schedule] = entry;
  const next = timetableOf(schedule, name);
  const digest = sha256(
    JSON.stringify([schedule.cron, schedule.time_zone, schedule.request], withSortedKeys),
  );
  // Only at start-up. Otherwise two workers with different policies would keep overwriting each other.
  const startedAt = Date.now();
  await persist(services, () =>
    updateSchedule(services.db, name, (state) =>
      state.digest === digest ? {} : { digest, cursor: Math.max(state.cursor, startedAt) },
    ),
  );

  for (let dueAt = 0, lookedAt = 0; !services.stopping.aborted;) {
    // A clock that has been set back calls for another look too.
    const now = Date.now();
    if (now < dueAt && now >= lookedAt) await rest(services, Math.min(dueAt - now, LONGEST_SLEEP_MS));
    else [lookedAt, dueAt] = [now, (await persist(services, () => takeSlot(services, entry, next))) ?? 0];
  }
}

/** Returns when to look again. */
async function takeSlot(services: Services, entry: [string, Schedule], next: Timetable): Promise<number> {
  const { db, log, settings } = services;
  const [name, schedule] = entry;
  const { state, isStored, swapFor } = await readSchedule(db, name);
  const now = Date.now();
  // Its state is gone, as after a restore. Until one is stored, the cursor would keep moving with the clock.
  if (!isStored) {
    if (await swap(db, swapFor(state)))
      log.warn({ schedule: name }, "The schedule's state was lost or damaged, and begins anew.");
    return 0;
  }
  if (isAhead(state)) {
    warnOnce(
      log,
      { schedule: name },
      `Schedule ${name} has taken a slot in the future, and waits for it. Once every clock is right, resume it.`,
    );
    return now + LONGEST_SLEEP_MS;
  }
  const due = state.paused ? null : slotsDue(next, state.cursor, now);
  if (!due) return next(Math.max(now, state.paused ? 0 : state.cursor));

  const { latest: slot, passed, lastPassed } = due;
  const lastMissed =
    passed > 0 ? { slot: lastPassed, reason: "No worker could start it in time." } : state.lastMissed;
  const moved = { ...state, cursor: slot, missed: state.missed + passed, lastMissed };
  async function lapse(how: "skipped" | "missed", reason: string) {
    const last = how === "skipped" ? { lastSkipped: { slot, reason } } : { lastMissed: { slot, reason } };
    if (await swap(db, swapFor({ ...moved, [how]: moved[how] + 1, ...last })))
      log[how === "missed" ? "warn" : "info"](
        { schedule: name, slot: isoTime(slot) },
        `A slot was ${how}. ${reason}`,
      );
    return 0;
  }

  if (now - slot > Math.max((schedule.catch_up_seconds ?? 3600) * 1000, ON_TIME_MS))
    return lapse("missed", "No worker could start it within catch_up_seconds.");
  if (!settings.dispatchEnabled) return lapse("skipped", "RUNWAIT_DISPATCH_ENABLED is off.");
  const pending = await overlapping(services, schedule, state);
  if (pending !== null) {
    moved.blockedSince ??= slot;
    return lapse(
      "skipped",
      `Task ${pending}, or a run that it left, was still going. If that will not end, run the schedule once with force.`,
    );
  }

  const started = await startScheduledTask(
    services,
    entry,
    { state: moved, swapFor },
    { slot, actor: null, idempotency: null },
  );
  if ("id" in started || started.kind === "barred") return 0;
  return started.kind === "spent"
    ? lapse("skipped", `Target ${started.name.slice(RATE_ALLOWANCE.length)} had reached its rate limit.`)
    : lapse("missed", "RUNWAIT_MAX_PENDING had been reached.");
}

/** Tries until it works. Undefined if the worker stops first. */
async function persist<Value>(services: Services, act: () => Promise<Value>): Promise<Value | undefined> {
  while (!services.stopping.aborted) {
    try {
      return await act();
    } catch (error) {
      if (!isRedisOutage(error))
        warnOnce(services.log, { err: error }, `A schedule could not be kept: ${messageOf(error)}`);
      await rest(services, RETRY_MS);
    }
  }
  return undefined;
}

const rest = ({ stopping }: Services, ms: number) =>
  sleep(ms, undefined, { signal: stopping }).catch(() => undefined);
