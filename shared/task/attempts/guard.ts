import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Attempt } from "../state/task.ts";
import { adoptRun, twinReported } from "./finding.ts";
import { endIfWrongCommit, requiredCommit } from "./wrong-commit.ts";

// GitHub may create a run at any later time. So a run asks before it works, and one run of an attempt is told yes.

export interface Denial {
  code: "run_mismatch" | "attempt_ended" | "wrong_commit";
  detail: string;
}

/** Even a run that is told no has shown that it exists, so this never refuses. `denialOf` gives the answer. */
export function claimed(
  change: Change,
  subject: StepAttempt,
  { runId, shas }: FactOf<"claimed">,
): RuleResult {
  const { step, attempt } = subject;
  if (attempt.follows) return "nothing was sent for this attempt";
  // A run that is known for certain is not displaced by one that merely asks first.
  const isTwin = attempt.run && attempt.run.id !== runId && attempt.run.matchedBy !== "time_window";
  const result = isTwin
    ? twinReported(change, subject, { runId })
    : adoptRun(change, subject, runId, "callback");
  const { run } = attempt;
  if (run?.id !== runId || attempt.phase !== "tracking" || attempt.grantedTo !== undefined) return result;
  if (shas.some((sha) => endIfWrongCommit(change, subject, run, sha))) return null;

  const isShown = requiredCommit(subject) === undefined || shas.length > 0 || run.headSha !== null;
  if (!isShown || attempt.cancel !== "no") return result;
  attempt.grantedTo = runId;
  return change.emit("run.granted", step, `Run ${runId} asked, and was told to go on.`);
}

/** Null means yes. */
export function denialOf(
  { run, ending, phase, cancel, grantedTo, follows }: Attempt,
  runId: string,
): Denial | null {
  const [failure] = ending?.failures ?? [];
  if (failure?.code === "wrong_commit" && run?.id === runId)
    return { code: "wrong_commit", detail: failure.message };
  if (phase === "ended" || phase === "collecting")
    return { code: "attempt_ended", detail: "This attempt has ended." };
  if (cancel !== "no") return { code: "attempt_ended", detail: "This attempt is being cancelled." };
  if (grantedTo === runId) return null;
  if (follows) return { code: "run_mismatch", detail: "This attempt started no run." };
  if (run?.id === runId)
    return { code: "wrong_commit", detail: "This step is for one commit, and the claim has no sha." };
  return {
    code: "run_mismatch",
    detail: run ? `This attempt's run is ${run.id}, not ${runId}.` : `Run ${runId} is not this attempt's.`,
  };
}
