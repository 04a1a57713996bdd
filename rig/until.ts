import { setTimeout as sleep } from "node:timers/promises";

/** Waits for a condition and returns what it found. The limit only keeps a fault from hanging the run. */
export async function until<Value>(
  what: string,
  check: () => Value | Promise<Value>,
  limitMs = 45_000,
): Promise<Exclude<Value, false | null | undefined>> {
  const giveUpAt = performance.now() + limitMs;
  for (;;) {
    const value = await check();
    if (value) return value as Exclude<Value, false | null | undefined>;
    if (performance.now() > giveUpAt) throw new Error(`Gave up waiting for ${what}.`);
    await sleep(15);
  }
}
