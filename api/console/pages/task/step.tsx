import { Fragment } from "preact";
import type { AttemptView, JobList, StepView, TaskView } from "#shared/schemas/replies";
import { manualStepsLeft } from "#shared/task/view/manual-steps";
import { inWords, subjectOf, toneOf } from "../../format.ts";
import { ActionButton, ActionResult, useActions } from "../../parts/action.tsx";
import { Badge, Commit, Duration, ExternalLink } from "../../parts/values.tsx";
import type { Data } from "../../service/use-data.ts";
import { Jobs } from "./jobs.tsx";
import { NamedTexts } from "./named-texts.tsx";
import { useNewRound } from "./new-round.tsx";

const MATCHED = {
  dispatch: "named by GitHub",
  callback: "reported by the workflow",
  marker: "found by its marker",
  time_window: "inferred from its time",
  watch: "watched, not started",
  request: "named in a retry",
};

interface Props {
  task: TaskView;
  step: StepView;
  jobs: Data<JobList>;
  refresh: () => void;
}

export function Step({ task, step, jobs, refresh }: Props) {
  const { name, ref, sha, when, waiting_for, attempts } = step;
  const actions = useActions(refresh);
  const round = useNewRound(task, actions);
  const taken = new Map(Object.entries(attempts.at(-1)?.resolved_inputs ?? {}));
  const inputs = Object.entries(step.inputs).map(([input, value]) => ({
    name: input,
    text: `${input}: ${typeof value === "string" ? value : `${taken.get(input) ?? "…"} (from ${value.from})`}`,
  }));

  return (
    <div class="step">
      <div class="row">
        <h3>{name}</h3>
        <Badge state={step.state} />
        <span class="muted">
          {subjectOf(step)}
          {ref !== null && ` @ ${ref}`}
          {sha !== null && (
            <>
              {" · "}
              <Commit sha={sha} />
            </>
          )}
          {when !== "auto" && ` · when ${when}`}
        </span>
        {manualStepsLeft(task).includes(name) && (
          <span class="push">
            <ActionButton
              actions={actions}
              label={`Start ${name}`}
              question={`Start ${name}?`}
              act={() => round.retry([name])}
            />
          </span>
        )}
      </div>
      <ActionResult of={actions}>{round.followUp}</ActionResult>
      {waiting_for !== null && <p class="muted">Waiting for {waiting_for}.</p>}
      <NamedTexts texts={inputs} />
      {attempts.toReversed().map((attempt) => (
        <Attempt key={attempt.number} step={name} attempt={attempt} jobs={jobs} />
      ))}
    </div>
  );
}

function Attempt({ step, attempt, jobs }: { step: string; attempt: AttemptView; jobs: Data<JobList> }) {
  const { number, run_id, outcome, matched_by, message, failed_jobs, started_at } = attempt;
  const state = attempt.conclusion ?? outcome ?? attempt.status;
  const details = Object.entries({
    state: state !== null && inWords(state),
    took: started_at !== null && <Duration start={started_at} end={attempt.completed_at} />,
    match: matched_by !== null && MATCHED[matched_by],
  }).filter(([, detail]) => detail !== false);

  return (
    <div class="attempt" data-tone={toneOf(outcome ?? "running")}>
      <p>
        Attempt {number}
        {run_id !== null && (
          <>
            {" · "}
            <ExternalLink url={attempt.run_url}>run {run_id}</ExternalLink>
          </>
        )}
        <span class="muted">
          {details.map(([key, detail], at) => (
            <Fragment key={key}>
              {at === 0 ? " · " : ", "}
              {detail}
            </Fragment>
          ))}
        </span>
      </p>
      {message !== null && failed_jobs.length === 0 && <p class="muted">{message}</p>}
      {outcome === null && run_id !== null && <Jobs jobs={jobs} step={step} runId={run_id} />}
      {failed_jobs.map((job) => (
        <FailedJob job={job} />
      ))}
    </div>
  );
}

function FailedJob({ job }: { job: AttemptView["failed_jobs"][number] }) {
  const { name, url, failed_steps, log_tail, annotations } = job;
  const notInLog = annotations.filter((text) => !log_tail.includes(`Error: ${text.split("\n")[0] ?? ""}`));
  return (
    <>
      <p>
        Job <ExternalLink url={url}>{name}</ExternalLink> failed
        {failed_steps.length > 0 && ` at “${failed_steps.join("”, “")}”`}
      </p>
      {log_tail.length > 0 && <pre>{log_tail.join("\n")}</pre>}
      {notInLog.map((annotation) => (
        <p class="muted">{annotation}</p>
      ))}
    </>
  );
}
