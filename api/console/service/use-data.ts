import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { useVisible } from "../browser/use-visible.ts";
import { isFinal } from "./errors.ts";

export const REFRESH_MS = 2000;

interface Reading<Value> {
  /** From the last read that succeeded. */
  data?: Value;
  readAt?: number;
  /** Why the latest read failed, if it did. */
  error?: Error;
  /** When the latest read ended, and how long it took. */
  tried?: { at: number; ms: number };
}

export interface Data<Value> extends Reading<Value> {
  /** Reads again. Calls made during a read cost one more read between them. */
  refresh: () => void;
}

/**
 * Reads from the service, and keeps the result fresh while the page can be seen.
 *
 * `subject` names what is read. When it changes, the old result is dropped at once, so that it is never shown as the
 * new subject's. With null, nothing is read. `intervalFor` gives the time until the next read, or null for none.
 */
export function useData<Value>(
  subject: string | null,
  read: (signal: AbortSignal, previous: Value | undefined) => Promise<Value>,
  intervalFor: (data: Value) => number | null = () => REFRESH_MS,
): Data<Value> {
  const [, setReading] = useState<Reading<Value>>();
  const latestRead = useRef(read);
  latestRead.current = read;
  const reader = useMemo(
    () => createReader<Value>((signal, previous) => latestRead.current(signal, previous), setReading),
    [subject],
  );
  useLayoutEffect(() => {
    if (subject !== null) reader.refresh();
    return reader.stop;
  }, [reader]);

  const reading = reader.reading();
  const { data, error, tried } = reading;
  const visible = useVisible();
  const interval = isFinal(error) ? null : data === undefined || error ? REFRESH_MS : intervalFor(data);
  useLayoutEffect(() => {
    if (!visible || !tried || interval === null) return undefined;
    // A slow read is followed by a longer pause, so that open pages do not keep a slow service busy.
    const pause = Math.max(interval, error ? 0 : tried.ms);
    const timer = setTimeout(reader.refresh, Math.min(pause, tried.at + pause - Date.now()));
    return () => {
      clearTimeout(timer);
    };
  }, [tried, visible, interval]);

  return { ...reading, refresh: subject === null ? () => undefined : reader.refresh };
}

/** Makes one read at a time, so that an older reply can never replace a newer one. */
function createReader<Value>(
  read: (signal: AbortSignal, previous: Value | undefined) => Promise<Value>,
  onChange: (reading: Reading<Value>) => void,
) {
  const stopped = new AbortController();
  let reading: Reading<Value> = {};
  let [isReading, isWanted] = [false, false];

  async function readWhileWanted() {
    isReading = true;
    while (isWanted && !stopped.signal.aborted) {
      isWanted = false;
      const startedAt = Date.now();
      const result = await read(stopped.signal, reading.data).then(
        (data): Reading<Value> => ({ data, readAt: Date.now() }),
        // What has been removed, or may no longer be seen, is not left on the page.
        (error: unknown) => ({ ...(isFinal(error) ? {} : reading), error: error as Error }),
      );
      reading = { ...result, tried: { at: Date.now(), ms: Date.now() - startedAt } };
      onChange(reading);
    }
    isReading = false;
  }

  return {
    reading: () => reading,
    refresh: () => {
      isWanted = true;
      if (!isReading) void readWhileWanted();
    },
    stop: () => {
      stopped.abort();
    },
  };
}
