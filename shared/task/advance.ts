import { forgetOutdatedStatuses } from "./announcements/commit-status.ts";
import { queueNotification } from "./announcements/notifications.ts";
import { CANCELLED, endAttempt, endUnsent, stopStep } from "./attempts/endings.ts";
import { inheritFromRun } from "./attempts/following.ts";
import { takeValues } from "./attempts/sources.ts";
import { freeSeats } from "./attempts/turn-taking.ts";
import type { Change } from "./changes/change.ts";
import { gateOf } from "./pull-request/gate.ts";
import { checkHeads, noteHead } from "./pull-request/heads.ts";
import { readAfresh } from "./pull-request/link.ts";
import type { Attempt, AttemptBase } from "./state/attempt.ts";
import type { Failure } from "./state/error-codes.ts";
import { attemptIdFor } from "./state/ids.ts";
import { isOfKind } from "./state/lookups.ts";
import type { Step } from "./state/task.ts";
import { sentenceFor } from "./state/waits.ts";
import { isUnderWay, readyAtOf, standings, statusOf } from "./steps/standing.ts";
import { giveUpSeat, seatOf } from "./steps/turns.ts";

/** Draws the consequences of a change: starts what can start, and ends the task when nothing is left. */
export function advance(change: Change): void {
  const { task, now } = change;
  for (const step of task.steps) reconsiderUnsent(change, step);
  const standingOf = standings(task);
  for (const step of task.steps.filter((step) => standingOf(step) === "ready")) passGate(change, step);
  for (const step of change.editedSteps) freeSeats(change, step);

  const standingNow = standings(task);
  if (task.steps.some((step) => isUnderWay(standingNow(step)))) {
    task.finishedAt = null;
  } else if (task.finishedAt === null) {
    task.finishedAt = now;
    change.emit(
      "task.finished",
      null,
      statusOf(task) === "success" ? "The task succeeded." : "The task failed.",
    );
  }
  forgetOutdatedStatuses(change);
  queueNotification(change);
}

const HEAD_MOVED: Failure = {
  code: "ref_moved",
  message: "The approval is now of another commit. Retry the step to send that one.",
};

/** Ends or withdraws an attempt that has nothing under way, if it was cancelled or its gate no longer allows it. */
function reconsiderUnsent(change: Change, step: Step): void {
  const attempt = step.attempts.at(-1);
  if (!attempt || !isAtRest(attempt)) return;
  // The run that a retry was given exists already, and must be found before it can be cancelled.
  if (attempt.kind === "follow" && attempt.by === "request") return;

  const gate = gateOf(change.task, step);
  const hasOldHead =
    attempt.pullHead !== undefined && attempt.pullHead !== change.task.pullRequest?.facts?.headSha;
  const isOutdated = gate.state === "open" && step.when === "approved" && hasOldHead;
  if (attempt.cancel) {
    endAttempt(change, change.editAttempt({ step, attempt }), "cancelled", [CANCELLED]);
  } else if (attempt.dispatch) {
    // Its earlier send may yet show a run, so it can be neither withdrawn nor given other values.
    const failure = gate.state === "failed" ? gate.failure : isOutdated && HEAD_MOVED;
    if (failure) endUnsent(change, change.editAttempt({ step, attempt }), failure);
  } else if (gate.state !== "open") {
    withdraw(change, change.edit(step), "The gate closed again before anything was sent.");
  } else if (isOutdated) {
    withdraw(
      change,
      change.edit(step),
      "The approval is now of another commit, so its values are taken again.",
    );
  }
}

const isAtRest = (attempt: Attempt) =>
  attempt.phase === "queued" ||
  (attempt.kind === "slack" && attempt.phase === "applying" && !attempt.applier && !attempt.writing);

function withdraw(change: Change, step: Step, why: string): void {
  const withdrawn = step.attempts.pop();
  const seat = withdrawn && seatOf({ step, attempt: withdrawn });
  if (seat) giveUpSeat(step, seat);
  step.intent = { is: "requested", readyAt: readyAtOf(step) };
  change.emit("step.withdrawn", step, why);
}

function passGate(change: Change, step: Step): void {
  const { task, now } = change;
  // A gate decides whether a run may start. The run that a retry is given has started already.
  const runToFollow = step.intent.is === "requested" ? step.intent.follows : undefined;
  const isArriving = readyAtOf(step) === null && runToFollow === undefined;
  // Nothing polls the pull request while earlier steps run, so what would fail the gate may be long out of date.
  if (isArriving && task.pullRequest && gateOf(task, step).state === "failed")
    readAfresh(task.pullRequest, now);

  const gate = gateOf(task, step);
  if (gate.state === "open" || runToFollow !== undefined) {
    startAttempt(change, change.edit(step), runToFollow);
  } else if (gate.state === "failed") {
    stopStep(change, change.edit(step), "failed", gate.failure);
  } else if (isArriving) {
    change.edit(step).intent = { is: "requested", readyAt: now };
    change.emit("step.gated", step, `Waiting for ${sentenceFor(gate.wait)}.`);
  }
}

function startAttempt(change: Change, step: Step, runToFollow: string | undefined): void {
  const attempt = newAttempt(change, step, runToFollow);
  step.intent = { is: "started", readyAt: readyAtOf(step) };
  step.attempts.push(attempt);
  change.emit("attempt.queued", step, `Attempt ${attempt.number} is queued.`);

  const subject = { step, attempt };
  let failure: Failure | null = null;
  if (runToFollow !== undefined && isOfKind(subject, "follow")) {
    failure = inheritFromRun(change, subject, runToFollow);
  } else if (isOfKind(subject, "dispatch", "follow", "check")) {
    noteHead(change.task, attempt);
    failure = takeValues(change, subject) ?? checkHeads(change, subject);
  }
  if (failure) endAttempt(change, subject, "failed", [failure]);
}

function newAttempt({ task, now }: Change, step: Step, runToFollow: string | undefined): Attempt {
  const { action, attempts } = step;
  const number = attempts.length + 1;
  const base: AttemptBase = {
    id: attemptIdFor(task.id, task.steps.indexOf(step), number),
    number,
    phase: "queued",
    queuedAt: now,
    dueAt: now,
    wakeUps: 0,
    waits: [],
    failureStreak: null,
    cancel: null,
    results: { value: {} },
    message: null,
    warnings: [],
    ending: null,
  };
  // `Object.assign`, because spreading is many times slower here, and every POST pays for it.
  if (action.kind === "check") return Object.assign(base, { kind: "check" } as const);
  if (action.kind === "slack")
    return Object.assign(base, { kind: "slack", writing: null, applied: 0, applier: null } as const);
  const withRun = Object.assign(base, {
    run: null,
    progress: null,
    failedJobs: { value: [] },
    unread: [],
    problems: [],
  });
  if (action.kind === "dispatch" && runToFollow === undefined)
    return Object.assign(withRun, { kind: "dispatch" as const, dispatch: null, calls: 0, reportDigests: [] });
  const runId = runToFollow ?? action.watch?.runId ?? null;
  return Object.assign(withRun, {
    kind: "follow",
    by: action.watch ? "watch" : "request",
    runId,
    search: null,
  } as const);
}
