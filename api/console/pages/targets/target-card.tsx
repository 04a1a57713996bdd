import type { Released, StepInLine, TargetView } from "#shared/schemas/service-replies";
import { requesterOf, shortened } from "../../format.ts";
import { ActionButton, ActionResult, done, type Result, useActions, warning } from "../../parts/action.tsx";
import { Facts } from "../../parts/layout.tsx";
import { Ago, Commit, ExternalLink, TaskLink } from "../../parts/values.tsx";
import { post } from "../../service/requests.ts";
import { PauseButton, PauseNotice } from "./pause.tsx";

const MOST_SHOWN = 10;

interface Props {
  target: TargetView;
  operator: boolean;
  refresh: () => void;
}

const pathOf = ({ name }: TargetView) => `/targets/${encodeURIComponent(name)}`;

export function TargetCard({ target, operator, refresh }: Props) {
  const { name, repository, workflow, last_success: last } = target;
  const [actions, releases] = [useActions(refresh), useActions(refresh)];
  const inputs = Object.entries(last?.inputs ?? {}).filter(([, value]) => value !== last?.sha);

  const rowsOf = (steps: StepInLine[], count: number) => [
    steps.slice(0, MOST_SHOWN).map((step) => (
      <div key={`${step.task_id} ${step.step} ${step.since}`} class="row">
        <StepLine step={step} />
        {operator && step.holds_turn && (
          <ActionButton
            actions={releases}
            label="Release the turn"
            of={`of ${name} from ${step.task_id.slice(0, 8)}`}
            question="Let the next in line go? If this run is still going, two will run at once."
            act={() => release(target, step)}
          />
        )}
      </div>
    )),
    count > MOST_SHOWN && <div class="muted">and {count - MOST_SHOWN} more</div>,
  ];

  return (
    <section class="card" aria-label={name}>
      <div class="row">
        <h2>{name}</h2>
        <span class="muted">
          {repository} · {workflow}
        </span>
        <div class="row push">
          <a href={`#/?target=${encodeURIComponent(name)}`}>Tasks</a>
          {target.may_run && <a href={`#/run?target=${encodeURIComponent(name)}`}>Run</a>}
          {operator && <PauseButton actions={actions} path={pathOf(target)} subject={target} />}
        </div>
      </div>
      <ActionResult of={actions} />
      <PauseNotice paused={target.paused} />
      <Facts
        facts={{
          Deployed: last ? <LastSuccess last={last} /> : <span class="muted">Nothing yet</span>,
          With: inputs.map(([input, value]) => (
            <div key={input}>
              <code>{`${input}: ${shortened(value, 200)}`}</code>
            </div>
          )),
          Running: rowsOf(target.running, target.running_count),
          Waiting: rowsOf(target.waiting, target.waiting_count),
        }}
      />
      <ActionResult of={releases} />
    </section>
  );
}

async function release(target: TargetView, { task_id }: StepInLine): Promise<Result> {
  const { released, waiting } = await post<Released>(`${pathOf(target)}/release`, { task_id });
  const task = `task ${task_id.slice(0, 8)}`;
  if (released.length > 0) return done(`Released the turn of ${task}. Its run was not cancelled.`);
  return warning(
    waiting.some((step) => step.task_id === task_id && step.holds_turn)
      ? `Nothing was released: ${task} has not been sent yet. To take its turn away, cancel it.`
      : `Nothing was released: ${task} no longer holds the turn.`,
  );
}

function LastSuccess({ last }: { last: NonNullable<TargetView["last_success"]> }) {
  return (
    <>
      {last.sha !== null && <Commit sha={last.sha} />} by {requesterOf(last.requester)},{" "}
      <Ago time={last.at} />
      {last.may_open && (
        <>
          {" · "}
          <TaskLink id={last.task_id} mayOpen>
            task
          </TaskLink>
        </>
      )}
      {last.run_url !== null && (
        <>
          {" · "}
          <ExternalLink url={last.run_url}>run</ExternalLink>
        </>
      )}
    </>
  );
}

function StepLine({ step }: { step: StepInLine }) {
  const { task_id, title, sha, holds_turn, group, place, waiting_for } = step;
  const inGroup = group === null ? "" : ` in group ${group}`;
  const turn = `holds the turn${inGroup}${step.abandoned ? ", since its run may still be going" : ""}`;
  const line = `${inGroup}, at place ${place ?? ""} in line`;
  return (
    <div>
      <TaskLink id={task_id} mayOpen={step.may_open}>
        {title ?? `Task ${task_id.slice(0, 8)}`}
      </TaskLink>{" "}
      {sha !== null && <Commit sha={sha} />}
      <span class="muted">
        {` by ${requesterOf(step.requester)}, `}
        <Ago time={step.since} />
        {` · step ${step.step}`}
        {holds_turn && ` · ${turn}`}
        {place !== null && step.waiting_code !== "turn" && ` ·${line}`}
      </span>
      {waiting_for !== null && <div class="muted">Waiting for {waiting_for}.</div>}
    </div>
  );
}
