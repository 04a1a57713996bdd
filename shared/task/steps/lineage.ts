// Which steps come before and after which.
import type { Step, Task } from "../state/task.ts";

export function neededBy(task: Task, step: Step): Step[] {
  return step.needs.length === 0 ? [] : task.steps.filter(({ name }) => step.needs.includes(name));
}

/** The steps that this one needs, directly or through others. */
export function stepsBefore<Kind extends { name: string; needs?: string[] }>(
  steps: Kind[],
  step: Kind,
): Set<Kind> {
  const byName = new Map(steps.map((other) => [other.name, other]));
  const found = new Set([step]);
  for (const { needs = [] } of found) for (const name of needs) found.add(byName.get(name) ?? step);
  found.delete(step);
  return found;
}

/** The steps that start by themselves after these. A manual step waits to be asked, and so do those after it. */
export function automaticFollowers(steps: Step[], leaders: Step[]): Step[] {
  const found = new Set(leaders);
  for (const { name } of found)
    for (const step of steps) if (step.when !== "manual" && step.needs.includes(name)) found.add(step);
  return [...found].filter((step) => !leaders.includes(step));
}
