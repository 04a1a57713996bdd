import type { Swap } from "../store/commit.ts";
import { type Database, defineScript } from "../store/database.ts";
import type { Pause } from "../store/targets.ts";

// Where each schedule has got to. Every change is a compare-and-swap, so racing workers take a slot once.

export interface Lapse {
  slot: number;
  reason: string;
}

export interface StartedTask {
  id: string;
  /** Null if it was run by hand. */
  slot: number | null;
  /** When it was run by hand, and by whom. Earlier releases did not store this. */
  manual?: { at: number; by: string | null };
}

export interface ScheduleState {
  /** Of its definition. Null once it has left the policy. */
  digest: string | null;
  /** No slot up to this time will be started. */
  cursor: number;
  paused: Pause | null;
  lastTask: StartedTask | null;
  /** The latest task of each kind before `lastTask`. Read them through `lastTasksOf`. */
  lastSlotTask?: StartedTask;
  lastManualTask?: StartedTask;
  /** The first slot that was skipped because `lastTask` was still going. */
  blockedSince?: number;
  skipped: number;
  missed: number;
  lastSkipped: Lapse | null;
  lastMissed: Lapse | null;
}

export interface StoredSchedule {
  state: ScheduleState;
  /** False if there is none, or it is damaged. It then begins now. */
  isStored: boolean;
  /** The guard that replaces this very state with another. */
  swapFor: (next: ScheduleState) => Swap;
}

const swapScript = defineScript<number>(`
if (redis.call("HGET", KEYS[1], ARGV[1]) or "") ~= ARGV[2] then return 0 end
redis.call("HSET", KEYS[1], ARGV[1], ARGV[3])
return 1
`);

export async function readSchedule(db: Database, name: string): Promise<StoredSchedule> {
  const key = db.key("schedules");
  const json = await db.redis.hget(key, name);
  const fresh = {
    digest: null,
    cursor: Date.now(),
    paused: null,
    lastTask: null,
    skipped: 0,
    missed: 0,
    lastSkipped: null,
    lastMissed: null,
  };
  const stored = stateIn(json);
  return {
    state: { ...fresh, ...stored },
    isStored: stored !== null,
    swapFor: (next) => ({ key, field: name, from: json ?? "", to: JSON.stringify(next) }),
  };
}

function stateIn(json: string | null): ScheduleState | null {
  try {
    const state = JSON.parse(json ?? "") as ScheduleState;
    return [state.cursor, state.skipped, state.missed].every(Number.isFinite) ? state : null;
  } catch {
    return null;
  }
}

/** `lastTask` comes first, since it is the only one that an earlier release writes. */
export function lastTasksOf({ lastTask, lastSlotTask, lastManualTask }: ScheduleState) {
  return {
    lastSlotTask: lastTask && lastTask.slot !== null ? lastTask : lastSlotTask,
    lastManualTask: lastTask?.slot === null ? lastTask : lastManualTask,
  };
}

/** A slot was taken by a clock that was ahead. Clocks that merely differ a little must not make anyone go back. */
export const isAhead = ({ cursor }: ScheduleState): boolean => cursor > Date.now() + 60_000;

export async function swap(db: Database, { key, field, from, to }: Swap): Promise<boolean> {
  return (await swapScript(db, [key], [field, from, to])) === 1;
}

export async function updateSchedule(
  db: Database,
  name: string,
  change: (state: ScheduleState) => Partial<ScheduleState>,
): Promise<void> {
  const { state, swapFor } = await readSchedule(db, name);
  if (!(await swap(db, swapFor({ ...state, ...change(state) })))) await updateSchedule(db, name, change);
}

export async function storedScheduleNames(db: Database): Promise<string[]> {
  return Object.keys(await db.redis.hgetall(db.key("schedules")));
}
