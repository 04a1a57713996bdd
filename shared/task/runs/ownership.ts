// Which runs are a step's, and what they have said of themselves.
import type { StepAttempt } from "../state/lookups.ts";
import type { ReportedStatus } from "../state/run.ts";
import type { Attempt, Seat, Step, Task } from "../state/task.ts";

export const isFailing = (status: ReportedStatus | null) => status === "failed" || status === "timed_out";

/** Stands for the id of a run that has reported without naming itself, and has not been found. */
export const unfoundRunOf = ({ id }: Attempt) => `of ${id}`;

export function runsOf({ strays }: Task, { id, run }: Attempt): string[] {
  const others = strays.filter(({ attemptId, runId }) => attemptId === id && runId !== run?.id);
  return [...(run ? [run.id] : []), ...others.map(({ runId }) => runId)];
}

/** Those of an attempt's runs whose end has not been seen. */
export function openRunsOf({ strays }: Task, { id, run, phase }: Attempt): string[] {
  const others = strays.filter(({ attemptId, state }) => attemptId === id && state !== "ended");
  return [...(run && phase === "tracking" ? [run.id] : []), ...others.map(({ runId }) => runId)];
}

export const isRunOf = (task: Task, { attempts }: Step, runId: string): boolean =>
  attempts.some((attempt) => runsOf(task, attempt).includes(runId));

/** The attempt whose dispatch a given run is taken to have come from. */
export function starterOf(
  task: Task,
  { attempts }: Step,
  runId: string,
  before = Infinity,
): Attempt | undefined {
  const sent = attempts.filter(({ dispatch, number }) => dispatch?.sends.length && number < before);
  return sent.find((attempt) => runsOf(task, attempt).includes(runId)) ?? sent.findLast(({ run }) => !run);
}

/** Whether a later attempt was given this one's run, and answers for it now. */
export function isTakenOver(task: Task, { step, attempt }: StepAttempt): boolean {
  return step.attempts.some(
    ({ number, run }) =>
      number > attempt.number &&
      run &&
      (attempt.run ? attempt.run.id === run.id : starterOf(task, step, run.id, number) === attempt),
  );
}

/** The attempt that took a seat, and those that have since been given one of its runs. */
export function holdersOf(task: Task, step: Step, { attemptId }: Seat): Attempt[] {
  return step.attempts.filter(
    ({ id, follows, run, number }) =>
      id === attemptId || (follows && run && starterOf(task, step, run.id, number)?.id === attemptId),
  );
}

/** The attempts that listened to a run, and what it reported to none, the earliest attempt of the run first. */
export function heardFrom(task: Task, step: Step, runId: string) {
  const starter = starterOf(task, step, runId);
  const unfound = starter?.run === null ? starter : null;
  const names = unfound ? [runId, unfoundRunOf(unfound)] : [runId];
  return {
    listeners: step.attempts.filter((attempt) => attempt.run?.id === runId || attempt === unfound),
    late: (step.lateReports ?? [])
      .filter((late) => names.includes(late.runId))
      .sort((a, b) => a.runAttempt - b.runAttempt),
  };
}

/** The failure that this attempt of a run has reported, whenever and to whomever. */
export function failureReportedBy(task: Task, step: Step, runId: string, runAttempt: number) {
  const { listeners, late } = heardFrom(task, step, runId);
  const heard = listeners.find(
    ({ run, progress }) => (run?.attempt ?? 1) === runAttempt && isFailing(progress),
  );
  if (heard) return { status: heard.progress, message: heard.message };
  const status = late.find((report) => report.runAttempt === runAttempt && report.failure)?.failure;
  return status ? { status, message: null } : null;
}
