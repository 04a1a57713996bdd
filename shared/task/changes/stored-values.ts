import type { Bulky, Step, StepPlan } from "../state/task.ts";
import { valueOf, type Values } from "../state/values.ts";
import type { Change } from "./change.ts";

export function storedAction(action: StepPlan["action"], put: Change["put"]): Step["action"] {
  return action.kind === "slack"
    ? { ...action, usergroups: put(action.usergroups) }
    : { ...action, inputs: put(action.inputs) };
}

export const bulkOfAction = (action: Step["action"]): Bulky<unknown> =>
  action.kind === "slack" ? action.usergroups : action.inputs;

export function plannedAction(action: Step["action"], values: Values): StepPlan["action"] {
  return action.kind === "slack"
    ? { ...action, usergroups: valueOf(action.usergroups, values) }
    : { ...action, inputs: valueOf(action.inputs, values) };
}

/** Format 1 held everything in place. */
export function setBulkApart(change: Change): void {
  const { steps, outbox } = change.task;
  const apart = <Value>(bulky: Bulky<Value>) => ("value" in bulky ? change.put(bulky.value) : bulky);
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
