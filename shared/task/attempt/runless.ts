// Steps that have no run: a dry run's check, and a Slack reconciliation.
import type { StepAttempt } from "../basics/attempts.ts";
import type { Change, Ruling } from "../basics/change.ts";
import type { FactOf } from "../facts.ts";
import { mergeResults } from "../run/results.ts";
import { CANCELLED, endAttempt } from "./endings.ts";
import { waitFor } from "./holds.ts";
import { enterPhase } from "./phases.ts";
import { hasPersisted } from "./setbacks.ts";

/** Stored between Slack writes, so that the count stays true across a crash. */
export function applyProgressed(
  change: Change,
  { step, attempt }: StepAttempt,
  { applied, writing }: FactOf<"apply-progressed">,
): Ruling {
  if (step.action.kind !== "slack" || attempt.phase === "ended") return "no apply is under way";
  if (attempt.phase === "queued") change.tell("apply.started", step, "Applying changes.");
  enterPhase(attempt, "applying", attempt.dueAt);
  attempt.writing = writing;
  if (applied) {
    attempt.results.actions = [...(attempt.results.actions ?? []), applied];
    attempt.results.appliedCount = attempt.results.actions.length;
  }
  const name = (action: Record<string, unknown>) =>
    `${String(action.action_type)} on ${String(action.usergroup)}`;
  const told = [applied && `Applied ${name(applied)}.`, writing && `Next: ${name(writing)}.`];
  return change.tell("apply.progressed", step, told.filter(Boolean).join(" ") || "Nothing more to write.");
}

export function concluded(change: Change, subject: StepAttempt, fact: FactOf<"concluded">): Ruling {
  const { step, attempt } = subject;
  if (step.action.kind === "dispatch") return "only a run concludes this step";
  if (attempt.phase === "ended") return "the attempt has ended";
  if (fact.doubt && !hasPersisted(change, subject, "read", fact.doubt))
    return waitFor(change, subject, fact.doubt.waitingFor);
  attempt.results = mergeResults(attempt.results, fact.results);
  if (fact.interrupted) return endAttempt(change, subject, "cancelled", [CANCELLED, ...fact.failures]);
  return endAttempt(change, subject, fact.failures.length > 0 ? "failed" : "succeeded", fact.failures);
}
