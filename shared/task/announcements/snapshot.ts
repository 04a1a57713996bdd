// A notification shows the task as it was. Storing that whole for each round would grow with the square of the rounds.
import { copyOf } from "../changes/copy.ts";
import type { Notification, Snapshot, Task } from "../state/task.ts";
import type { Values } from "../state/values.ts";
import { isFailure, standings } from "../steps/standing.ts";
import { isoTime } from "../view/summary.ts";
import { viewOf } from "../view/task-view.ts";

export function snapshotOf({ version, finishedAt, round, pullRequest, steps }: Task, at: number): Snapshot {
  return copyOf({
    ...{ at, version, finishedAt, round, pullRequest },
    steps: steps.map(({ intent, attempts, runs }) => ({
      intent,
      ended: attempts.filter(({ ending }) => ending).length,
      live: attempts.find(({ ending }) => !ending) ?? null,
      runs: runs.filter(({ state }) => state !== "closed").map((run) => ({ ...run, starts: [] })),
    })),
  });
}

export function taskAt(
  task: Task,
  { steps: snapped, version, finishedAt, round, pullRequest }: Snapshot,
): Task {
  const steps = task.steps.map((step, position) => {
    const { intent = step.intent, ended = 0, live = null, runs = [] } = snapped[position] ?? {};
    const attempts = [...step.attempts.slice(0, ended), ...(live ? [live] : [])];
    // Problems with a commit status come and go later, and must not change the body.
    return { ...step, posted: undefined, intent, attempts, runs };
  });
  return { ...task, version, finishedAt, round, pullRequest, steps };
}

/** The same at every try. Inputs are left out: a receiver may be a whole team's channel. */
export function notificationPayload(
  type: Notification["type"],
  then: Task,
  at: number,
  values: Values,
): object {
  const view = viewOf(then, values);
  const standingOf = standings(then);
  const data = {
    ...view,

    steps: view.steps.map((step) => ({
      ...step,
      inputs: undefined,
      attempts: step.attempts.map((attempt) => ({ ...attempt, resolved_inputs: undefined })),
    })),
    failed_steps: then.steps.filter((step) => isFailure(standingOf(step))).map(({ name }) => name),
  };
  return { type, timestamp: isoTime(at), data };
}
