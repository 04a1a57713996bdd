// A task refers to its bulky values instead of holding them, so that a fact costs what it changes.
import type { Attempt, Bulky, Task } from "./task.ts";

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

export function valueOf<Value>(bulky: Bulky<Value>, values: Values): Value {
  if ("value" in bulky) return bulky.value;
  if (!values.has(bulky.ref)) throw new ValueNotLoaded(bulky.ref);
  return values.get(bulky.ref) as Value;
}

export const refsIn = (all: (Bulky<unknown> | null | undefined)[]): string[] =>
  all.filter((bulky) => bulky !== null && bulky !== undefined && "ref" in bulky).map(({ ref }) => ref);

export const bulkOf = ({ results, failedJobs, writing }: Attempt) => [results, failedJobs, writing];

/** Slack's confirmed writes are stored one by one, and found by their count. */
export const appliedRef = ({ id }: Attempt, position: number): string =>
  `${id.slice(-6)}/applied/${position}`;

/** The refs of the values that a later change can leave unused. Any other is kept until its task goes. */
export function replaceableRefs({ steps, outbox }: Task): string[] {
  const refs = [];
  for (const { attempts } of steps) for (const attempt of attempts) refs.push(...refsIn(bulkOf(attempt)));
  for (const { lateReports } of steps)
    if (lateReports) refs.push(...refsIn(lateReports.map(({ results }) => results)));
  for (const { content, keeps } of outbox) refs.push(...refsIn([content]), ...keeps);
  return refs;
}
