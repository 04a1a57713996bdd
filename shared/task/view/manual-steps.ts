// The list's filter and the console both use these, so that they agree on what is left to start.
import type { TaskSummary } from "../../schemas/replies.ts";

type StepSummary = TaskSummary["steps"][number];

/** A manual step that has not been started, or was cancelled. A retry must name it to start it. */
export const awaitsManualStart = ({ when, state }: StepSummary): boolean =>
  when === "manual" && (state === "idle" || state === "cancelled");

/** The names of the steps that it needs, and that have not succeeded. */
const unmetNeeds = ({ steps }: TaskSummary, { needs }: StepSummary): string[] =>
  needs.filter((need) => steps.find(({ name }) => name === need)?.state !== "succeeded");

/** The names of the manual steps that wait for nothing but a person. A dry run waits for nobody. */
export function manualStepsLeft(task: TaskSummary): string[] {
  return task.steps
    .filter((step) => !task.dry_run && awaitsManualStart(step) && unmetNeeds(task, step).length === 0)
    .map(({ name }) => name);
}
