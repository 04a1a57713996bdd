// Which parts of a task hold stored values.
import type { Attempt } from "./attempt.ts";
import type { Step, StepPlan, Task } from "./task.ts";
import { refsIn, type StoredValue, valueOf, type Values } from "./values.ts";

export function storedAction(
  action: StepPlan["action"],
  put: <Value>(value: Value) => StoredValue<Value>,
): Step["action"] {
  return action.kind === "slack"
    ? { ...action, usergroups: put(action.usergroups) }
    : { ...action, inputs: put(action.inputs) };
}

export function plannedAction(action: Step["action"], values: Values): StepPlan["action"] {
  return action.kind === "slack"
    ? { ...action, usergroups: valueOf(action.usergroups, values) }
    : { ...action, inputs: valueOf(action.inputs, values) };
}

export const valueOfAction = (action: Step["action"]): StoredValue<unknown> =>
  action.kind === "slack" ? action.usergroups : action.inputs;

/** Slack's confirmed writes are stored one by one, and found by their count. */
export const appliedRef = ({ id }: Attempt, position: number): string =>
  `${id.slice(-6)}/applied/${position}`;

// A later change can replace the values below, and they are then deleted. Any other is kept as long as its task.

export function replaceableRefsOfAttempt(attempt: Attempt): string[] {
  if (attempt.kind === "check") return refsIn([attempt.results]);
  return refsIn([attempt.results, attempt.kind === "slack" ? attempt.writing : attempt.failedJobs]);
}

export const replaceableRefsOfStep = ({ attempts, runs }: Step): string[] => [
  ...attempts.flatMap(replaceableRefsOfAttempt),
  ...runs.flatMap(({ starts }) => refsIn(starts.map(({ results }) => results))),
];

export const replaceableRefsOfOutbox = ({ outbox }: Task): string[] =>
  outbox.flatMap(({ content, keeps }) => [...refsIn([content]), ...keeps]);
