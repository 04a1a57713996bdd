// Which of a run's jobs, and which of a job's steps, are the cause of its failure.
import type { FailedStep } from "./log-excerpt.ts";

export interface Timed {
  name: string;
  conclusion: string;
  /** Cut to the second, so that they compare as text. */
  startedAt: string | null;
  completedAt: string | null;
}

export interface Job extends Timed {
  id: number;
  url: string | null;
  steps: Timed[];
}

const BLAMED = ["failure", "timed_out", "cancelled"];
// Steps that the runner adds. They have no "Run" heading in the log.
const RUNNERS_OWN =
  /^(Set up (job|runner)|Complete (job|runner)|(Initialize|Stop) containers)$|^(Pre|Post) |^(Pull|Build) \S+[@:/]\S+$/;

export const isBlamed = ({ conclusion }: Timed): boolean => BLAMED.includes(conclusion);

/** The earliest first. */
export function causesAmong<Ended extends Timed>(jobs: Ended[]): Ended[] {
  const order = ({ startedAt, completedAt }: Timed) => `${completedAt ?? "9"} ${startedAt ?? "9"}`;
  const blamed = jobs.filter(isBlamed).sort((a, b) => order(a).localeCompare(order(b), "en"));
  const first = blamed.find(({ conclusion }) => conclusion !== "cancelled");
  // A matrix cancels its other jobs when one fails. A job that runs out of time is cancelled too, but before.
  return blamed.filter((job) => job.conclusion !== "cancelled" || !first || endedBefore(job, first));
}

function endedBefore({ startedAt, completedAt }: Timed, other: Timed): boolean {
  if (startedAt === null || completedAt === null || other.startedAt === null || other.completedAt === null)
    return false;
  return completedAt < other.completedAt || (completedAt <= other.startedAt && startedAt < other.startedAt);
}

export function firstFailedStep({ steps }: Job): FailedStep {
  const failed = steps.find(isBlamed);
  const ran = steps.filter(({ name, conclusion }) => conclusion !== "skipped" && !RUNNERS_OWN.test(name));
  const position = failed && ran.includes(failed) ? ran.indexOf(failed) + 1 : null;
  return { startedAt: failed?.startedAt ?? null, completedAt: failed?.completedAt ?? null, position };
}
