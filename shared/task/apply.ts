import { advance } from "./advance.ts";
import { statusShared, statusTried } from "./announcements/commit-status.ts";
import { deliveryTried } from "./announcements/notifications.ts";
import { timePassed } from "./attempts/deadlines.ts";
import { detailsCollected } from "./attempts/details.ts";
import { ambiguitySeen, inferenceWithdrawn, runFound, twinReported } from "./attempts/finding.ts";
import { followedRunChanged, runOffered, runSought } from "./attempts/following.ts";
import { claimed } from "./attempts/guard.ts";
import { runSeen, runVanished } from "./attempts/progress.ts";
import { NOT_DISPATCHED, reported } from "./attempts/reports.ts";
import { callFailed } from "./attempts/retrying.ts";
import { absenceShown, dispatchAnswered, sending } from "./attempts/sending.ts";
import { applyLeased, applyProgressed, concluded } from "./attempts/slack-and-checks.ts";
import { compared, superseded, turnReleased, turnTaken } from "./attempts/turn-taking.ts";
import { waiting, woken } from "./attempts/waiting.ts";
import { Change, type Refusal, type RuleResult, type TaskEvent } from "./changes/change.ts";
import type { AttemptFact, DispatchFact, Fact } from "./changes/facts.ts";
import { newLink, pullRequestEvent, pullRequestRead, setReadWait } from "./pull-request/link.ts";
import { cancel, cancelAnswered } from "./requests/cancel.ts";
import { retry } from "./requests/retry.ts";
import type { DispatchAttempt } from "./state/attempt.ts";
import { findAttempt, isOfKind, type StepAttempt, workflowOf } from "./state/lookups.ts";
import type { PullRequestLink } from "./state/pull-request.ts";
import { storedAction } from "./state/refs.ts";
import { FORMAT, type StepPlan, type Success, type Task } from "./state/task.ts";
import { NO_VALUES, ValueNotLoaded, type Values } from "./state/values.ts";

export interface Changed {
  outcome: "changed";
  task: Task;
  events: TaskEvent[];
  /** New large values, as JSON by their refs. */
  written: ReadonlyMap<string, string>;
  successes: Success[];
}

/** The fact needs a stored value. Apply it again with that loaded. */
export interface Lacking {
  outcome: "lacking";
  ref: string;
}

export type Applied =
  | Changed
  | { outcome: "unchanged"; task: Task; reason: string }
  | { outcome: "refused"; task: Task; refusal: Refusal };

export interface TaskPlan extends Pick<Task, "title" | "dryRun" | "notify" | "commitStatus"> {
  steps: StepPlan[];
  pullRequest: Pick<PullRequestLink, "repository" | "number" | "branch" | "base"> | null;
}

export function createTask(
  plan: TaskPlan,
  origin: Pick<Task, "id" | "owner" | "requester" | "idempotency">,
  now: number,
): Changed {
  const task: Task = {
    format: FORMAT,
    id: origin.id,
    version: 0,
    eventCount: 0,
    title: plan.title,
    owner: origin.owner,
    requester: origin.requester,
    requestedAt: now,
    finishedAt: null,
    dryRun: plan.dryRun,
    round: 1,
    announcedRound: 0,
    steps: [],
    pullRequest: plan.pullRequest && newLink(plan.pullRequest, plan.dryRun ? null : now),
    notify: plan.notify,
    outbox: [],
    idempotency: origin.idempotency,
  };
  if (plan.commitStatus) task.commitStatus = plan.commitStatus;
  const change = new Change(task, now, NO_VALUES);
  change.task.steps = plan.steps.map(({ name, needs, when, timeoutMs, action }) => ({
    name,
    needs,
    when,
    timeoutMs,
    action: storedAction(action, (value) => change.put(value)),
    intent: when !== "manual" || plan.dryRun ? { is: "requested", readyAt: null } : { is: "idle" },
    attempts: [],
    runs: [],
  }));
  for (const step of change.task.steps) change.editedSteps.add(step);

  change.emit("task.requested", null, plan.dryRun ? "Requested a dry run." : "Requested.");
  for (const step of change.task.steps.filter((step) => workflowOf(step)?.rollback))
    change.emit("step.rollback", step, "Asked for as a rollback, so it may go back to an older commit.");
  return complete(change);
}

