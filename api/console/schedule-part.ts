import type { Accepted } from "#shared/schemas/replies";
import type { ScheduleView } from "#shared/schemas/service-replies";
import { type Button, ifConfirmed } from "./button.ts";
import { type Child, facts, h } from "./dom.ts";
import { localTime } from "./format.ts";
import { pauseButton, pauseNotice } from "./pause.ts";
import { ask, newKey } from "./service.ts";

// Each schedule's idempotency key, so that a click after a lost reply starts nothing more.
const unanswered = new Map<string, string>();

export function schedulePart(schedule: ScheduleView, button: Button): HTMLElement {
  const { name, cron, time_zone, paused, next_slots, last_task: last } = schedule;
  const path = `/schedules/${encodeURIComponent(name)}`;
  async function runNow() {
    const key = unanswered.get(name) ?? newKey();
    unanswered.set(name, key);
    const { id } = await ask<Accepted>("POST", `${path}/run`, undefined, key);
    unanswered.delete(name);
    location.hash = `#/tasks/${id}`;
  }
  const lapses = (count: number, latest: ScheduleView["last_missed"]): Child[] => [
    latest && `${count}, most recently ${localTime(latest.slot)}. `,
    latest && h("span", { class: "muted" }, latest.reason),
  ];
  return h(
    "section",
    { class: "card", "aria-label": name },
    h(
      "div",
      { class: "row" },
      h("h2", {}, name),
      h("span", { class: "muted" }, h("code", {}, cron), ` · ${time_zone}`),
      h(
        "div",
        { class: "row push" },
        button("Run now", ifConfirmed(`Run ${name} now?`, runNow), { of: name }),
        pauseButton(button, path, name, paused),
      ),
    ),
    pauseNotice(paused),
    facts({
      Next: paused ? [] : next_slots.map((slot) => h("div", {}, localTime(slot))),
      Last: last
        ? [
            h(
              "a",
              { href: `#/tasks/${last.id}` },
              last.scheduled_for === null ? "Run by hand" : localTime(last.scheduled_for),
            ),
            ` · ${last.status ?? "removed"}`,
          ]
        : [h("span", { class: "muted" }, "Nothing yet")],
      Skipped: lapses(schedule.skipped, schedule.last_skipped),
      Missed: lapses(schedule.missed, schedule.last_missed),
    }),
  );
}
