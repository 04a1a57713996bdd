import { useLayoutEffect, useRef } from "preact/hooks";

/** Listens for as long as the component is on the page. */
export function useListener(target: EventTarget, type: string, listener: (event: Event) => void): void {
  const latest = useRef(listener);
  latest.current = listener;
  useLayoutEffect(() => {
    const call = (event: Event) => {
      latest.current(event);
    };
    target.addEventListener(type, call);
    return () => {
      target.removeEventListener(type, call);
    };
  }, [target, type]);
}
