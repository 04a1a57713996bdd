// Over HTTP/1.1 a browser opens six connections to a host, for all its tabs together, and a stream keeps one for as
// long as it is open. Six streams would hold back every other request. So only the tab that was last used has one.
import { useLayoutEffect, useState } from "preact/hooks";
import { useVisible } from "../browser/use-visible.ts";

/** Calls `onEvent` for each event at `path`, unless that is null. It only makes a page quicker: the page still polls. */
export function useEventStream(path: string | null, onEvent: () => void): void {
  const visible = useVisible();
  const isOurTurn = useTurnAmongTabs(visible && path !== null);
  useLayoutEffect(() => {
    if (!isOurTurn || path === null) return undefined;
    const stream = new EventSource(`/api/v1${path}`);
    stream.onmessage = onEvent;
    return () => {
      stream.close();
    };
  }, [isOurTurn, path, onEvent]);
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
