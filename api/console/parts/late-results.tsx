// The service may answer a button after its page has gone: the reply was slow and the person moved on, or the session
// had ended. The answer still matters, so it is shown above whichever page is open.
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useListener } from "../browser/use-listener.ts";

interface LateResult {
  kind: string;
  text: string;
  /** The address of the task that it is about. */
  taskAddress: string | null;
}

const announcements = new EventTarget();

export function announceLateResult(result: LateResult): void {
  announcements.dispatchEvent(new CustomEvent("result", { detail: result }));
}

/** `caller` is undefined while nobody is logged in. Results wait for the same caller, and are not shown to another. */
export function LateResults({ caller }: { caller: string | undefined }) {
  const [results, setResults] = useState<LateResult[]>([]);
  useListener(announcements, "result", (event) => {
    setResults((earlier) => [...earlier, (event as CustomEvent<LateResult>).detail]);
  });
  const owner = useRef(caller);
  useLayoutEffect(() => {
    if (caller === undefined || caller === owner.current) return;
    owner.current = caller;
    setResults([]);
  }, [caller]);

  const shown = caller !== undefined && caller === owner.current ? results : [];
  return (
    <div id="late-results" aria-live="polite">
      {shown.map((result) => (
        <div class={`alert outcome row ${result.kind}`}>
          <span>{result.text}</span>
          {result.taskAddress !== null && <a href={result.taskAddress}>Open the task</a>}
          <button
            type="button"
            class="push"
            onClick={() => {
              setResults(results.filter((other) => other !== result));
            }}
          >
            Dismiss
          </button>
        </div>
      ))}
    </div>
  );
}
