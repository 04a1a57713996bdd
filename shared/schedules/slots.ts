import { CronDate, CronExpressionParser } from "cron-parser";
import type { Schedule } from "../config/policy-schema.ts";
import { inLibrarysWords } from "./cron.ts";

const DAY_MS = 86_400_000;
/** Counting further would hold the worker up. */
const MOST_COUNTED = 1000;

/** The first slot after a time. */
export type Timetable = (after: number) => number;

/** Throws if the expression or the zone is wrong. `seed` decides what `H` stands for. */
export function timetableOf(
  { cron, time_zone: zone = "UTC" }: Pick<Schedule, "cron" | "time_zone">,
  seed: string,
): Timetable {
  const expression = inLibrarysWords(cron);
  const parse = (after: number) =>
    CronExpressionParser.parse(expression, { currentDate: after, tz: "UTC", hashSeed: seed });
  const nextOnWall = (after: number) => parse(after).next().getTime();
  const offsetAt = (time: number) => new CronDate(time, zone).getUTCOffset() * 60_000;

  /** The first moment up to `late` that no longer has this offset. */
  function jumpFrom(offset: number, early: number, late: number): number {
    if (late - early <= 1) return late;
    const middle = Math.floor((early + late) / 2);
    return offsetAt(middle) === offset ? jumpFrom(offset, middle, late) : jumpFrom(offset, early, middle);
  }

  function onBeat(after: number, offset: number): number {
    const slot = nextOnWall(after + offset) - offset;
    if (offsetAt(slot) === offset) return slot;
    const jump = jumpFrom(offset, after, slot);
    return onBeat(jump - 1, offsetAt(jump));
  }
  // Such a schedule names no time of day, so it keeps its beat through the hour that is repeated.
  if (parse(0).fields.hour.values.length === 24) return (after) => onBeat(after, offsetAt(after));

  /** A time that the clock shows twice is the first. One that it skips is the moment of the jump. */
  function momentOf(wall: number): number {
    const [before, after] = [offsetAt(wall - DAY_MS), offsetAt(wall + DAY_MS)];
    const fitting = [wall - before, wall - after].filter((time) => time + offsetAt(time) === wall);
    return fitting.length > 0 ? Math.min(...fitting) : jumpFrom(before, wall - after, wall - before);
  }

  return (after) => {
    for (let wall = nextOnWall(after + offsetAt(after)); ; wall = nextOnWall(wall)) {
      const slot = momentOf(wall);
      if (slot > after) return slot;
    }
  };
}

export function nextSlots(next: Timetable, after: number, count: number): number[] {
  const slots = [next(after)];
  while (slots.length < count) slots.push(next(slots.at(-1) ?? after));
  return slots;
}

/** The latest slot after `cursor` and up to `now`, and how many there were before it. */
export function slotsDue(
  next: Timetable,
  cursor: number,
  now: number,
): { latest: number; passed: number; lastPassed: number } | null {
  let [latest, lastPassed, passed] = [next(cursor), 0, 0];
  if (latest > now) return null;
  for (let slot = next(latest); slot <= now; slot = next(slot)) {
    [lastPassed, latest, passed] = [latest, slot, passed + 1];
    if (passed < MOST_COUNTED) continue;
    let span = 1000;
    while (next(now - span) > now) span *= 2;
    return {
      latest: slotsDue(next, Math.max(now - span, lastPassed), now)?.latest ?? latest,
      passed,
      lastPassed,
    };
  }
  return { latest, passed, lastPassed };
}
