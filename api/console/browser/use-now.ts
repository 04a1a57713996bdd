import { useState } from "preact/hooks";
import { useListener } from "./use-listener.ts";

const clock = new EventTarget();
const tick = () => document.hidden || clock.dispatchEvent(new Event("tick"));
setInterval(tick, 1000);
document.addEventListener("visibilitychange", tick);

/** Renders its component again each second, so that a time keeps ageing while nothing can be read. */
export function useNow(): number {
  const [, setTickedAt] = useState(0);
  useListener(clock, "tick", () => {
    setTickedAt(Date.now());
  });
  return Date.now();
}
