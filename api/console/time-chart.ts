import type { StepView } from "#shared/schemas/replies";
import { card, type Child, h, svg } from "./dom.ts";
import { span } from "./format.ts";

const PHASES = ["waiting", "queued", "running"] as const;

/** Of the step's latest attempt: waiting in Runwait, queued on GitHub, and running. Null if it has not begun. */
function durationsOf({ ready_at, attempts, repository }: StepView): number[] | null {
  if (ready_at === null) return null;
  const last = attempts.at(-1);
  // An attempt that ended before the step was ready again is of an earlier round.
  const attempt = last && (last.completed_at ?? ready_at) >= ready_at ? last : undefined;
  const [ready, end] = [
    Date.parse(ready_at),
    attempt?.completed_at ? Date.parse(attempt.completed_at) : Date.now(),
  ];
  const within = (time: string | null | undefined, from: number) =>
    time ? Math.min(Math.max(Date.parse(time), from), end) : end;
  // A watch sends nothing, and Slack has no run.
  const started = repository === null ? ready_at : attempt?.started_at;
  const sent = within(attempt?.sent_at ?? started, ready);
  return [sent - ready, within(started, sent) - sent, end - within(started, sent)];
}

export function timeChart(steps: StepView[]): Child {
  const rows = steps.flatMap((step) => {
    const durations = durationsOf(step);
    return durations ? { name: step.name, durations, total: durations.reduce((sum, ms) => sum + ms, 0) } : [];
  });
  const longest = Math.max(1, ...rows.map(({ total }) => total));
  const percent = (ms: number) => `${((100 * ms) / longest).toFixed(1)}%`;
  const bars = rows.flatMap(({ name, durations, total }) => {
    const words = PHASES.map((phase, at) => `${phase} ${span(durations[at] ?? 0)}`).join(", ");
    const parts = PHASES.map((phase, at) => {
      const before = durations.slice(0, at).reduce((sum, ms) => sum + ms, 0);
      return svg("rect", {
        class: phase,
        x: percent(before),
        width: percent(durations[at] ?? 0),
        height: "100%",
      });
    });
    return [
      h("span", {}, name),
      svg("svg", { role: "img", "aria-label": words }, svg("title", {}, words), ...parts),
      h("span", { class: "muted" }, span(total)),
    ];
  });
  const legend = { waiting: "Waiting in Runwait", queued: "Queued on GitHub", running: "Running" };
  return (
    rows.length > 0 &&
    card(
      "Time",
      h("div", { class: "chart" }, ...bars),
      h(
        "p",
        { class: "row muted legend" },
        ...PHASES.map((phase) => h("span", { class: phase }, legend[phase])),
      ),
    )
  );
}
