// All of a process's commands share one connection to Redis. These keep many readers of large tasks from filling it.
import { isRedisOutage } from "./connection/outages.ts";

/** Lets concurrent readers of one key share a read. Nobody gets the answer of a read that began before they asked. */
export class SharedReads<Value> {
  readonly #reads = new Map<string, { current: Promise<Value>; next?: Promise<Value> }>();

  get(key: string, read: () => Promise<Value>): Promise<Value> {
    const underWay = this.#reads.get(key);
    if (!underWay) return this.#start(key, read);
    // If the current read fails, those behind it share the failure instead of waiting out another timeout.
    return (underWay.next ??= underWay.current.then(() => this.#start(key, read)));
  }

  #start(key: string, read: () => Promise<Value>): Promise<Value> {
    const entry = { current: read() };
    this.#reads.set(key, entry);
    const forget = () => this.#reads.get(key) === entry && this.#reads.delete(key);
    entry.current.then(forget, forget);
    return entry.current;
  }
}

/** Runs reads in the order asked, with a limit on the total weight of those under way. */
export class ReadQueue {
  readonly #waiting: { weight: number; start: () => void; fail: (error: unknown) => void }[] = [];
  #free: number;

  constructor(limit: number) {
    this.#free = limit;
  }

  async run<Value>(weight: number, read: () => Promise<Value>): Promise<Value> {
    await new Promise<void>((start, fail) => {
      this.#waiting.push({ weight, start, fail });
      this.#startNext();
    });
    try {
      return await read();
    } catch (error) {
      if (isRedisOutage(error)) for (const { fail } of this.#waiting.splice(0)) fail(error);
      throw error;
    } finally {
      this.#free += weight;
      this.#startNext();
    }
  }

  #startNext(): void {
    for (let next = this.#waiting[0]; next && next.weight <= this.#free; next = this.#waiting[0]) {
      this.#waiting.shift();
      this.#free -= next.weight;
      next.start();
    }
  }
}
