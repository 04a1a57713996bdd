import { pathToFileURL } from "node:url";
import { stoppedAfterTest } from "./clean-up.ts";

/** For the service and the sandbox in this process, until the test ends. Timers keep to real time. */
export function changeClock({ aheadMs = 0, speed = 1 }) {
  const [before, since] = [Date, Date.now()];
  const now = () => since + aheadMs + (before.now() - since) * speed;
  // Libraries tell the time by `new Date()` too, as the one that checks a token's expiry does.
  globalThis.Date = new Proxy(before, {
    get: (real, key) => (key === "now" ? now : real[key]),
    construct: (real, given, kind) => Reflect.construct(real, given.length > 0 ? given : [now()], kind),
  });
  stoppedAfterTest({ stop: () => (globalThis.Date = before) });
}

/** Node's argument for a process of its own. */
export const shiftedClock = (aheadMs) =>
  `--import=${pathToFileURL("test/support/shift-clock.mjs")}?ms=${aheadMs}`;
