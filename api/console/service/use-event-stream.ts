// Over HTTP/1.1 a browser opens six connections to a host, for all its tabs together, and a stream keeps one for as
// long as it is open. Six streams would hold back every other request. So only the tab that was last used has one.
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useVisible } from "../browser/use-visible.ts";

interface Listeners {
  /** A new stream begins with the events that have already happened. */
  onEvent: (id: number) => void;
  onOpenChange: (isOpen: boolean) => void;
}

/** Follows the events at `path`, unless that is null. A stream can break in silence, so the page must still poll. */
export function useEventStream(path: string | null, listeners: Listeners): void {
  const latest = useRef(listeners);
  latest.current = listeners;
  const visible = useVisible();
  const isOurTurn = useTurnAmongTabs(visible && path !== null);
  useLayoutEffect(() => {
    if (!isOurTurn || path === null) return undefined;
    const stream = new EventSource(`/api/v1${path}`);
    const reportState = () => {
      latest.current.onOpenChange(stream.readyState === EventSource.OPEN);
    };
    stream.onopen = reportState;
    stream.onerror = reportState;
    stream.onmessage = ({ lastEventId }) => {
      latest.current.onEvent(Number(lastEventId));
    };
    return () => {
      stream.close();
      reportState();
    };
  }, [isOurTurn, path]);
}

function useTurnAmongTabs(isWanted: boolean): boolean {
  const [isOurs, setIsOurs] = useState(false);
  useLayoutEffect(() => {
    if (!isWanted) return undefined;
    const tabs = new BroadcastChannel("runwait:event-stream");
    const take = () => {
      tabs.postMessage("taken");
      setIsOurs(true);
    };
    tabs.onmessage = () => {
      setIsOurs(false);
    };
    take();
    addEventListener("focus", take);
    return () => {
      removeEventListener("focus", take);
      tabs.close();
    };
  }, [isWanted]);
  return isWanted && isOurs;
}
