import { stoppedAfterTest } from "./clean-up.ts";

/** For the service and the sandbox in this process, until the test ends. Timers keep to real time. */
export function changeClock({ aheadMs = 0, speed = 1 }) {
  const [now, since] = [Date.now, Date.now()];
  Date.now = () => since + aheadMs + (now() - since) * speed;
  stoppedAfterTest({ stop: () => (Date.now = now) });
}
