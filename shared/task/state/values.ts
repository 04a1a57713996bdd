// A task refers to its bulky values instead of holding them, so that a fact costs what it changes.
import type { Attempt, StoredValue, Task } from "./task.ts";

/** The values that have been read from the store, by their refs. */
export type Values = ReadonlyMap<string, unknown>;

export const NO_VALUES: Values = new Map();

export class ValueNotLoaded extends Error {
  readonly ref: string;

  constructor(ref: string) {
    super(`The value ${ref} has not been loaded.`);
    this.ref = ref;
  }
}

export function valueOf<Value>(stored: StoredValue<Value>, values: Values): Value {
  if ("value" in stored) return stored.value;
  if (!values.has(stored.ref)) throw new ValueNotLoaded(stored.ref);
  return values.get(stored.ref) as Value;
}

export const refsIn = (all: (StoredValue<unknown> | null | undefined)[]): string[] =>
  all.filter((stored) => stored !== null && stored !== undefined && "ref" in stored).map(({ ref }) => ref);

export const replaceableValuesOf = ({ results, failedJobs, writing }: Attempt) => [
  results,
  failedJobs,
  writing,
];

/** Slack's confirmed writes are stored one by one, and found by their count. */
export const appliedRef = ({ id }: Attempt, position: number): string =>
  `${id.slice(-6)}/applied/${position}`;

/** The refs of the values that a later change can leave unused. Any other is kept until its task goes. */
export function replaceableRefs({ steps, outbox }: Task): string[] {
  const refs = [];
  for (const { attempts } of steps)
    for (const attempt of attempts) refs.push(...refsIn(replaceableValuesOf(attempt)));
  for (const { lateReports } of steps)
    if (lateReports) refs.push(...refsIn(lateReports.map(({ results }) => results)));
  for (const { content, keeps } of outbox) refs.push(...refsIn([content]), ...keeps);
  return refs;
}
