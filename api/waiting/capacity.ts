import { Gauge, type Registry } from "prom-client";
import { Problem } from "../http/problem.ts";

/** Counts the requests that this process holds open, and refuses one too many at once. */
export class Capacity {
  #taken = 0;
  readonly #kind: "waiters" | "streams";
  readonly #max: number;

  constructor(kind: "waiters" | "streams", max: number, registry: Registry) {
    this.#kind = kind;
    this.#max = max;
    const gauge: Gauge = new Gauge({
      name: `runwait_${kind}`,
      help: `The ${kind} that this API process holds open.`,
      registers: [registry],
      collect: () => {
        gauge.set(this.#taken);
      },
    });
  }

  take(): void {
    if (this.#taken >= this.#max) {
      const detail = `This process already holds ${this.#max} ${this.#kind} (RUNWAIT_MAX_${this.#kind.toUpperCase()}).`;
      throw new Problem(503, `too_many_${this.#kind}`, detail, { retryAfterMs: 5000 });
    }
    this.#taken += 1;
  }

  release(): void {
    this.#taken -= 1;
  }
}
