import type { FailedStep } from "#shared/queues/jobs";
import type { Task } from "#shared/task/state/task";
import { endingOf } from "#shared/task/steps/standing";
import { failed, type JobResult } from "../context.ts";

const LONGEST_CAUSE = 2000;

/** The jobs that follow a run succeed whatever its verdict, so this one fails in the step's name. */
export function failedStep(task: Task, { step: name, round, code }: FailedStep): JobResult {
  const step = task.steps.find((other) => other.name === name);
  // It may have been retried since.
  const endings = step ? [endingOf(step), ...step.attempts.map(({ ending }) => ending)] : [];
  const failures = endings.find((ending) => ending?.round === round)?.failures ?? [];
  const cause = failures
    .map(({ message }) => message)
    .join(" ")
    .slice(0, LONGEST_CAUSE);
  return failed(
    `${code}: ${cause}\nStep "${name}" of task ${task.id}, round ${round}. To run it again, retry the task, not this job.`,
  );
}
