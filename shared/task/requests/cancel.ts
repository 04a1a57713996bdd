import { CANCELLED, endAttempt, stopStep } from "../attempts/endings.ts";
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { strayOf } from "../runs/strays.ts";
import { findAttempt, type StepAttempt } from "../state/lookups.ts";
import type { Attempt, CancelState, Step, Stray, Task } from "../state/task.ts";
import { currentAttempt, isUnderWay, type Standing, standings, withdrawRequest } from "../steps/standing.ts";

/** A run that has been sent ends as GitHub says it did: it may finish before the cancel reaches it. */
export function cancel(change: Change, { force }: FactOf<"cancel">): RuleResult {
  const { task } = change;
  const wanted = force ? "force-wanted" : "wanted";
  const isNews = (state: CancelState) => state === "no" || (force && !state.startsWith("force"));
  const how = force ? ", by force" : "";
  const standingOf = standings(task);
  const underWay = task.steps.filter((step) => isUnderWay(standingOf(step)));

  for (const step of task.steps) {
    const attempt = currentAttempt(step);
    markIfManual(change, step, standingOf(step));
    if (!underWay.includes(step)) {
      callOff(change, step);
    } else if (!attempt) {
      stopStep(change, step, "cancelled", CANCELLED);
    } else if (attempt.follows?.by === "watch") {
      endAttempt(change, { step, attempt }, "cancelled", [CANCELLED]);
    } else if (isNews(attempt.cancel)) {
      Object.assign(attempt, { cancel: wanted, cancelsRefused: 0 });
      // A read that has been failing is next tried up to a minute from now. A new due time makes a new job.
      if (attempt.phase === "collecting" && attempt.trouble)
        attempt.dueAt = Math.max(change.now, attempt.dueAt + 1);
      change.emit("cancel.requested", step, `Asked to cancel attempt ${attempt.number}${how}.`);
    }
  }
  for (const stray of task.strays) {
    if (!isStoppable(stray) || !isNews(stray.cancel)) continue;
    Object.assign(stray, { cancel: wanted, cancelsRefused: 0, state: "watched", knownAt: change.now });
    change.emit("cancel.requested", null, `Asked to cancel run ${stray.runId}${how}.`);
  }
  for (const lookout of task.lookouts.filter(({ cancel }) => isNews(cancel))) {
    lookout.cancel = wanted;
    change.emit("cancel.requested", null, `Any late run of ${lookout.attemptId} will be cancelled${how}.`);
  }
  return "nothing is left to cancel";
}

/** The kind of cancel that would still stop something. */
export function nextCancel(task: Task): "plain" | "force" | null {
  const standingOf = standings(task);
  const states = [
    ...task.steps
      .filter((step) => isUnderWay(standingOf(step)))
      .map((step) => currentAttempt(step)?.cancel ?? "no"),
    ...task.strays.filter(isStoppable).map((stray) => stray.cancel),
  ];
  // A run that may never turn up is worth one cancel, and no second.
  if (
    states.includes("no") ||
    task.lookouts.some((lookout) => lookout.cancel === "no" && !hasRun(task, lookout))
  )
    return "plain";
  return states.some((state) => !state.startsWith("force")) ? "force" : null;
}

const isStoppable = ({ state }: Stray) => state !== "ended" && state !== "held";

const hasRun = (task: Task, { attemptId }: { attemptId: string }) =>
  Boolean(findAttempt(task, attemptId)?.attempt.run);

/** However the step then ends, or has ended while its run goes on, a plain retry must not start it again. */
function markIfManual(change: Change, step: Step, standing: Standing): void {
  const wasAskedFor = step.intent.is !== "idle" && standing !== "succeeded";
  if (step.when !== "manual" || change.task.dryRun || !wasAskedFor || step.isCalledOff) return;
  step.isCalledOff = true;
  change.markChanged();
}

/** A step that someone asked for by name, and that a failure has skipped, would start when that is retried. */
function callOff(change: Change, step: Step): void {
  const askedFor = step.when === "manual" ? !change.task.dryRun : step.attempts.length > 0;
  if (step.intent.is !== "armed" || !askedFor) return;
  withdrawRequest(step);
  change.emit("step.disarmed", step, "It will not start unless it is asked for again.");
}

/** Who keeps account of cancelling this run. */
export function cancelOwner(task: Task, attempt: Attempt, runId: string): Attempt | Stray | undefined {
  return (
    strayOf(task, attempt, runId) ??
    (attempt.phase === "tracking" && attempt.run?.id === runId ? attempt : undefined)
  );
}

export function cancelRefused(
  change: Change,
  { step, attempt }: StepAttempt,
  { runId, force }: FactOf<"cancel-refused">,
): RuleResult {
  const owner = cancelOwner(change.task, attempt, runId);
  if (owner?.cancel !== (force ? "force-wanted" : "wanted")) return "no cancel is owed";
  owner.cancelsRefused += 1;
  if (owner === attempt) attempt.heldBy = null;
  return owner.cancelsRefused === 1
    ? change.emit("cancel.refused", step, `GitHub refuses to cancel run ${runId}. It will be asked again.`)
    : change.markChanged();
}

export function cancelSent(
  change: Change,
  { step, attempt }: StepAttempt,
  { runId, force }: FactOf<"cancel-sent">,
): RuleResult {
  const owner = cancelOwner(change.task, attempt, runId);
  if (owner?.cancel !== (force ? "force-wanted" : "wanted")) return "no cancel is owed";
  owner.cancel = force ? "force-sent" : "sent";
  owner.cancelsRefused = 0;
  if (owner === attempt) attempt.heldBy = null;
  return change.emit(
    "cancel.sent",
    step,
    `GitHub was asked to ${force ? "force-cancel" : "cancel"} run ${runId}.`,
  );
}
