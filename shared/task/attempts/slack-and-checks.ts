// Steps that have no run: a dry run's check, and a Slack reconciliation.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { addResults } from "../runs/results.ts";
import type { StepAttempt } from "../state/lookups.ts";
import { appliedRef } from "../state/values.ts";
import { CANCELLED, endAttempt } from "./endings.ts";
import { enterPhase } from "./phases.ts";
import { hasPersisted } from "./retrying.ts";
import { waitFor } from "./waiting.ts";

/** The first lease takes the workspace's turn. A later job must wait until a call under the last could have ended. */
export function applyLeased(
  change: Change,
  { step, attempt }: StepAttempt,
  { applier, until }: FactOf<"apply-leased">,
): RuleResult {
  if (step.action.kind !== "slack" || attempt.phase === "ended") return "no apply is under way";
  const holder = attempt.applier;
  if (holder?.id !== applier && (until === null || change.now < (holder?.until ?? 0)))
    return "another job is applying";
  attempt.applier = until === null ? null : { id: applier, until };
  if (attempt.phase === "applying") return change.markChanged();
  enterPhase(attempt, "applying", attempt.dueAt);
  return change.emit("apply.started", step, "Applying changes.");
}

/** Stored between Slack writes, so that the count stays true across a crash. */
export function applyProgressed(
  change: Change,
  { step, attempt }: StepAttempt,
  { applier, applied, writing }: FactOf<"apply-progressed">,
): RuleResult {
  if (attempt.phase !== "applying" || attempt.applier?.id !== applier) return "not this job's apply";
  enterPhase(attempt, "applying", attempt.dueAt);
  attempt.writing = writing && change.put(writing);
  if (applied) {
    change.written.set(appliedRef(attempt, attempt.applied), JSON.stringify(applied));
    attempt.applied += 1;
  }
  const name = (action: Record<string, unknown>) =>
    `${String(action.action_type)} on ${String(action.usergroup)}`;
  const told = [applied && `Applied ${name(applied)}.`, writing && `Next: ${name(writing)}.`];
  return change.emit("apply.progressed", step, told.filter(Boolean).join(" ") || "Nothing more to write.");
}

export function concluded(change: Change, subject: StepAttempt, fact: FactOf<"concluded">): RuleResult {
  const { step, attempt } = subject;
  if (step.action.kind === "dispatch") return "only a run concludes this step";
  if (attempt.phase === "ended") return "the attempt has ended";
  if (fact.doubt && !hasPersisted(change, subject, "read", fact.doubt))
    return waitFor(change, subject, fact.doubt.waitingFor);
  if (attempt.phase === "applying" && attempt.applier?.id !== fact.applier) return "not this job's apply";
  addResults(change, attempt, fact.results);
  attempt.warnings.push(...(fact.warnings ?? []));
  if (fact.interrupted) return endAttempt(change, subject, "cancelled", [CANCELLED, ...fact.failures]);
  return endAttempt(change, subject, fact.failures.length > 0 ? "failed" : "succeeded", fact.failures);
}
