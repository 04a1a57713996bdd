// Attempts that have no run: a Slack reconciliation, and a dry run's check.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { addResults } from "../runs/results.ts";
import type { CheckAttempt, SlackAttempt } from "../state/attempt.ts";
import { retryWait } from "../state/failed-calls.ts";
import type { StepAttempt } from "../state/lookups.ts";
import { appliedRef } from "../state/refs.ts";
import type { Action } from "../state/run.ts";
import { CANCELLED, endAttempt } from "./endings.ts";
import { countFailure } from "./retrying.ts";
import { enterPhase, waitFor } from "./waiting.ts";

/**
 * The first lease takes the workspace's turn. A later job must wait until a call under the last lease could have
 * ended.
 */
export function applyLeased(
  change: Change,
  { step, attempt }: StepAttempt<SlackAttempt>,
  { applier, until }: FactOf<"apply-leased">,
): RuleResult {
  if (attempt.phase === "ended") return "the attempt has ended";
  const holder = attempt.applier;
  if (holder?.id !== applier && (until === null || change.now < (holder?.until ?? 0)))
    return "another job is applying";
  attempt.applier = until === null ? null : { id: applier, until };
  if (attempt.phase === "applying") return change.markChanged();
  enterPhase(attempt, "applying", attempt.dueAt);
  return change.emit("apply.started", step, "Applying changes.");
}

/** Recorded between Slack writes, so that the count stays true after a crash. */
export function applyProgressed(
  change: Change,
  { step, attempt }: StepAttempt<SlackAttempt>,
  { applier, applied, writing }: FactOf<"apply-progressed">,
): RuleResult {
  if (attempt.phase !== "applying" || attempt.applier?.id !== applier) return "not this job's apply";
  enterPhase(attempt, "applying", attempt.dueAt);
  attempt.writing = writing && change.put(writing);
  if (applied) {
    change.written.set(appliedRef(attempt, attempt.applied), JSON.stringify(applied));
    attempt.applied += 1;
  }
  const name = (action: Action) => `${String(action.action_type)} on ${String(action.usergroup)}`;
  const parts = [applied && `Applied ${name(applied)}.`, writing && `Next: ${name(writing)}.`];
  return change.emit("apply.progressed", step, parts.filter(Boolean).join(" ") || "Nothing more to write.");
}

export function concluded(
  change: Change,
  subject: StepAttempt<SlackAttempt | CheckAttempt>,
  fact: FactOf<"concluded">,
): RuleResult {
  const { attempt } = subject;
  if (attempt.phase === "ended") return "the attempt has ended";
  if (fact.doubt && !countFailure(change, subject, "read", fact.doubt))
    return waitFor(change, subject, retryWait(fact.doubt));
  if (attempt.kind === "slack" && attempt.phase === "applying" && attempt.applier?.id !== fact.applier)
    return "not this job's apply";
  addResults(change, attempt, fact.results);
  attempt.warnings.push(...(fact.warnings ?? []));
  if (fact.interrupted) return endAttempt(change, subject, "cancelled", [CANCELLED, ...fact.failures]);
  return endAttempt(change, subject, fact.failures.length > 0 ? "failed" : "succeeded", fact.failures);
}
