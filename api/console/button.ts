import { h } from "./dom.ts";
import { attempt } from "./service.ts";

export type Button = (
  label: string,
  act: () => Promise<unknown>,
  options?: { primary?: boolean; of?: string },
) => HTMLElement;

/** Buttons that show a failure in `alert`, and then have the page read again. `of` tells two with one label apart. */
export function buttonsFor(alert: HTMLElement, refresh: () => unknown): Button {
  return (label, act, { primary = false, of } = {}) => {
    const name = of && `${label} ${of}`;
    const element = h(
      "button",
      { type: "button", class: primary && "primary", "data-key": name ?? label, "aria-label": name },
      label,
    );
    element.addEventListener("click", ({ detail: clicks }) => {
      // By the second half of a double click, Cancel may stand where Retry was.
      if (clicks > 1 || element.ariaBusy === "true") return;
      element.ariaBusy = "true";
      void attempt(alert, act).finally(() => {
        element.removeAttribute("aria-busy");
        refresh();
      });
    });
    return element;
  };
}

export const ifConfirmed = (question: string, act: () => Promise<unknown>) => () =>
  confirm(question) ? act() : Promise.resolve();
