import type { Change, Ruling } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import type { StepAttempt } from "../state/lookups.ts";
import { hasOutlasted, isPermanent, patienceFor, type Setback, troubleAfter } from "../waits/failed-calls.ts";
import { resultTroubled } from "./details.ts";
import { endAttempt, endUnsent } from "./endings.ts";
import { waitFor } from "./waiting.ts";

/** A job failed, or threw, before it could move its attempt on. */
export function setBack(change: Change, subject: StepAttempt, fact: FactOf<"set-back">): Ruling {
  const { phase } = subject.attempt;
  if (phase !== fact.phase || phase === "ended") return "the attempt has moved on";
  if (phase === "collecting") return resultTroubled(change, subject, fact.setback);
  // Once a run may exist, no failure of ours says how it went. Only the deadlines end that wait.
  if (phase !== "queued" && phase !== "applying") return waitFor(change, subject, fact.setback.waitingFor);
  return hasPersisted(change, subject, "read", fact.setback)
    ? endBySetback(change, subject, fact.setback)
    : waitFor(change, subject, fact.setback.waitingFor);
}

/** Counts a setback of an attempt that has no run, and says whether it is now to be believed. */
export function hasPersisted(
  change: Change,
  { step, attempt }: StepAttempt,
  call: "read" | "send",
  setback: Setback,
): boolean {
  const patienceMs = patienceFor(setback, step.timeoutMs);
  attempt.trouble = troubleAfter(
    attempt.trouble,
    { call, code: setback.failure.code, patienceMs },
    change.now,
  );
  change.keep();
  return isPermanent(attempt.trouble) || hasOutlasted(attempt.trouble, step.timeoutMs);
}

export function endBySetback(change: Change, subject: StepAttempt, { failure, status }: Setback): null {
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
