// Every button that changes something goes through here, and says what the service replied.
// The result belongs to a group of buttons and not to one, since a button often disappears once it has worked.
import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { timeOfDay } from "../format.ts";
import { mayHaveBeenDone, messageOf, Refused } from "../service/errors.ts";
import { announceLateResult } from "./late-results.tsx";

export interface Result {
  kind: "done" | "warning" | "error";
  text: string;
  /** The log-in page is about to take the place of the button's page. */
  hasSessionEnded?: boolean;
}

export const done = (text: string): Result => ({ kind: "done", text });
export const warning = (text: string): Result => ({ kind: "warning", text });

export function failure(error: unknown): Result {
  if (error instanceof Refused && error.status === 401)
    return {
      kind: "error",
      text: "Nothing was done, because your session had ended.",
      hasSessionEnded: true,
    };
  const doubt = mayHaveBeenDone(error) ? " It is not known whether this was done." : "";
  return { kind: "error", text: messageOf(error) + doubt };
}

/** It gives null when there is nothing to say, as when another page opens. What it throws is shown too. */
export type Act = () => Promise<Result | null>;

export interface Actions {
  result: (Result & { at: number }) | null;
  isBusy: (name: string) => boolean;
  /** Does nothing while an action of the same name is under way. */
  run: (name: string, act: Act) => void;
}

/** `afterwards` is called however an action ends, since even one that got no reply may have changed something. */
export function useActions(afterwards?: () => void): Actions {
  const [result, setResult] = useState<Actions["result"]>(null);
  const [, setBusyCount] = useState(0);
  const busy = useRef(new Set<string>()).current;
  const hasLeft = useRef(false);
  useLayoutEffect(
    () => () => {
      hasLeft.current = true;
    },
    [],
  );

  async function perform(name: string, act: Act) {
    const taskAddress = location.hash.startsWith("#/tasks/") ? location.hash : null;
    setBusyCount(busy.add(name).size);
    setResult(null);
    const outcome = await act().catch(failure);
    busy.delete(name);
    setBusyCount(busy.size);
    if (outcome && (hasLeft.current || outcome.hasSessionEnded))
      announceLateResult({ kind: outcome.kind, text: `${name}: ${outcome.text}`, taskAddress });
    else if (outcome) setResult({ ...outcome, at: Date.now() });
    afterwards?.();
  }

  return {
    result,
    isBusy: (name) => busy.has(name),
    run(name, act) {
      if (!busy.has(name)) void perform(name, act);
    },
  };
}

interface ButtonProps {
  actions: Actions;
  label: string;
  act: Act;
  /** Tells apart two buttons with the same label. */
  of?: string;
  /** Asked before anything is sent. */
  question?: string;
  primary?: boolean;
}

export function ActionButton({ actions, label, act, of, question, primary = false }: ButtonProps) {
  const name = of === undefined ? label : `${label} ${of}`;
  function press({ detail: clicks }: MouseEvent) {
    // By the second half of a double click, Cancel may stand where Retry was.
    if (clicks > 1 || actions.isBusy(name)) return;
    if (question === undefined || confirm(question)) actions.run(name, act);
  }
  return (
    <button
      type="button"
      class={primary ? "primary" : undefined}
      aria-label={of === undefined ? undefined : name}
      aria-busy={actions.isBusy(name)}
      onClick={press}
    >
      {label}
    </button>
  );
}

/** Goes right beside its buttons. It has its time, since it stays while the page moves on. */
export function ActionResult({ of: { result }, children }: { of: Actions; children?: ComponentChildren }) {
  const box = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    box.current?.scrollIntoView({ block: "nearest" });
  }, [result]);
  return (
    <div aria-live="polite">
      {result && (
        <div ref={box} class={`alert outcome row ${result.kind}`}>
          <span role={result.kind === "error" ? "alert" : undefined}>{result.text}</span>
          <time class="muted push">{timeOfDay(result.at)}</time>
        </div>
      )}
      {children}
    </div>
  );
}
