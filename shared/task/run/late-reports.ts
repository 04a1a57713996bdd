import type { StepAttempt } from "../basics/attempts.ts";
import type { Change, Ruling } from "../basics/change.ts";
import { LIMITS } from "../basics/limits.ts";
import type { Report } from "../facts.ts";
import type { Attempt } from "../types.ts";
import { addResults, fitsLimit, isFailing, mergeResults } from "./results.ts";
import { starterOf } from "./strays.ts";
import type { Results, Run } from "./types.ts";

// What a run says when no attempt is listening: after its attempt has failed, or in a re-run. A retry may yet follow that run.

export const outputsIn = ({ outputs, spelled }: Results): Results => ({
  ...(outputs && { outputs }),
  ...(spelled && { spelled }),
});

/** Stands for the id of a run that has reported without naming itself, and has not been found. */
const unfoundRunOf = ({ id }: Attempt) => `of ${id}`;

export function keepLateReport(change: Change, { step, attempt }: StepAttempt, report: Report): Ruling {
  const { runAttempt = 1, runId: named, status } = report;
  const runId = named ?? attempt.run?.id ?? unfoundRunOf(attempt);
  const kept = step.lateReports?.find((late) => late.runId === runId);
  if (runAttempt < (kept?.runAttempt ?? 1)) return "a later attempt of the run has reported";
  if (!kept && (step.lateReports?.length ?? 0) >= LIMITS.rounds) return "too many runs have reported";

  const known = kept ? change.open(kept.results) : {};
  const isSameAttempt = kept?.runAttempt === runAttempt;
  // The jobs that are not re-run keep their outputs, and nothing else.
  const merged = mergeResults(isSameAttempt ? known : outputsIn(known), report.results);
  const fits = fitsLimit(merged);
  if (!fits && !isFailing(status))
    return { code: "limit_reached", detail: "Together, a run's reported results may be at most 256 KiB." };
  const failure = (isSameAttempt ? kept.failure : null) ?? (isFailing(status) ? status : null);
  const late = { runId, runAttempt, failure, results: change.put(fits ? merged : known) };
  step.lateReports = [...(step.lateReports ?? []).filter((other) => other !== kept), late];
  return change.keep();
}

/** Before the verdict of a run that a retry was given: whatever this attempt of it has reported counts, whenever it came. */
export function takeLateReports(
  change: Change,
  { step, attempt }: StepAttempt,
  { id, attempt: runAttempt = 1 }: Run,
): void {
  const starter = starterOf(change.task, step, id);
  const unfound = starter?.run === null ? starter : null;
  const heard = step.attempts.find(
    (other) =>
      other !== attempt &&
      (other.run?.id === id || other === unfound) &&
      (other.run?.attempt ?? 1) === runAttempt &&
      isFailing(other.progress),
  );
  if (heard) {
    attempt.progress = heard.progress;
    addResults(change, attempt, heard.message === null ? {} : { message: heard.message });
  }
  const names = unfound ? [id, unfoundRunOf(unfound)] : [id];
  for (const late of step.lateReports ?? []) {
    if (!names.includes(late.runId) || late.runAttempt > runAttempt) continue;
    const results = change.open(late.results);
    const isThisAttempts = late.runAttempt === runAttempt;
    addResults(change, attempt, isThisAttempts ? results : outputsIn(results));
    if (isThisAttempts) attempt.progress ??= late.failure;
  }
}
