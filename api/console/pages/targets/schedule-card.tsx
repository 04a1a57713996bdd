import { useState } from "preact/hooks";
import type { ScheduledRun, ScheduleView } from "#shared/schemas/service-replies";
import { localTime } from "../../format.ts";
import { ActionButton, ActionResult, useActions } from "../../parts/action.tsx";
import { Facts } from "../../parts/layout.tsx";
import { Badge, TaskLink } from "../../parts/values.tsx";
import { Refused } from "../../service/errors.ts";
import { startTask } from "../../service/start-task.ts";
import { PauseButton, PauseNotice } from "./pause.tsx";

export function ScheduleCard({ schedule, refresh }: { schedule: ScheduleView; refresh: () => void }) {
  const { name, cron, time_zone, paused, next_slots, last_slot_run, last_manual_run } = schedule;
  const path = `/schedules/${encodeURIComponent(name)}`;
  const actions = useActions(refresh);
  const [isBusy, setBusy] = useState(false);
  const run = (request?: object) => () =>
    startTask(`${path}/run`, request).then(
      () => null,
      (error: unknown) => {
        setBusy(error instanceof Refused && error.status === 409);
        throw error;
      },
    );

  return (
    <section class="card" aria-label={name}>
      <div class="row">
        <h2>{name}</h2>
        <span class="muted">
          <code>{cron}</code> · {time_zone}
        </span>
        <div class="row push">
          <ActionButton
            actions={actions}
            label="Run now"
            of={name}
            question={`Run ${name} now?`}
            act={run()}
          />
          {isBusy && (
            <ActionButton
              actions={actions}
              label="Run anyway"
              of={name}
              question={`Start ${name} again, although its last task may still be going?`}
              act={run({ force: true })}
            />
          )}
          <PauseButton actions={actions} path={path} subject={schedule} />
        </div>
      </div>
      <ActionResult of={actions} />
      <PauseNotice paused={paused} />
      <Facts
        facts={{
          Next: !paused && next_slots.map((slot) => <div key={slot}>{localTime(slot)}</div>),
          Last: last_slot_run ? <Run run={last_slot_run} /> : <span class="muted">No slot has run yet</span>,
          "By hand": last_manual_run && <Run run={last_manual_run} />,
          Skipped: lapses(schedule.skipped, schedule.last_skipped),
          Missed: lapses(schedule.missed, schedule.last_missed),
        }}
      />
    </section>
  );
}

function Run({ run: { task_id, state, at, by } }: { run: ScheduledRun }) {
  return (
    <>
      <TaskLink id={task_id} mayOpen={state !== null}>
        {at === null ? "At an unknown time" : <time dateTime={at}>{localTime(at)}</time>}
      </TaskLink>
      {by !== null && ` by ${by}`}{" "}
      {state === null ? <span class="muted">· removed</span> : <Badge state={state} />}
    </>
  );
}

function lapses(count: number, latest: ScheduleView["last_missed"]) {
  return (
    latest && (
      <>
        {count}, most recently {localTime(latest.slot)}. <span class="muted">{latest.reason}</span>
      </>
    )
  );
}
