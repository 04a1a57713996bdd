import { useMemo } from "preact/hooks";
import { useNow } from "../browser/use-now.ts";
import { useVisible } from "../browser/use-visible.ts";
import { duration, timeOfDay } from "../format.ts";
import type { Data } from "../service/use-data.ts";
import { Alert } from "./layout.tsx";

// Longer than any page's pause between reads. Data gets older than this in a hidden tab, or while a read hangs.
const STALE_MS = 15_000;
// A tab that is shown again has this long to catch up, so that the warning does not flash at each switch of tabs.
const CATCH_UP_MS = 1000;

/** How old the data is, if it is too old to be taken for the present. */
export function useStaleAge({ readAt, error }: Data<unknown>): string | null {
  const now = useNow();
  const visible = useVisible();
  const shownAt = useMemo(() => now, [visible]);
  if (readAt === undefined) return null;
  if (!error && (now - readAt < STALE_MS || now - shownAt < CATCH_UP_MS)) return null;
  return `${duration(now - readAt)} ago, at ${timeOfDay(readAt)}`;
}

/** Says that the data is still loading, could not be read, or is old. It shows nothing while all is well. */
export function Freshness({ of: source }: { of: Data<unknown> }) {
  const age = useStaleAge(source);
  const { data, error } = source;
  if (data === undefined) return error ? <Alert>{error.message}</Alert> : <p class="muted">Loading…</p>;
  if (age === null) return null;
  // The age is outside the alert, or a screen reader would read it out each second.
  return (
    <div class="alert warning stale">
      {error && <span role="alert">{error.message} </span>}
      This page may be out of date: it was last read {age}.
    </div>
  );
}
