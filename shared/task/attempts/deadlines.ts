// Never stuck: everything that a step can wait for has a deadline, unless an operator has stopped it on purpose.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { awaitedBy } from "../pull-request/gate.ts";
import { HELD_FOR_APPROVAL, ownerOf } from "../runs/ownership.ts";
import type { RunAttempt } from "../state/attempt.ts";
import type { Failure } from "../state/error-codes.ts";
import { LIMITS } from "../state/limits.ts";
import { activeSince, currentWait, isOfKind, type StepAttempt } from "../state/lookups.ts";
import type { Run } from "../state/run.ts";
import type { Step } from "../state/task.ts";
import { sentenceFor, timeoutOf, type Wait, WAITS } from "../state/waits.ts";
import { currentAttempt } from "../steps/standing.ts";
import { giveUpOnDetails } from "./details.ts";
import { endAttempt, stopStep } from "./endings.ts";
import { soughtBy } from "./following.ts";

export const MARKER_LINES = `run-name: Deploy \${{ inputs.runwait_id }}
on:
  workflow_dispatch:
    inputs:
      runwait_id: { required: false }`;

const UNATTENDED: Failure = {
  code: "internal_error",
  message: "No worker got this done in 35 days. The workers' logs may say why.",
};

/** The next time at which the clock alone changes something about a step. */
export function nextDeadline(step: Step): number | null {
  const polled = step.runs.filter(({ state }) => state === "polled");
  const earliest = Math.min(stepDeadline(step), ...polled.map((run) => pollingDeadline(step, run)));
  return earliest === Infinity ? null : earliest;
}

/** When the step times out, if nothing else happens. */
export function stepDeadline(step: Step): number {
  const timed = timedWaitOf(step);
  if (timed) return timed.endsAt;
  const attempt = step.attempts.at(-1);
  if (!attempt || attempt.phase === "ended") return Infinity;
  const since = activeSince(attempt);
  if (since === undefined && attempt.waits.some(({ kind }) => WAITS[kind].deadline === "suspended"))
    return Infinity;
  // These phases end when their calls fail permanently. This deadline is for a job that cannot even report a failure.
  if (since === undefined || attempt.phase === "collecting") return attempt.dueAt + LIMITS.unattendedMs;
  return Math.min(
    since + step.timeoutMs,
    attempt.dispatch && !attempt.run ? attempt.dispatch.resolveBy : Infinity,
  );
}

/** The wait whose own clock is running. Once something has been sent, the step's timeout applies instead. */
function timedWaitOf(step: Step) {
  const [{ intent }, attempt] = [step, step.attempts.at(-1)];
  const wait: Wait | undefined =
    intent.is === "requested" && intent.readyAt !== null
      ? { kind: "pull_request", condition: awaitedBy(step), since: intent.readyAt }
      : attempt?.waits.find((open) => timeoutOf(open) && activeSince(attempt) === undefined);
  const timeout = wait && timeoutOf(wait);
  if (!timeout) return null;
  const ms = timeout.afterMs(step);
  return {
    endsAt: wait.since + ms,
    failure: { code: timeout.code, message: timeout.message(sentenceFor(wait), ms) },
  };
}

function pollingDeadline(step: Step, run: Run): number {
  const searchMs = run.id === null ? ownerOf(step, run)?.attempt.dispatch?.limits.resolveMs : undefined;
  return run.since + (searchMs ?? LIMITS.leftRunPollingMs);
}

export function timePassed(change: Change, fact: FactOf<"time-passed">): RuleResult {
  const { now } = change;
  const step = change.editNamed(fact.step);
  if (!step) return "no such step";

  for (const run of step.runs.filter((run) => run.state === "polled" && now >= pollingDeadline(step, run))) {
    run.state = "unpolled";
    if (run.id === null)
      change.emit("lookout.over", null, `Stopped looking for late runs of ${run.owner ?? ""}.`);
    else change.emit("stray.unwatched", null, `Stopped polling run ${run.id}. A sync still reads it.`);
  }

  if (now < stepDeadline(step)) return "no deadline has passed";
  const [timed, attempt] = [timedWaitOf(step), currentAttempt(step)];
  if (!attempt) return timed && stopStep(change, step, "timed_out", timed.failure);
  const subject = { step, attempt };
  if (timed) return endAttempt(change, subject, "timed_out", [timed.failure]);
  if (!isOfKind(subject, "dispatch", "follow") || activeSince(attempt) === undefined)
    return endAttempt(change, subject, "failed", [UNATTENDED]);
  return attempt.phase === "collecting"
    ? giveUpOnDetails(change, subject, UNATTENDED.message)
    : endAttempt(change, subject, "timed_out", [timeoutFailure(subject)]);
}

function timeoutFailure(subject: StepAttempt<RunAttempt>): Failure {
  const { step, attempt } = subject;
  const wait = currentWait(attempt);
  const lastWait = wait ? ` It was last waiting for ${sentenceFor(wait)}.` : "";
  const within = `within ${step.timeoutMs / 1000} s.${lastWait}`;
  if (attempt.run) {
    const ifOurs = attempt.cancel
      ? "A cancel has not stopped it."
      : "It was left alone: cancel the task to stop it.";
    const ifWatched =
      attempt.run.status === HELD_FOR_APPROVAL
        ? "It still awaits a maintainer's approval."
        : "It was left alone.";
    const remedy = step.action.kind === "watch" ? ifWatched : ifOurs;
    return {
      code: "step_timed_out",
      message: `The run ${wait ? "was not seen to end" : "did not end"} ${within} ${remedy}`,
    };
  }
  if (!attempt.dispatch)
    return { code: "run_not_found", message: `GitHub did not show ${soughtBy(subject)} ${within}` };

  const { sends, route, ambiguous } = attempt.dispatch;
  const remedy = route.showsMarker
    ? ""
    : ` To be matched exactly, add this to the workflow:\n${MARKER_LINES}`;
  const advice = `The run may exist: look at ${route.repositoryUrl}/actions before you retry.${lastWait}${remedy}`;
  if (ambiguous) return { code: "run_ambiguous", message: `No listed run is certainly ours. ${advice}` };
  return sends.some(({ outcome }) => outcome === "accepted")
    ? { code: "run_not_found", message: `GitHub accepted the dispatch but listed no run. ${advice}` }
    : { code: "dispatch_unconfirmed", message: `GitHub never confirmed the dispatch. ${advice}` };
}
