import type { Step, StepPlan, StoredValue } from "../state/task.ts";
import { valueOf, type Values } from "../state/values.ts";
import type { Change } from "./change.ts";

export function storedAction(action: StepPlan["action"], put: Change["put"]): Step["action"] {
  return action.kind === "slack"
    ? { ...action, usergroups: put(action.usergroups) }
    : { ...action, inputs: put(action.inputs) };
}

export const valueOfAction = (action: Step["action"]): StoredValue<unknown> =>
  action.kind === "slack" ? action.usergroups : action.inputs;

export function plannedAction(action: Step["action"], values: Values): StepPlan["action"] {
  return action.kind === "slack"
    ? { ...action, usergroups: valueOf(action.usergroups, values) }
    : { ...action, inputs: valueOf(action.inputs, values) };
}

/** Format 1 held everything in place. */
export function storeLargeValuesByRef(change: Change): void {
  const { steps, outbox } = change.task;
  const apart = <Value>(stored: StoredValue<Value>) =>
    "value" in stored ? change.put(stored.value) : stored;
  for (const { action, attempts } of steps) {
    if (action.kind === "slack") action.usergroups = apart(action.usergroups);
    else action.inputs = apart(action.inputs);
    for (const attempt of attempts) {
      attempt.results = apart(attempt.results);
      attempt.failedJobs = apart(attempt.failedJobs);
      attempt.writing &&= apart(attempt.writing);
    }
  }
  for (const notification of outbox) notification.content = apart(notification.content);
}
