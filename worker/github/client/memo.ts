/** Remembers answers for a while, and lets callers share one that is still on its way. Failures are not kept. */
export class Memo<Value> {
  readonly #entries = new Map<string, { value: Promise<Value>; until: number }>();
  readonly #lifetimeMs: number;

  constructor(lifetimeMs: number) {
    this.#lifetimeMs = lifetimeMs;
  }

  get(key: string, load: () => Promise<Value>): Promise<Value> {
    this.#dropExpired();
    const known = this.#entries.get(key);
    if (known && known.until > Date.now()) return known.value;

    const entry = { value: load(), until: Infinity };
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    entry.value.then(
      () => (entry.until = Date.now() + this.#lifetimeMs),
      () => (entry.until = 0),
    );
    return entry.value;
  }

  forget(key: string): void {
    this.#entries.delete(key);
  }

  #dropExpired(): void {
    for (const [key, { until }] of this.#entries) {
      if (until > Date.now()) return;
      this.#entries.delete(key);
    }
  }
}
