import { Fragment } from "preact";
import type { StepView } from "#shared/schemas/replies";
import { duration } from "../../format.ts";
import { Card } from "../../parts/layout.tsx";

const PHASES = ["waiting", "queued", "running"] as const;
const LEGEND = { waiting: "Waiting in Runwait", queued: "Queued on GitHub", running: "Running" };

const sum = (durations: number[]) => durations.reduce((total, ms) => total + ms, 0);

export function TimeChart({ steps }: { steps: StepView[] }) {
  const rows = steps.flatMap((step) => {
    const durations = durationsOf(step);
    return durations ? { name: step.name, durations } : [];
  });
  if (rows.length === 0) return null;
  const longest = Math.max(1, ...rows.map(({ durations }) => sum(durations)));
  return (
    <Card title="Time">
      <div class="chart">
        {rows.map(({ name, durations }) => (
          <Fragment key={name}>
            <span>{name}</span>
            <Bar durations={durations} longest={longest} />
            <span class="muted">{duration(sum(durations))}</span>
          </Fragment>
        ))}
      </div>
      <p class="row muted legend">
        {PHASES.map((phase) => (
          <span class={phase}>{LEGEND[phase]}</span>
        ))}
      </p>
    </Card>
  );
}

function Bar({ durations, longest }: { durations: number[]; longest: number }) {
  const percent = (ms: number) => `${((100 * ms) / longest).toFixed(1)}%`;
  const words = PHASES.map((phase, at) => `${phase} ${duration(durations[at] ?? 0)}`).join(", ");
  return (
    <svg role="img" aria-label={words}>
      <title>{words}</title>
      {PHASES.map((phase, at) => (
        <rect
          class={phase}
          x={percent(sum(durations.slice(0, at)))}
          width={percent(durations[at] ?? 0)}
          height="100%"
        />
      ))}
    </svg>
  );
}

/** Of the step's latest attempt: waiting in Runwait, queued on GitHub, and running. Null if it has not begun. */
function durationsOf({ ready_at, attempts, repository }: StepView): number[] | null {
  if (ready_at === null) return null;
  const last = attempts.at(-1);
  // An attempt that ended before the step was ready again is of an earlier round.
  const attempt = last && (last.completed_at ?? ready_at) >= ready_at ? last : undefined;
  const ready = Date.parse(ready_at);
  // The browser's clock may be behind the service's.
  const end = Math.max(ready, attempt?.completed_at ? Date.parse(attempt.completed_at) : Date.now());
  const within = (time: string | null | undefined, from: number) =>
    time ? Math.min(Math.max(Date.parse(time), from), end) : end;
  // A watch sends nothing, and Slack has no run.
  const started = repository === null ? ready_at : attempt?.started_at;
  const sent = within(attempt?.sent_at ?? started, ready);
  return [sent - ready, within(started, sent) - sent, end - within(started, sent)];
}
