// Inputs, results and the like can be large. A large value is stored once, by itself, and the task holds a ref to it.

export type StoredValue<Value> = { value: Value } | { ref: string };

export type Inputs = Record<string, string>;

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
