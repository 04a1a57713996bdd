import type { Step } from "../state/task.ts";

// Which steps come before and after which, directly or not.

interface Named {
  name: string;
  needs?: string[];
}

export function stepsBefore<Kind extends Named>(steps: Kind[], step: Kind): Set<Kind> {
  const byName = new Map(steps.map((other) => [other.name, other]));
  const found = new Set([step]);
  for (const { needs = [] } of found) for (const name of needs) found.add(byName.get(name) ?? step);
  found.delete(step);
  return found;
}

/** The steps that follow these by themselves. A manual step waits to be asked, and so do those after it. */
export function automaticFollowers(steps: Step[], leaders: Step[]): Step[] {
  const found = new Set(leaders);
  for (const { name } of found)
    for (const step of steps) if (step.when !== "manual" && step.needs.includes(name)) found.add(step);
  return [...found].filter((step) => !leaders.includes(step));
}
