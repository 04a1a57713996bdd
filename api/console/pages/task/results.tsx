import { useMemo, useState } from "preact/hooks";
import type { StepView, TaskView } from "#shared/schemas/replies";
import { Card } from "../../parts/layout.tsx";
import { Commit } from "../../parts/values.tsx";
import { NamedTexts } from "./named-texts.tsx";

type Fields = Record<string, unknown>;

const MOST_ACTIONS_AT_FIRST = 200;

const GATES = {
  auto: "",
  approved: ", once the pull request is approved",
  merged: ", once the pull request is merged",
  manual: ", when someone starts it",
};

/** What the task did or would do, and its outputs. */
export function Results({ task }: { task: TaskView }) {
  const { actions, outputs, applied_count, dry_run, status } = task;
  const [mostShown, setMostShown] = useState(MOST_ACTIONS_AT_FIRST);
  const isEmptyPlan = dry_run && status === "success" && actions.length === 0;
  return (
    <>
      {(actions.length > 0 || isEmptyPlan) && (
        <Card title={dry_run ? "Would do" : `Actions (${applied_count} applied)`}>
          {isEmptyPlan && <p>Nothing would be done.</p>}
          {actions.slice(0, mostShown).map((action) => (
            <div class="planned">
              <Action task={task} action={action} />
            </div>
          ))}
          {actions.length > mostShown && (
            <button
              type="button"
              class="outcome"
              onClick={() => {
                setMostShown(Infinity);
              }}
            >
              Show all {actions.length} actions
            </button>
          )}
        </Card>
      )}
      {Object.keys(outputs).length > 0 && (
        <Card title="Outputs">
          <FieldList fields={outputs} />
        </Card>
      )}
    </>
  );
}

/** A workflow can report actions of any shape. Only the two that Runwait plans itself become sentences. */
function Action({ task, action }: { task: TaskView; action: Fields }) {
  const { action_type: type, ...fields } = action;
  const isOurs = task.dry_run && (type === "dispatch_workflow" || type === "watch_run");
  const step = isOurs && task.steps.find(({ name }) => name === action.step);
  if (step) return <PlannedStep step={step} action={action} isNamed={task.steps.length > 1} />;
  if (typeof type !== "string") return <FieldList fields={action} />;
  return (
    <>
      <h3>{type}</h3>
      <FieldList fields={fields} />
    </>
  );
}

function PlannedStep({ step, action, isNamed }: { step: StepView; action: Fields; isNamed: boolean }) {
  const { workflow, repository, ref, sha, run_id, inputs } = action;
  const subject = run_id === undefined ? textOf(workflow) : `run ${textOf(run_id)}`;
  const hasRun = step.attempts.some((attempt) => attempt.run_id !== null);
  return (
    <>
      <p>
        {isNamed && <b>{step.name}: </b>}
        {action.action_type === "watch_run" ? "Wait for" : "Start"} {subject} in {textOf(repository)}
        {typeof ref === "string" && ` on ${ref}`}
        {Boolean(sha) && (
          <> at {typeof sha === "string" ? <Commit sha={sha} /> : `the commit ${plannedText(sha)}`}</>
        )}
        {step.needs.length > 0 && `, after ${step.needs.join(" and ")}`}
        {GATES[step.when]}.
      </p>
      {isFields(inputs) && <FieldList fields={plannedInputs(inputs)} />}
      {hasRun && (
        <p class="muted">
          The workflow ran, but reported no plan. If it uploads its plan, name that under Result artifact.
        </p>
      )}
    </>
  );
}

function FieldList({ fields }: { fields: Fields }) {
  const texts = useMemo(
    () =>
      Object.entries(fields).map(([name, value]) => ({ name, text: linesOf({ [name]: value }).join("\n") })),
    [fields],
  );
  return <NamedTexts texts={texts} />;
}

/** One field a line, with the fields of an object indented under it. */
function linesOf(fields: object): string[] {
  return Object.entries(fields).flatMap(([name, value]: [string, unknown]) => {
    const isNested = Array.isArray(value)
      ? value.some(isFields)
      : isFields(value) && Object.keys(value).length > 0;
    if (!isNested) return `${name}: ${textOf(value)}`;
    return [`${name}:`, ...linesOf(value as object).map((line) => `  ${line}`)];
  });
}

function textOf(value: unknown): string {
  if (typeof value === "string") return value;
  if (!Array.isArray(value)) return JSON.stringify(value);
  if (value.length === 0) return "none";
  // With commas alone, a reader could not tell where such items begin and end.
  const isUnclear = value.some((item) => Array.isArray(item) || /^$|[,\n]/.test(textOf(item)));
  return isUnclear ? JSON.stringify(value) : value.map(textOf).join(", ");
}

/** Only for Runwait's own plans. In a workflow's results, `from` is a field like any other. */
const plannedText = (value: unknown): string => (isSource(value) ? `from ${value.from}` : textOf(value));

const plannedInputs = (inputs: Fields): Fields =>
  Object.fromEntries(Object.entries(inputs).map(([name, value]) => [name, plannedText(value)]));

const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** A value that another step will give. */
const isSource = (value: unknown): value is { from: string } =>
  isFields(value) && typeof value.from === "string" && Object.keys(value).length === 1;
