interface Entry<Value> {
  value: Promise<Value>;
  loadedAt: number | "loading" | "failed";
}

/** Remembers answers for a while, and lets callers share one that is still on its way. Failures are not kept. */
export class Memo<Value> {
  readonly #entries = new Map<string, Entry<Value>>();
  readonly #lifetimeMs: number;

  constructor(lifetimeMs: number) {
    this.#lifetimeMs = lifetimeMs;
  }

  get(key: string, load: () => Promise<Value>): Promise<Value> {
    this.#dropExpired();
    const known = this.#entries.get(key);
    if (known && this.#isFresh(known)) return known.value;

    const entry: Entry<Value> = { value: load(), loadedAt: "loading" };
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    entry.value.then(
      () => (entry.loadedAt = Date.now()),
      () => (entry.loadedAt = "failed"),
    );
    return entry.value;
  }

  has(key: string): boolean {
    const known = this.#entries.get(key);
    return known !== undefined && this.#isFresh(known);
  }

  forget(key: string): void {
    this.#entries.delete(key);
  }

  /** A time in the future means that the clock was set back, so the answer may be of any age. */
  #isFresh({ loadedAt }: Entry<Value>): boolean {
    if (typeof loadedAt === "string") return loadedAt === "loading";
    return Math.abs(Date.now() - loadedAt) < this.#lifetimeMs;
  }

  #dropExpired(): void {
    for (const [key, entry] of this.#entries) {
      if (this.#isFresh(entry)) return;
      this.#entries.delete(key);
    }
  }
}
