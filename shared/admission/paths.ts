import type { Source } from "../task/state/task.ts";
import { stepsBefore } from "../task/steps/lineage.ts";

const FORMS =
  "steps.NAME.outputs.KEY, steps.NAME.sha, steps.NAME.run_id, steps.NAME.run_url, " +
  "pull_request.number, pull_request.head_sha or pull_request.merge_sha";

interface Named {
  name: string;
  needs?: string[];
}

/** What a `from` path means for a step, or the end of a sentence that says why it means nothing. */
export function readPath(
  path: string,
  step: Named,
  steps: Named[],
  hasPullRequest: boolean,
): Source | string {
  const field = (["number", "head_sha", "merge_sha"] as const).find(
    (name) => path === `pull_request.${name}`,
  );
  if (field)
    return hasPullRequest ? { path, of: "pull_request", field } : "needs the task to have a pull_request";

  // Names and keys may both hold dots, so the path is held against the steps that there are.
  const readings = steps
    .flatMap((other) => (path.startsWith(`steps.${other.name}.`) ? (readingOf(path, other.name) ?? []) : []))
    .sort((a, b) => b.step.length - a.step.length);
  const before = new Set([...stepsBefore(steps, step)].map(({ name }) => name));
  const source = readings.find((reading) => before.has(reading.step));
  if (source) return source;
  if (readings[0]) return `names step "${readings[0].step}", which this step does not need, directly or not`;
  const named = /^steps\.(.+?)\.(outputs\..+|sha|run_id|run_url)$/s.exec(path)?.[1];
  return named === undefined ? `must be ${FORMS}` : `names no step: "${named}"`;
}

function readingOf(path: string, step: string): Extract<Source, { step: string }> | null {
  const rest = path.slice(`steps.${step}.`.length);
  if (rest === "sha" || rest === "run_id" || rest === "run_url")
    return { path, of: "step", step, field: rest };
  const key = /^outputs\.(.+)$/s.exec(rest)?.[1];
  return key === undefined ? null : { path, of: "outputs", step, key };
}
