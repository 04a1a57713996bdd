import type { Task } from "#cli/client/index";
import type { Received } from "#rig/receiver";
import type { Run } from "#sandbox/github/model";
import type { GitHubWorld } from "#sandbox/github/world";
import type { Account } from "./caller.ts";
import { WORK } from "./world.ts";

export const BREACHES = [
  "lost task",
  "stuck task",
  "duplicate run",
  "wrong run",
  "wrong verdict",
  "wrong notification",
  "guarded work done twice",
  "wrong commit",
  "success against its artifact",
  "wrong value",
  "overlap in a group",
  "step backwards",
  "slot doubled",
  "wrong commit status",
] as const;

export type Breach = [kind: (typeof BREACHES)[number], detail: string];

/** What callers were told, and what GitHub and the receiver saw. Nothing is read from the store. */
export interface Records {
  accounts: Account[];
  scheduled: Task[];
  github: GitHubWorld;
  received: Received[];
  /** For each label, how many of its runs GitHub created only after the settle time. */
  late: Map<string, number>;
}

/** When a run's work began and ended. Null if it never began. */
export function workOf(run: Run): { from: number; until: number } | null {
  const step = run.playing?.[0]?.steps.find(({ name }) => name === WORK);
  const hasBegun = step?.startedAt !== undefined && run.scriptsBegun.length > 0;
  return hasBegun ? { from: step.startedAt ?? 0, until: step.completedAt ?? run.updatedAt } : null;
}

export function groupBy<Item, Key>(items: Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}
