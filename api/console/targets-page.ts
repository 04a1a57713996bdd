import type {
  CallerView,
  ScheduleList,
  StepInLine,
  TargetList,
  TargetView,
} from "#shared/schemas/service-replies";
import { type Button, buttonsFor, ifConfirmed } from "./button.ts";
import { alertBox, type Child, facts, h, link, redraw } from "./dom.ts";
import { commit, requesterOf, timeOf } from "./format.ts";
import { pauseButton, pauseNotice } from "./pause.ts";
import { schedulePart } from "./schedule-part.ts";
import { ask, attempt, keepFresh } from "./service.ts";

const MOST_SHOWN = 10;

export function targetsPage({ operator }: CallerView, signal: AbortSignal): HTMLElement {
  const [loadAlert, actionAlert, body] = [alertBox(), alertBox(), h("div", { class: "stack" })];
  const button = buttonsFor(actionAlert, refresh);

  function refresh() {
    return attempt(loadAlert, async () => {
      const [{ targets }, { schedules }] = await Promise.all([
        ask<TargetList>("GET", "/targets"),
        operator ? ask<ScheduleList>("GET", "/schedules") : { schedules: [] },
      ]);
      redraw(
        body,
        targets.length === 0 && h("p", { class: "card muted" }, "The policy file gives you no targets."),
        ...targets.map((target) => targetPart(target, operator ? button : null)),
        schedules.length > 0 && h("h1", {}, "Schedules"),
        ...schedules.map((schedule) => schedulePart(schedule, button)),
      );
    });
  }

  void keepFresh(signal, refresh);
  return h("div", { class: "stack" }, h("h1", {}, "Targets"), loadAlert, actionAlert, body);
}

/** `button` is null for a caller who may only look. */
function targetPart(target: TargetView, button: Button | null): HTMLElement {
  const { name, repository, workflow, paused, running, waiting, last_success: last } = target;
  const path = `/targets/${encodeURIComponent(name)}`;
  const release = ({ task_id }: StepInLine) =>
    button?.(
      "Release the turn",
      ifConfirmed(`Let the next in line go? If this run is still going, two will run at once.`, () =>
        ask("POST", `${path}/release`, { task_id }),
      ),
      { of: `of ${name} from ${task_id.slice(0, 8)}` },
    );
  const listOf = (steps: StepInLine[], count: number): Child[] => [
    ...steps
      .slice(0, MOST_SHOWN)
      .map((step) => h("div", { class: "row" }, stepInLine(step), step.holds_turn && release(step))),
    count > MOST_SHOWN && h("div", { class: "muted" }, `and ${count - MOST_SHOWN} more`),
  ];
  const inputs = Object.entries(last?.inputs ?? {}).filter(([, value]) => value !== last?.sha);

  return h(
    "section",
    { class: "card", "aria-label": name },
    h(
      "div",
      { class: "row" },
      h("h2", {}, name),
      h("span", { class: "muted" }, `${repository} · ${workflow}`),
      h(
        "div",
        { class: "row push" },
        h("a", { href: `#/?target=${encodeURIComponent(name)}` }, "Tasks"),
        target.may_run && h("a", { href: `#/run?target=${encodeURIComponent(name)}` }, "Run"),
        button && pauseButton(button, path, name, paused),
      ),
    ),
    pauseNotice(paused),
    facts({
      Deployed: last
        ? [
            last.sha !== null && commit(last.sha),
            ` by ${requesterOf(last.requester)}, `,
            timeOf(last.at),
            " · ",
            h("a", { href: `#/tasks/${last.task_id}` }, "task"),
            last.run_url !== null && " · ",
            last.run_url !== null && link(last.run_url, "run"),
          ]
        : [h("span", { class: "muted" }, "Nothing yet")],
      With: inputs.map(([input, value]) => h("div", {}, h("code", {}, `${input}: ${value.slice(0, 200)}`))),
      Running: listOf(running, target.running_count),
      Waiting: listOf(waiting, target.waiting_count),
    }),
  );
}

function stepInLine({
  task_id,
  title,
  requester,
  sha,
  since,
  holds_turn,
  abandoned,
}: StepInLine): HTMLElement {
  const turn = abandoned ? "holds the turn, since its run may still be going" : "holds the turn";
  return h(
    "span",
    {},
    h("a", { href: `#/tasks/${task_id}` }, title ?? `Task ${task_id.slice(0, 8)}`),
    " ",
    sha !== null && commit(sha),
    h(
      "span",
      { class: "muted" },
      ` by ${requesterOf(requester)}, `,
      timeOf(since),
      holds_turn && ` · ${turn}`,
    ),
  );
}
