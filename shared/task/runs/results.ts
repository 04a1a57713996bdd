// What a run says that it has done, in reports and in its artifact.
import type { Change } from "../changes/change.ts";
import type { Attempt } from "../state/attempt.ts";
import { LIMITS } from "../state/limits.ts";
import type { ReportedStatus, Results } from "../state/run.ts";

export const isFailing = (status: ReportedStatus | null) => status === "failed" || status === "timed_out";

/** Outputs add up, since each job may report its own. Any other field is replaced. */
export function mergeResults(earlier: Results, later: Results): Results {
  const merged = { ...earlier, ...later };
  if (earlier.outputs && later.outputs) merged.outputs = { ...earlier.outputs, ...later.outputs };
  if (earlier.spelled && later.outputs) {
    const kept = Object.entries(earlier.spelled).filter(([key]) => !Object.hasOwn(later.outputs ?? {}, key));
    merged.spelled = { ...Object.fromEntries(kept), ...later.spelled };
  }
  return merged;
}

export const fitsLimit = (results: Results): boolean =>
  Buffer.byteLength(JSON.stringify({ ...results, spelled: undefined, reported: undefined })) <=
  LIMITS.resultBytes;

export function setResults(change: Change, attempt: Attempt, results: Results): void {
  attempt.results = change.put(results);
  attempt.message = results.message ?? null;
}

export function addResults(change: Change, attempt: Attempt, more: Results): void {
  if (Object.keys(more).length > 0)
    setResults(change, attempt, mergeResults(change.open(attempt.results), more));
}

export function addArtifactResults(change: Change, attempt: Attempt, results: Results): void {
  const reported = results.outputs && reportedOutputsIn(change.open(attempt.results));
  addResults(change, attempt, { ...results, ...(reported && { reported }) });
}

/** The outputs that carry over to a re-run. An artifact's outputs do not, because the artifact is read for each start. */
export function reportedOutputsIn(results: Results): Results {
  const { outputs, spelled } = results.reported ?? results;
  return { ...(outputs && { outputs }), ...(spelled && { spelled }) };
}

export function describeReport(status: ReportedStatus | null, message: string | null): string {
  return `The workflow reported ${status ?? "results"}${message === null ? "." : `: ${message}`}`;
}

/** For results that arrive after a failure. The failure's own message must stay, since it explains the verdict. */
export function withoutMessage(results: Results): Results {
  const rest = { ...results };
  delete rest.message;
  return rest;
}
