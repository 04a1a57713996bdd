import { owedStatuses } from "./announcements/commit-status.ts";
import { nextDeadline } from "./attempts/deadlines.ts";
import { isGated } from "./pull-request/gate.ts";
import { findAttempt, type StepAttempt } from "./state/lookups.ts";
import type { Attempt, CancelState, SlackAction, Step, Task, WorkflowAction } from "./state/task.ts";
import { standings } from "./steps/standing.ts";

type Each<Kind, Fields> = Kind extends string ? { kind: Kind } & Fields : never;

type Need =
  | Each<"dispatch" | "check" | "watch" | "collect", StepAttempt & { action: WorkflowAction }>
  | Each<"slack", StepAttempt & { action: SlackAction }>
  | Each<"resolve" | "lookout", StepAttempt>
  | Each<"track" | "cancel" | "force-cancel", StepAttempt & { runId: string; repository: string }>
  | { kind: "expire"; step: Step }
  | { kind: "status"; step: Step }
  | { kind: "pull-request" }
  | { kind: "notify"; id: string; destination: string };

/** `key` stays the same for as long as the need does, and is new for a new need. */
export type Work = Need & { key: string; at: number };
export type WorkOf<Kind extends Work["kind"]> = Extract<Work, { kind: Kind }>;

/** Everything that a task needs done, and from when. Jobs are only reminders of this. */
export function neededWork(task: Task): Work[] {
  return [
    ...task.steps.flatMap((step) => stepWork(task, step)),
    ...aftermath(task),
    ...pullRequestWork(task),
    ...deliveries(task),
    ...owedStatuses(task).map(({ step, signature, at }) =>
      work({ kind: "status", step }, `${task.id}/${step.name}/${signature}`, at),
    ),
  ];
}

function work(need: Need, subject: string, at: number): Work {
  return Object.assign(need, { key: `${need.kind}/${subject}/${at}`, at });
}

function stepWork(task: Task, step: Step): Work[] {
  const attempt = step.attempts.at(-1);
  const needs = attempt ? attemptWork(step, attempt) : [];
  const deadline = nextDeadline(task, step);
  if (deadline !== null) needs.push(work({ kind: "expire", step }, `${task.id}/${step.name}`, deadline));
  return needs;
}

function attemptWork(step: Step, attempt: Attempt): Work[] {
  const { id, dueAt, run } = attempt;
  const { action } = step;
  if (attempt.phase === "ended") return [];
  if (action.kind === "slack") return [work({ kind: "slack", step, attempt, action }, id, dueAt)];
  if (attempt.follows && !run) return [work({ kind: "watch", step, attempt, action }, id, dueAt)];
  switch (attempt.phase) {
    // `sending` keeps the job that claimed it, so whoever inherits that job accounts for the call.
    case "queued":
    case "sending":
      return [work({ kind: action.kind, step, attempt, action }, id, dueAt)];
    case "searching":
      return [work({ kind: "resolve", step, attempt }, id, dueAt)];
    case "tracking":
      return run ? runWork(step, attempt, run.id, dueAt, attempt.cancel) : [];
    case "collecting":
      return [work({ kind: "collect", step, attempt, action }, id, dueAt)];
    case "applying":
      return [];
  }
}

function runWork(step: Step, attempt: Attempt, runId: string, at: number, cancel: CancelState): Work[] {
  const repository = attempt.dispatch?.route.repository ?? "";
  const kinds: ("track" | "cancel" | "force-cancel")[] = ["track"];
  if (cancel === "wanted") kinds.push("cancel");
  if (cancel === "force-wanted") kinds.push("force-cancel");
  return kinds.map((kind) => work({ kind, step, attempt, runId, repository }, `${attempt.id}/${runId}`, at));
}

function aftermath(task: Task): Work[] {
  const strays = task.strays.flatMap(({ attemptId, runId, knownAt, state, cancel }) => {
    const owner = state === "watched" && findAttempt(task, attemptId);
    return owner ? runWork(owner.step, owner.attempt, runId, knownAt, cancel) : [];
  });
  const lookouts = task.lookouts.flatMap(({ attemptId, since }) => {
    const owner = findAttempt(task, attemptId);
    // Without the id in its inputs, a late run cannot be told from anyone else's.
    return owner?.attempt.dispatch?.route.carriesId
      ? [work({ kind: "lookout", ...owner }, attemptId, since)]
      : [];
  });
  return [...strays, ...lookouts];
}

function pullRequestWork(task: Task): Work[] {
  const link = task.pullRequest;
  if (!link) return [];
  if (link.readWantedAt !== null)
    return [work({ kind: "pull-request" }, `${task.id}/read`, link.readWantedAt)];
  const standingOf = standings(task);
  const gateWaits = task.steps.some((step) => isGated(task, step) && standingOf(step) === "ready");
  return gateWaits ? [work({ kind: "pull-request" }, `${task.id}/poll`, task.requestedAt)] : [];
}

/** One at a time for each destination, so that it hears of a task's rounds in order. */
function deliveries(task: Task): Work[] {
  const first = new Map<string, Work>();
  for (const { id, deliveries } of task.outbox) {
    for (const { destination, dueAt } of deliveries) {
      if (first.has(destination)) continue;
      first.set(destination, work({ kind: "notify", id, destination }, `${id}/${destination}`, dueAt));
    }
  }
  return [...first.values()];
}
