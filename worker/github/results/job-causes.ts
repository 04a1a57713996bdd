// Which of a run's jobs, and which of a job's steps, are the cause of its failure.
import type { FailedStep } from "./log-excerpt.ts";

export interface Timed {
  name: string;
  status?: string;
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
// How long a matrix's other jobs usually take to stop once one has failed.
const FAIL_FAST_MS = 60_000;
const WITHOUT_HEADING = ["Set up job", "Set up runner", "Initialize containers"];
const LAST_STEPS = ["Stop containers", "Complete runner", "Complete job"];

export const isBlamed = ({ conclusion }: Timed): boolean => BLAMED.includes(conclusion);

/** The earliest first. */
export function causesAmong<Ended extends Timed>(jobs: Ended[]): Ended[] {
  const order = ({ startedAt, completedAt }: Timed) => `${completedAt ?? "9"} ${startedAt ?? "9"}`;
  const blamed = jobs.filter(isBlamed).sort((a, b) => order(a).localeCompare(order(b), "en"));
  const failed = blamed.filter(({ conclusion }) => conclusion !== "cancelled");
  return blamed.filter(
    (job) => job.conclusion !== "cancelled" || !failed.some((other) => wasStoppedBy(job, other)),
  );
}

/** A matrix cancels its other jobs when one fails. A job that runs out of time is cancelled too, and is a cause. */
function wasStoppedBy(cancelled: Timed, failed: Timed): boolean {
  if (endedBefore(cancelled, failed)) return false;
  const matrixOf = ({ name }: Timed) => /^(.*) \(/.exec(name)?.[1];
  if (matrixOf(failed) !== undefined && matrixOf(cancelled) === matrixOf(failed)) return true;
  const laterMs = Date.parse(`${cancelled.completedAt ?? ""}Z`) - Date.parse(`${failed.completedAt ?? ""}Z`);
  return Number.isNaN(laterMs) || laterMs <= FAIL_FAST_MS;
}

function endedBefore({ startedAt, completedAt }: Timed, other: Timed): boolean {
  if (startedAt === null || completedAt === null || other.startedAt === null || other.completedAt === null)
    return false;
  return completedAt < other.completedAt || (completedAt <= other.startedAt && startedAt < other.startedAt);
}

export function firstFailedStep({ steps }: Pick<Job, "steps">): FailedStep | null {
  const ran = steps.filter(({ conclusion }) => conclusion !== "skipped");
  const failed = ran.find(isBlamed);
  if (!failed?.startedAt || !failed.completedAt) return null;
  const { startedAt, completedAt } = failed;
  const hasHeading = ({ name }: Timed) => !WITHOUT_HEADING.includes(name);
  const cleansUp = ({ name }: Timed) =>
    LAST_STEPS.includes(name) || ran.some((main) => name === `Post ${main.name}`);
  const [earlier, later] = [ran.slice(0, ran.indexOf(failed)), ran.slice(ran.indexOf(failed) + 1)];
  return {
    ...{ startedAt, completedAt, hasHeading: hasHeading(failed) },
    startedJustBefore: earlier.filter((step) => step.startedAt === startedAt && hasHeading(step)).length,
    startedJustAfter: later.filter((step) => step.startedAt === completedAt && !cleansUp(step)).length,
  };
}
