// A cancel ends what has not been sent, and asks GitHub to stop the rest. A run may finish before the cancel reaches
// it, so an attempt that has a run still ends as GitHub says that it did.
import { CANCELLED, endAttempt, stopStep } from "../attempts/endings.ts";
import { wake } from "../attempts/waiting.ts";
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { openRunsOf } from "../runs/open-runs.ts";
import { followedRunOf, isFound, isLeftRunning, newCancel, ownerOf } from "../runs/ownership.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { CancelKind, Run } from "../state/run.ts";
import type { Step, Task } from "../state/task.ts";
import { currentAttempt, isUnderWay, type Standing, standings, withdrawRequest } from "../steps/standing.ts";

export function cancel(change: Change, { force }: FactOf<"cancel">): RuleResult {
  const kind = force ? "force" : "plain";
  const isStrongerThan = (asked: CancelKind | null | undefined) => !asked || (force && asked === "plain");
  const how = force ? ", by force" : "";
  const standingsBefore = change.task.steps.map(standings(change.task));

  change.editAll().forEach((step, position) => {
    const [attempt, standing = "idle"] = [currentAttempt(step), standingsBefore[position]];
    callOffIfManual(change, step, standing);
    if (!isUnderWay(standing)) {
      withdrawIfAskedFor(change, step);
    } else if (!attempt) {
      stopStep(change, step, "cancelled", CANCELLED);
    } else if (step.action.kind === "watch") {
      endAttempt(change, { step, attempt }, "cancelled", [CANCELLED]);
    } else if (isStrongerThan(attempt.cancel)) {
      attempt.cancel = kind;
      const followed = followedRunOf(step, attempt);
      if (followed) followed.cancel = newCancel(kind);
      // A read that has been failing would not be tried again for up to a minute.
      if (attempt.phase === "collecting" && attempt.failureStreak) wake(attempt, change.now);
      change.emit("cancel.requested", step, `Asked to cancel attempt ${attempt.number}${how}.`);
    }

    for (const run of step.runs.filter((run) => isCancellable(run) && isStrongerThan(run.cancel?.kind))) {
      run.cancel = newCancel(kind);
      if (run.id !== null) Object.assign(run, { state: "polled", since: change.now });
      const what =
        run.id === null
          ? `Any late run of ${run.owner ?? ""} will be cancelled`
          : `Asked to cancel run ${run.id}`;
      change.emit("cancel.requested", null, `${what}${how}.`);
    }
  });
  return "nothing is left to cancel";
}

const isCancellable = (run: Run) => (isFound(run) ? isLeftRunning(run) : run.state === "polled");

/** The kind of cancel that would still stop something. */
export function nextCancel(task: Task): CancelKind | null {
  const standingOf = standings(task);
  const asked = task.steps.flatMap((step) => [
    ...(isUnderWay(standingOf(step)) ? [currentAttempt(step)?.cancel] : []),
    ...step.runs
      .filter(isCancellable)
      // A run that may never turn up is worth one cancel, and no second.
      .filter((run) => isFound(run) || (!run.cancel && !ownerOf(step, run)?.attempt.run))
      .map((run) => run.cancel?.kind),
  ]);
  if (!asked.every(Boolean)) return "plain";
  return asked.includes("plain") ? "force" : null;
}

/** However a cancelled manual step ends, a plain retry must not start it again. */
function callOffIfManual(change: Change, step: Step, standing: Standing): void {
  const wasAskedFor = step.intent.is !== "idle" && standing !== "succeeded";
  if (step.when !== "manual" || change.task.dryRun || !wasAskedFor || step.isCalledOff) return;
  step.isCalledOff = true;
  change.markChanged();
}

/** A step that was asked for by name, and then skipped after a failure, would start when that failure is retried. */
function withdrawIfAskedFor(change: Change, step: Step): void {
  const wasAskedFor = step.when === "manual" ? !change.task.dryRun : step.attempts.length > 0;
  if (step.intent.is !== "requested" || !wasAskedFor) return;
  withdrawRequest(step);
  change.emit("step.disarmed", step, "It will not start unless it is asked for again.");
}

export function cancelAnswered(
  change: Change,
  { step, attempt }: StepAttempt,
  fact: FactOf<"cancel-answered">,
): RuleResult {
  const { runId, force, isAccepted } = fact;
  const run = openRunsOf(step, attempt).find(({ id }) => id === runId);
  const owed = run?.cancel;
  if (!owed || owed.isSent || (owed.kind === "force") !== force) return "no cancel is owed";
  if (run.state === "followed") attempt.waits = [];

  if (isAccepted) {
    Object.assign(owed, { isSent: true, refusals: 0 });
    return change.emit(
      "cancel.sent",
      step,
      `GitHub was asked to ${force ? "force-cancel" : "cancel"} run ${runId}.`,
    );
  }
  owed.refusals += 1;
  return owed.refusals === 1
    ? change.emit("cancel.refused", step, `GitHub refuses to cancel run ${runId}. It will be asked again.`)
    : change.markChanged();
}
