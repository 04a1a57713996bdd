import { forgetOutdatedStatuses } from "./announcements/commit-status.ts";
import { claimNotification } from "./announcements/notifications.ts";
import { CANCELLED, endAttempt, endUnsent, stopStep } from "./attempts/endings.ts";
import { takeOver } from "./attempts/following.ts";
import { takeValues } from "./attempts/sources.ts";
import { freeSeats } from "./attempts/turn-taking.ts";
import type { Change } from "./changes/change.ts";
import { gateOf } from "./pull-request/gate.ts";
import { checkHeads, noteHead } from "./pull-request/heads.ts";
import { readAfresh } from "./pull-request/link.ts";
import { attemptIdFor } from "./state/ids.ts";
import type { Attempt, Failure, Step, Task } from "./state/task.ts";
import { gateSinceOf, isUnderWay, standings, statusOf } from "./steps/standing.ts";

/** Draws the consequences of a change: starts what can start, and ends the task when nothing is left. */
export function advance(change: Change): void {
  const { task, now } = change;
  for (const step of task.steps) reconsiderQueued(change, step);

  const stoodAs = standings(task);
  for (const step of task.steps.filter((step) => stoodAs(step) === "ready")) passGate(change, step);

  for (const step of task.steps) freeSeats(change, step);

  const standsAs = standings(task);
  if (task.steps.some((step) => isUnderWay(standsAs(step)))) {
    task.finishedAt = null;
  } else if (task.finishedAt === null) {
    task.finishedAt = now;
    const succeeded = statusOf(task) === "success";
    change.emit("task.finished", null, succeeded ? "The task succeeded." : "The task failed.");
  }
  forgetOutdatedStatuses(task);
  claimNotification(change);
}

function reconsiderQueued(change: Change, step: Step): void {
  const attempt = step.attempts.at(-1);
  const applyIsAtRest = attempt?.phase === "applying" && attempt.applier === null && attempt.writing === null;
  if (attempt?.phase !== "queued" && !applyIsAtRest) return;
  // Its run is there already, and must be found to be cancelled.
  if (attempt.follows?.by === "request") return;
  if (attempt.cancel !== "no") {
    endAttempt(change, { step, attempt }, "cancelled", [CANCELLED]);
    return;
  }

  const gate = gateOf(change.task, step);
  const isOutdated = gate.state === "open" && step.when === "approved" && hasOldHead(change.task, attempt);
  if (attempt.dispatch === null) {
    if (gate.state !== "open") withdraw(change, step, "The gate closed again before anything was sent.");
    if (isOutdated)
      withdraw(change, step, "The approval is now of another commit, so its values are taken again.");
  } else if (gate.state === "failed" || isOutdated) {
    // Its earlier send may yet show a run, so it can be neither withdrawn nor given other values.
    endUnsent(change, { step, attempt }, gate.state === "failed" ? gate.failure : HEAD_MOVED);
  }
}

const HEAD_MOVED: Failure = {
  code: "ref_moved",
  message: "The approval is now of another commit. Retry the step to send that one.",
};

const hasOldHead = ({ pullRequest }: Task, { pullHead }: Attempt) =>
  pullHead !== undefined && pullHead !== pullRequest?.facts?.headSha;

function withdraw(change: Change, step: Step, why: string): void {
  step.attempts.pop();
  freeSeats(change, step);
  step.intent = { is: "armed", gateSince: gateSinceOf(step) };
  change.emit("step.withdrawn", step, why);
}

function passGate(change: Change, step: Step): void {
  const { task, now } = change;
  // A gate decides whether a run starts. This one has.
  if (step.intent.is === "armed" && step.intent.follows !== undefined) {
    startAttempt(change, step, step.intent.follows);
    return;
  }
  const arriving = gateSinceOf(step) === null;
  // Nothing polls while earlier steps run, so what would fail the gate may be long out of date.
  if (arriving && task.pullRequest && gateOf(task, step).state === "failed")
    readAfresh(task.pullRequest, now);

  const gate = gateOf(task, step);
  if (gate.state === "open") {
    startAttempt(change, step);
  } else if (gate.state === "failed") {
    stopStep(change, step, "failed", gate.failure);
  } else if (arriving) {
    step.intent = { is: "armed", gateSince: now };
    change.emit("step.gated", step, `Waiting for ${gate.waitingFor}.`);
  }
}

function startAttempt(change: Change, step: Step, runToFollow?: string): void {
  const { task, now } = change;
  const number = step.attempts.length + 1;
  step.intent = { is: "started", gateSince: gateSinceOf(step) };
  const attempt: Attempt = {
    id: attemptIdFor(task.id, task.steps.indexOf(step), number),
    number,
    phase: "queued",
    queuedAt: now,
    dueAt: now,
    heldBy: null,
    trouble: null,
    calls: 0,
    dispatch: null,
    run: null,
    progress: null,
    reportDigests: [],
    message: null,
    results: { value: {} },
    failedJobs: { value: [] },
    unread: [],
    problems: [],
    warnings: [],
    writing: null,
    applied: 0,
    applier: null,
    cancel: "no",
    cancelsRefused: 0,
    ending: null,
  };
  step.attempts.push(attempt);
  change.emit("attempt.queued", step, `Attempt ${number} is queued.`);
  if (runToFollow !== undefined) {
    takeOver(change, { step, attempt }, runToFollow);
    return;
  }
  if (step.action.kind === "watch")
    attempt.follows = { by: "watch", runId: step.action.watch?.runId ?? null };
  noteHead(task, attempt);
  const failure = takeValues(change, { step, attempt }) ?? checkHeads(change, { step, attempt });
  if (failure) endAttempt(change, { step, attempt }, "failed", [failure]);
}
