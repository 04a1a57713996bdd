// What a failed call means for an attempt. `state/failed-calls.ts` says when such failures count as permanent.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import {
  extendStreak,
  type FailedCall,
  gracePeriodFor,
  hasOutlasted,
  isPermanent,
  retryWait,
} from "../state/failed-calls.ts";
import { isOfKind, type StepAttempt } from "../state/lookups.ts";
import { detailsReadFailed } from "./details.ts";
import { endAttempt, endUnsent } from "./endings.ts";
import { waitFor } from "./waiting.ts";

export function callFailed(change: Change, subject: StepAttempt, fact: FactOf<"call-failed">): RuleResult {
  const { phase } = subject.attempt;
  const { failedCall } = fact;
  if (phase !== fact.phase || phase === "ended") return "the attempt has moved on";
  if (phase === "collecting" && isOfKind(subject, "dispatch", "follow"))
    return detailsReadFailed(change, subject, failedCall);
  // Once a run may exist, our own failures say nothing about how it went. Only the deadlines end that wait.
  const mayEnd = phase === "queued" || phase === "applying";
  return mayEnd && countFailure(change, subject, "read", failedCall)
    ? endByFailedCall(change, subject, failedCall)
    : waitFor(change, subject, retryWait(failedCall));
}

/** Adds a failed call to the attempt's streak. Returns whether it is time to give up. */
export function countFailure(
  change: Change,
  { step, attempt }: StepAttempt,
  call: "read" | "send",
  failedCall: FailedCall,
): boolean {
  const graceMs = gracePeriodFor(failedCall, step.timeoutMs);
  const streak = extendStreak(
    attempt.failureStreak,
    { call, code: failedCall.failure.code, graceMs },
    change.now,
  );
  attempt.failureStreak = streak;
  change.markChanged();
  return isPermanent(streak) || hasOutlasted(streak, step.timeoutMs);
}

export function endByFailedCall(change: Change, subject: StepAttempt, { failure, status }: FailedCall): null {
  const { kind, failureStreak } = subject.attempt;
  if (failure.code !== "unreachable" && failureStreak && isPermanent(failureStreak))
    return endUnsent(change, subject, failure);
  const [service, seconds] = [kind === "slack" ? "Slack" : "GitHub", subject.step.timeoutMs / 1000];
  const message =
    status === null
      ? `${service} gave no usable answer for ${seconds} s. ${failure.message} Retry when it is back.`
      : `${service} kept failing or refusing for ${seconds} s. Its last answer: ${failure.message}`;
  return endAttempt(change, subject, "timed_out", [{ code: "unreachable", message }]);
}
