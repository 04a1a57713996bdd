// GitHub may create a run long after its dispatch, when we have already sent again. So a guarded run asks before it
// does any work, and only one run of each attempt is told to continue.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { findRun } from "../runs/ownership.ts";
import type { DispatchAttempt } from "../state/attempt.ts";
import { requiredCommit, type StepAttempt } from "../state/lookups.ts";
import { endIfWrongCommit } from "./endings.ts";
import { adoptRun, hasOtherRun, twinReported } from "./finding.ts";

export interface Denial {
  code: "run_mismatch" | "attempt_ended" | "wrong_commit";
  detail: string;
}

/** This never refuses, because even a run that is denied has shown that it exists. `denialOf` gives the answer. */
export function claimed(
  change: Change,
  subject: StepAttempt<DispatchAttempt>,
  { runId, shas }: FactOf<"claimed">,
): RuleResult {
  const { step, attempt } = subject;
  const result = hasOtherRun(attempt, runId)
    ? twinReported(change, subject, runId)
    : adoptRun(change, subject, runId, "callback");
  const { run } = attempt;
  if (run?.id !== runId || attempt.phase !== "tracking" || attempt.grantedTo !== undefined) return result;
  if (shas.some((sha) => endIfWrongCommit(change, subject, sha))) return null;
  const isCommitChecked = requiredCommit(subject) === undefined || shas.length > 0 || run.headSha !== null;
  if (!isCommitChecked || attempt.cancel) return result;
  attempt.grantedTo = runId;
  return change.emit("run.granted", step, `Run ${runId} asked, and was told to go on.`);
}

/** Null means that the run may continue. */
export function denialOf({ step, attempt }: StepAttempt, runId: string): Denial | null {
  const { run, ending, phase, cancel } = attempt;
  const [failure] = ending?.failures ?? [];
  if (failure?.code === "wrong_commit" && run?.id === runId)
    return { code: "wrong_commit", detail: failure.message };
  // A run that reports its own failure ends the attempt, but its clean-up jobs are still to come.
  const isCleaningUp =
    failure?.code === "reported_failure" && attempt.kind === "dispatch" && attempt.grantedTo === runId;
  if (isCleaningUp && !cancel && !findRun(step, runId)?.cancel) return null;
  if (phase === "ended" || phase === "collecting")
    return { code: "attempt_ended", detail: "This attempt has ended." };
  if (cancel) return { code: "attempt_ended", detail: "This attempt is being cancelled." };
  if (attempt.kind !== "dispatch") return { code: "run_mismatch", detail: "This attempt started no run." };
  if (attempt.grantedTo === runId) return null;
  if (run?.id === runId)
    return { code: "wrong_commit", detail: "This step is for one commit, and the claim has no sha." };
  const detail = run
    ? `This attempt's run is ${run.id}, not ${runId}.`
    : `Run ${runId} is not this attempt's.`;
  return { code: "run_mismatch", detail };
}
