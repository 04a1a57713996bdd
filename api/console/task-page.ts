import type { EventView, JobList, RunJobs, StepView, TaskView } from "#shared/schemas/replies";
import { buttonsFor, ifConfirmed } from "./button.ts";
import { alertBox, card, type Child, field, h, link, redraw } from "./dom.ts";
import { badge, between, localTime, requesterOf, titleOf, toneOf } from "./format.ts";
import { graph } from "./graph.ts";
import { ask, attempt, keepFresh, Refused } from "./service.ts";
import { eventsPart, pullRequestPart, resultParts, stepPart } from "./task-parts.ts";
import { timeChart } from "./time-chart.ts";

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
  const button = buttonsFor(actionAlert, refresh);
  let shown: TaskView | undefined;
  let runs: RunJobs[] = [];
  let isGone = false;

  /** A burst of events costs one read, and one more if any came meanwhile. */
  async function refresh() {
    reading.again = true;
    if (reading.busy) return;
    reading.busy = true;
    while (reading.again) {
      reading.again = false;
      await attempt(loadAlert, async () => {
        shown = await ask<TaskView>("GET", `${path}?timeout=0`).catch((error: unknown) => {
          isGone = error instanceof Refused && error.code === "not_found";
          throw error;
        });
        draw(shown);
      });
    }
    reading.busy = false;
  }

  function listen() {
    if (signal.aborted || isGone) return;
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

  /** Jobs make no events, and are read from GitHub only while someone is looking. */
  async function refreshJobs() {
    if (shown?.status !== "pending") return;
    ({ runs } = await ask<JobList>("GET", `${path}/jobs`).catch(() => ({ runs })));
    draw(shown);
  }

  /** When the service wants more, a code or a decision, the page asks for just that. */
  async function startAgain(act: "retry" | "sync?repair=1", request: object = {}) {
    followUp.hidden = true;
    try {
      await ask("POST", `${path}/${act}`, request);
    } catch (error) {
      const code = error instanceof Refused ? error.code : "";
      if (code.startsWith("totp_")) {
        const totp = h("input", { inputmode: "numeric", autocomplete: "one-time-code" });
        offer(
          field("TOTP code", totp),
          button("Confirm", () => startAgain(act, { ...request, totp_code: totp.value.trim() }), {
            primary: true,
          }),
        );
      }
      if (code === "run_unaccounted_for" && act === "retry")
        offer(button("Retry even so", () => startAgain(act, { ...request, force: true })));
      throw error;
    }
  }

  async function sync() {
    await ask("POST", `${path}/sync`);
    const more =
      "Synced. A repair also searches for missing runs, reads the pull request again, and retries follow-up steps that GitHub refused.";
    offer(
      h("span", { class: "muted" }, more),
      button("Repair", () => startAgain("sync?repair=1")),
    );
  }

  function offer(...controls: HTMLElement[]) {
    followUp.replaceChildren(...controls);
    followUp.hidden = false;
  }

  function startButton({ name, when, state, needs }: StepView): Child {
    const needsMet = needs.every(
      (need) => shown?.steps.find((step) => step.name === need)?.state === "succeeded",
    );
    const start = ifConfirmed(`Start ${name}?`, () => startAgain("retry", { steps: [name] }));
    return (
      when === "manual" &&
      state === "idle" &&
      needsMet &&
      h("span", { class: "push" }, button(`Start ${name}`, start))
    );
  }

  function draw(task: TaskView) {
    const cancel = (question: string, force: boolean) =>
      ifConfirmed(question, () => ask("POST", `${path}/cancel`, { force }));
    const buttons = h(
      "div",
      { class: "row push" },
      task.steps.some(({ state }) => toneOf(state) === "bad") &&
        button("Retry", () => startAgain("retry"), { primary: true }),
      task.can_cancel === "plain" && button("Cancel", cancel("Cancel this task and its runs?", false)),
      task.can_cancel === "force" &&
        button("Force cancel", cancel("Stop its runs at once, even their clean-up jobs?", true)),
      button("Sync", sync),
    );
    const { requester } = task;
    const requested = [
      "requested by ",
      link(requester.job_url, requesterOf(requester)),
      ` on ${localTime(task.requested_at)}`,
      task.round === 1 && ` · ${between(task.requested_at, task.finished_at)}`,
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
      card(
        "Steps",
        ...task.steps.map((step) =>
          stepPart(
            step,
            startButton(step),
            runs.find((run) => run.step === step.name),
          ),
        ),
      ),
      timeChart(task.steps),
      ...resultParts(task),
      eventsPart(
        "Notifications",
        told.filter(({ type }) => type.startsWith("notification.")),
      ),
      eventsPart("Timeline", told),
    );
  }

  void refresh().then(() => keepFresh(signal, refreshJobs));
  listen();
  return h("div", { class: "stack" }, heading, loadAlert, actionAlert, followUp, body);
}
