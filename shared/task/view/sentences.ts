import { currentAttempt } from "../pipeline/standing.ts";
import type { PullRequestLink, Step, Task } from "../types.ts";

/** In a pipeline, each begins with its step's name. */
export function sentencesOf({ steps }: Task, about: (step: Step) => string[]): string[] {
  return steps.flatMap((step) =>
    about(step).map((text) => (steps.length > 1 ? `${step.name}: ${text}` : text)),
  );
}

export function warningsOf(task: Task): string[] {
  return [
    ...branchWarnings(task.pullRequest),
    ...sentencesOf(task, (step) => currentAttempt(step)?.warnings ?? []),
    ...task.strays
      .filter(({ state, cancelsRefused }) => state !== "ended" && cancelsRefused > 0)
      .map(({ runId }) => `GitHub refuses to cancel run ${runId}, which may still be going.`),
  ];
}

function branchWarnings(link: PullRequestLink | null): string[] {
  if (!link?.facts || link.others.length === 0) return [];
  const all = [link.facts, ...link.others].map(({ number, base }) => `#${number} into ${base ?? "its base"}`);
  return [
    `Branch ${link.branch ?? ""} has pull requests ${all.join(" and ")}. ` +
      `This task follows #${link.facts.number}; pull_request.base chooses.`,
  ];
}