/** The whole model: what a task becomes on learning one fact. It reads no clock and does no I/O. */
export function applyFact(
  task: Task,
  fact: Fact,
  now: number,
  values: Values = NO_VALUES,
): Applied | Lacking {
  const change = new Change(task, now, values);
  try {
    const result = rule(change, fact);
    if (result !== null && typeof result === "object") return { outcome: "refused", task, refusal: result };
    return change.hasChanged
      ? complete(change)
      : { outcome: "unchanged", task, reason: result ?? "already known" };
  } catch (error) {
    if (error instanceof ValueNotLoaded) return { outcome: "lacking", ref: error.ref };
    throw error;
  }
}

function complete(change: Change): Changed {
  const { task, events, written, successes } = change;

  task.format = FORMAT;
  task.version += 1;
  advance(change);
  task.eventCount += events.length;
  return { outcome: "changed", task, events, written, successes };
}

function rule(change: Change, fact: Fact): RuleResult {
  switch (fact.type) {
    case "time-passed":
      return timePassed(change, fact);
    case "cancel":
      return cancel(change, fact);
    case "retry":
      return retry(change, fact);
    case "pull-request-heard":
      return pullRequestEvent(change, fact);
    case "pull-request-delayed":
      return setReadWait(change, fact.reason);
    case "pull-request-read":
      return pullRequestRead(change, fact);
    case "status-tried":
      return statusTried(change, fact);
    case "status-shared":
      return statusShared(change, fact);
    case "delivery-tried":
      return deliveryTried(change, fact);
    default: {
      const subject = findAttempt(change.task, fact.attemptId);
      return subject ? ruleOnAttempt(change, change.editAttempt(subject), fact) : "no such attempt";
    }
  }
}

function ruleOnAttempt(change: Change, subject: StepAttempt, fact: AttemptFact): RuleResult {
  switch (fact.type) {
    case "waiting":
      return waiting(change, subject, fact);
    case "woken":
      return woken(change, subject);
    case "call-failed":
      return callFailed(change, subject, fact);
    case "turn-released":
      return turnReleased(change, subject);
    case "run-seen":
      return isOfKind(subject, "follow")
        ? followedRunChanged(change, subject, fact.run)
        : runSeen(change, subject.step, fact.run);
    case "run-vanished":
      return runVanished(change, subject.step, fact);
    case "cancel-answered":
      return cancelAnswered(change, subject, fact);
    case "details-collected":
      return isOfKind(subject, "dispatch", "follow") ? detailsCollected(change, subject, fact) : OTHER_KIND;
    case "run-sought":
      return isOfKind(subject, "follow") ? runSought(change, subject, fact) : OTHER_KIND;
    case "run-offered":
      return isOfKind(subject, "follow") ? runOffered(change, subject, fact.run) : OTHER_KIND;
    case "apply-leased":
      return isOfKind(subject, "slack") ? applyLeased(change, subject, fact) : OTHER_KIND;
    case "apply-progressed":
      return isOfKind(subject, "slack") ? applyProgressed(change, subject, fact) : OTHER_KIND;
    case "concluded":
      return isOfKind(subject, "slack", "check") ? concluded(change, subject, fact) : OTHER_KIND;
    default:
      if (isOfKind(subject, "dispatch")) return ruleOnDispatch(change, subject, fact);
      return fact.type === "reported" ? NOT_DISPATCHED : OTHER_KIND;
  }
}

function ruleOnDispatch(
  change: Change,
  subject: StepAttempt<DispatchAttempt>,
  fact: DispatchFact,
): RuleResult {
  switch (fact.type) {
    case "turn-taken":
      return turnTaken(change, subject, fact);
    case "compared":
      return compared(change, subject.attempt, fact);
    case "superseded":
      return superseded(change, subject, fact);
    case "sending":
      return sending(change, subject, fact);
    case "dispatch-answered":
      return dispatchAnswered(change, subject, fact);
    case "absence-shown":
      return absenceShown(change, subject, fact);
    case "ambiguity-seen":
      return ambiguitySeen(change, subject);
    case "run-found":
      return runFound(change, subject, fact);
    case "twin-reported":
      return twinReported(change, subject, fact.runId, fact.report);
    case "inference-withdrawn":
      return inferenceWithdrawn(change, subject, fact);
    case "reported":
      return reported(change, subject, fact);
    case "claimed":
      return claimed(change, subject, fact);
  }
}

const OTHER_KIND = "the fact is for another kind of attempt";
