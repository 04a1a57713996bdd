import type { EventView, StepView, TaskView } from "#shared/schemas/replies";
import { alertBox, card, type Child, field, h, link, redraw } from "./dom.ts";
import { badge, requesterOf, titleOf, toneOf } from "./format.ts";
import { graph } from "./graph.ts";
import { ask, attempt, Refused } from "./service.ts";
import { eventsPart, pullRequestPart, resultParts, stepPart } from "./task-parts.ts";

const RECONNECT_MS = 2000;

export function taskPage(id: string, signal: AbortSignal): HTMLElement {
  const path = `/tasks/${encodeURIComponent(id)}`;
  const [loadAlert, actionAlert] = [alertBox(), alertBox()];
  const [heading, followUp, body] = [
    h("div"),
    h("div", { class: "row", hidden: true }),
    h("div", { class: "stack" }),
  ];
  const events: EventView[] = [];
  const reading = { busy: false, again: false };
  let shown: TaskView | undefined;

  /** A burst of events costs one read, and one more if any came meanwhile. */
  async function refresh() {
    reading.again = true;
    if (reading.busy) return;
    reading.busy = true;
    while (reading.again) {
      reading.again = false;
      await attempt(loadAlert, async () => {
        draw((shown = await ask<TaskView>("GET", `${path}?timeout=0`)));
      });
    }
    reading.busy = false;
  }

  function listen() {
    if (signal.aborted) return;
    const stream = new EventSource(`/api/v1${path}/events`);
    signal.addEventListener("abort", () => {
      stream.close();
    });
    stream.onmessage = ({ data }: MessageEvent<string>) => {
      const event = JSON.parse(data) as EventView;
      events[event.id - 1] = event;
      void refresh();
    };
    stream.onerror = () => {
      void refresh();
      // A browser reconnects by itself only if the stream had opened.
      if (stream.readyState === EventSource.CLOSED) setTimeout(listen, RECONNECT_MS);
    };
  }

  function button(label: string, act: () => Promise<unknown>, primary = false): HTMLElement {
    const element = h(
      "button",
      { type: "button", class: primary ? "primary" : undefined, "data-key": label },
      label,
    );
    element.addEventListener("click", ({ detail: clicks }) => {
      // By the second half of a double click, Cancel may stand where Retry was.
      if (clicks > 1 || element.ariaBusy === "true") return;
      element.ariaBusy = "true";
      void attempt(actionAlert, act).finally(() => {
        element.removeAttribute("aria-busy");
        void refresh();
      });
    });
    return element;
  }

  /** When the service wants more, a code or a decision, the page asks for just that. */
  async function retry(request: object) {
    followUp.hidden = true;
    try {
      await ask("POST", `${path}/retry`, request);
    } catch (error) {
      const code = error instanceof Refused ? error.code : "";
      if (code.startsWith("totp_")) {
        const totp = h("input", { inputmode: "numeric", autocomplete: "one-time-code" });
        offer(
          field("TOTP code", totp),
          button("Confirm", () => retry({ ...request, totp_code: totp.value.trim() }), true),
        );
      }
      if (code === "run_unaccounted_for")
        offer(button("Retry even so", () => retry({ ...request, force: true })));
      throw error;
    }
  }

  function offer(...controls: HTMLElement[]) {
    followUp.replaceChildren(...controls);
    followUp.hidden = false;
  }

  function startButton({ name, when, state, needs }: StepView): Child {
    const needsMet = needs.every(
      (need) => shown?.steps.find((step) => step.name === need)?.state === "succeeded",
    );
    const start = () => (confirm(`Start ${name}?`) ? retry({ steps: [name] }) : Promise.resolve());
    return (
      when === "manual" &&
      state === "idle" &&
      needsMet &&
      h("span", { class: "push" }, button(`Start ${name}`, start))
    );
  }

  function draw(task: TaskView) {
    const pending = task.status === "pending";
    const mayHaveLeftRun = task.steps.some(({ attempts }) =>
      attempts.some(({ outcome, conclusion }) => outcome === "timed_out" && !conclusion),
    );
    const cancel = () =>
      confirm("Cancel this task and its runs?") ? ask("POST", `${path}/cancel`) : Promise.resolve();
    const buttons = h(
      "div",
      { class: "row push" },
      task.steps.some(({ state }) => toneOf(state) === "bad") && button("Retry", () => retry({}), true),
      (pending || mayHaveLeftRun) && button("Cancel", cancel),
      button("Sync", () => ask("POST", `${path}/sync`)),
    );
    const { requester } = task;
    const requested = [
      "requested by ",
      link(requester.job_url, requesterOf(requester)),
      ` at ${new Date(task.requested_at).toLocaleString()}`,
    ];
    document.title = `${task.state} · ${titleOf(task)} · Runwait`;
    redraw(
      heading,
      h(
        "div",
        { class: "row" },
        h("h1", {}, titleOf(task)),
        h("span", { role: "status" }, badge(task.state)),
        buttons,
      ),
      h("p", { class: "muted" }, h("code", {}, task.id), ` · round ${task.round} · `, ...requested),
    );

    const told = events.filter(Boolean);
    redraw(
      body,
      task.errors && h("div", { class: "alert" }, task.errors.join("\n")),
      task.warnings.length > 0 && h("div", { class: "alert warning" }, task.warnings.join("\n")),
      task.steps.length > 1 && graph(task.steps),
      pullRequestPart(task),
      card("Steps", ...task.steps.map((step) => stepPart(step, startButton(step)))),
      ...resultParts(task),
      eventsPart(
        "Notifications",
        told.filter(({ type }) => type.startsWith("notification.")),
      ),
      eventsPart("Timeline", told),
    );
  }

  void refresh();
  listen();
  return h("div", { class: "stack" }, heading, loadAlert, actionAlert, followUp, body);
}
