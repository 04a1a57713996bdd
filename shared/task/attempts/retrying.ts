import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import type { StepAttempt } from "../state/lookups.ts";
import {
  extendStreak,
  type FailedCall,
  gracePeriodFor,
  hasOutlasted,
  isPermanent,
} from "../waits/failed-calls.ts";
import { detailsReadFailed } from "./details.ts";
import { endAttempt, endUnsent } from "./endings.ts";
import { waitFor } from "./waiting.ts";

/** A job failed, or threw, before it could move its attempt on. */
export function callFailed(change: Change, subject: StepAttempt, fact: FactOf<"call-failed">): RuleResult {
  const { phase } = subject.attempt;
  if (phase !== fact.phase || phase === "ended") return "the attempt has moved on";
  if (phase === "collecting") return detailsReadFailed(change, subject, fact.failedCall);
  // Once a run may exist, no failure of ours says how it went. Only the deadlines end that wait.
  if (phase !== "queued" && phase !== "applying") return waitFor(change, subject, fact.failedCall.waitingFor);
  return hasPersisted(change, subject, "read", fact.failedCall)
    ? endByFailedCall(change, subject, fact.failedCall)
    : waitFor(change, subject, fact.failedCall.waitingFor);
}

/** Counts a setback of an attempt that has no run, and says whether it is now to be believed. */
export function hasPersisted(
  change: Change,
  { step, attempt }: StepAttempt,
  call: "read" | "send",
  failedCall: FailedCall,
): boolean {
  const patienceMs = gracePeriodFor(failedCall, step.timeoutMs);
  attempt.trouble = extendStreak(
    attempt.trouble,
    { call, code: failedCall.failure.code, patienceMs },
    change.now,
  );
  change.markChanged();
  return isPermanent(attempt.trouble) || hasOutlasted(attempt.trouble, step.timeoutMs);
}

export function endByFailedCall(change: Change, subject: StepAttempt, { failure, status }: FailedCall): null {
  const { trouble } = subject.attempt;
  if (failure.code !== "unreachable" && trouble && isPermanent(trouble))
    return endUnsent(change, subject, failure);
  const { action, timeoutMs } = subject.step;
  const service = action.kind === "slack" ? "Slack" : "GitHub";
  const message =
    status === null
      ? `${service} gave no usable answer for ${timeoutMs / 1000} s. ${failure.message} Retry when it is back.`
      : `${service} kept failing or refusing for ${timeoutMs / 1000} s. Its last answer: ${failure.message}`;
  return endAttempt(change, subject, "timed_out", [{ code: "unreachable", message }]);
}
