import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { awaitedBy } from "../pull-request/gate.ts";
import { soughtBy } from "../runs/sought.ts";
import { LIMITS } from "../state/limits.ts";
import type { Dispatch } from "../state/run.ts";
import type { Attempt, Failure, Step, Task } from "../state/task.ts";
import { giveUpOnDetails } from "./details.ts";
import { endAttempt, stopStep } from "./endings.ts";
import { DISPATCH_SWITCH } from "./waiting.ts";

export const MARKER_LINES = `run-name: Deploy \${{ inputs.runwait_id }}
on:
  workflow_dispatch:
    inputs:
      runwait_id: { required: false }`;

/** The next time at which the clock alone changes something about a step. */
export function nextDeadline(task: Task, step: Step): number | null {
  const owns = ({ attemptId }: { attemptId: string }) => step.attempts.some(({ id }) => id === attemptId);
  const earliest = Math.min(
    gateDeadline(step),
    attemptDeadline(step),
    ...task.lookouts.filter(owns).map(({ until }) => until),
    ...task.strays
      .filter((stray) => stray.state === "watched" && owns(stray))
      .map(({ knownAt }) => knownAt + LIMITS.strayWatchMs),
  );
  return earliest === Infinity ? null : earliest;
}

function gateDeadline({ intent }: Step): number {
  return intent.is === "armed" && intent.gateSince !== null ? intent.gateSince + LIMITS.gateMs : Infinity;
}

export function attemptDeadline(step: Step): number {
  const attempt = step.attempts.at(-1);
  if (!attempt || attempt.phase === "ended") return Infinity;
  const { dispatch } = attempt;
  if (!dispatch && (attempt.heldBy === DISPATCH_SWITCH || attempt.wait?.for === "resume")) return Infinity;
  if (!dispatch && attempt.wait) return attempt.wait.since + step.timeoutMs;
  // These phases end when their trouble proves permanent. This is for a job that cannot even report any.
  if (!dispatch || attempt.phase === "collecting") return attempt.dueAt + LIMITS.unattendedMs;
  return Math.min(dispatch.firstSentAt + step.timeoutMs, attempt.run ? Infinity : dispatch.resolveBy);
}

export function timePassed(change: Change, fact: FactOf<"time-passed">): RuleResult {
  const { task, now } = change;
  const step = task.steps.find(({ name }) => name === fact.step);
  if (!step) return "no such step";

  for (const lookout of task.lookouts.filter(({ until }) => now >= until)) {
    task.lookouts.splice(task.lookouts.indexOf(lookout), 1);
    change.emit("lookout.over", null, `Stopped looking for late runs of ${lookout.attemptId}.`);
  }
  for (const stray of task.strays) {
    if (stray.state !== "watched" || now < stray.knownAt + LIMITS.strayWatchMs) continue;
    stray.state = "unwatched";
    change.emit("stray.unwatched", null, `Stopped polling run ${stray.runId}. A sync still reads it.`);
  }

  const attempt = step.attempts.at(-1);
  if (now >= gateDeadline(step)) {
    const message = `The pull request was not ${awaitedBy(step)} within 30 days. Retry the step to wait again.`;
    return stopStep(change, step, "timed_out", { code: "gate_timed_out", message });
  }
  if (!attempt || now < attemptDeadline(step)) return "no deadline has passed";
  if (attempt.phase === "collecting") return giveUpOnDetails(change, { step, attempt }, UNATTENDED.message);
  if (!attempt.dispatch && attempt.wait) {
    const message = `Nothing was sent: after ${step.timeoutMs / 1000} s it was still waiting for ${attempt.heldBy ?? ""}.`;
    return endAttempt(change, { step, attempt }, "timed_out", [{ code: "turn_timed_out", message }]);
  }
  if (attempt.follows && attempt.dispatch && !attempt.run) {
    const lastly = attempt.heldBy === null ? "" : ` It was last waiting for ${attempt.heldBy}.`;
    const message = `GitHub did not show ${soughtBy({ step, attempt })} within ${step.timeoutMs / 1000} s.${lastly}`;
    return endAttempt(change, { step, attempt }, "timed_out", [{ code: "run_not_found", message }]);
  }
  if (!attempt.dispatch) return endAttempt(change, { step, attempt }, "failed", [UNATTENDED]);
  return endAttempt(change, { step, attempt }, "timed_out", [
    timeoutFailure(step, attempt, attempt.dispatch),
  ]);
}

const UNATTENDED: Failure = {
  code: "internal_error",
  message: "No worker got this done in 35 days. The workers' logs may say why.",
};

function timeoutFailure(step: Step, { run, heldBy, cancel }: Attempt, dispatch: Dispatch): Failure {
  const lastly = heldBy === null ? "" : ` It was last waiting for ${heldBy}.`;
  if (run) {
    const remedy =
      step.action.kind === "watch"
        ? "It was left alone."
        : cancel === "no"
          ? "It was left alone: cancel the task to stop it."
          : "A cancel has not stopped it.";
    const ending = heldBy === null ? "did not end" : "was not seen to end";
    const message = `The run ${ending} within ${step.timeoutMs / 1000} s.${lastly} ${remedy}`;
    return { code: "step_timed_out", message };
  }
  return unresolvedFailure(dispatch, lastly);
}

function unresolvedFailure({ sends, route, ambiguous }: Dispatch, lastly: string): Failure {
  const warning = `The run may exist: look at ${route.repositoryUrl}/actions before you retry.${lastly}`;
  const remedy = route.showsMarker
    ? ""
    : ` To be matched exactly, add this to the workflow:\n${MARKER_LINES}`;
  if (ambiguous) {
    return { code: "run_ambiguous", message: `No listed run is certainly ours. ${warning}${remedy}` };
  }
  return sends.some(({ outcome }) => outcome === "accepted")
    ? {
        code: "run_not_found",
        message: `GitHub accepted the dispatch but listed no run. ${warning}${remedy}`,
      }
    : { code: "dispatch_unconfirmed", message: `GitHub never confirmed the dispatch. ${warning}${remedy}` };
}
