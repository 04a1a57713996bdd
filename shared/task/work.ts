import { owedStatuses } from "./announcements/commit-status.ts";
import { nextDeadline } from "./attempts/deadlines.ts";
import { isLookingForRun } from "./attempts/following.ts";
import { isGated } from "./pull-request/gate.ts";
import { isFound, ownerOf } from "./runs/ownership.ts";
import type {
  CheckAttempt,
  DispatchAttempt,
  FollowAttempt,
  RunAttempt,
  SlackAttempt,
} from "./state/attempt.ts";
import { isOfKind, locationOf, type StepAttempt } from "./state/lookups.ts";
import type { FoundRun, Run } from "./state/run.ts";
import type { Step, Task } from "./state/task.ts";
import { standings } from "./steps/standing.ts";

type Each<Kind, Fields> = Kind extends string ? { kind: Kind } & Fields : never;

type Need =
  | Each<"dispatch" | "resolve" | "find-late-run", StepAttempt<DispatchAttempt>>
  | Each<"watch", StepAttempt<FollowAttempt>>
  | Each<"check", StepAttempt<CheckAttempt>>
  | Each<"slack", StepAttempt<SlackAttempt>>
  | Each<"collect", StepAttempt<RunAttempt>>
  | Each<"track" | "cancel" | "force-cancel", StepAttempt<RunAttempt> & { run: FoundRun; repository: string }>
  | Each<"expire" | "status", { step: Step }>
  | { kind: "pull-request" }
  | { kind: "notify"; id: string; destination: string };

/** `key` stays the same for as long as the need does, and is new for a new need. */
export type Work = Need & { key: string; at: number };
export type WorkOf<Kind extends Work["kind"]> = Extract<Work, { kind: Kind }>;

/** Everything that a task needs done, and from when. Jobs are only reminders of this. */
export function neededWork(task: Task): Work[] {
  return [...task.steps.flatMap((step) => workOfStep(task.id, step)), ...workOfTask(task)];
}

/** The work that follows from one step alone, so it stays the same for as long as that step does. */
export function workOfStep(taskId: string, step: Step): Work[] {
  const [attempt, deadline] = [step.attempts.at(-1), nextDeadline(step)];
  const need = attempt && needOfAttempt({ step, attempt });
  return [
    ...(need
      ? [work(need, attempt.wakeUps > 0 ? `${attempt.id}#${attempt.wakeUps}` : attempt.id, attempt.dueAt)]
      : []),
    ...step.runs.flatMap((run) => workOfRun(step, run)),
    ...(deadline === null ? [] : [work({ kind: "expire", step }, `${taskId}/${step.name}`, deadline)]),
  ];
}

export function workOfTask(task: Task): Work[] {
  return [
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

function needOfAttempt(subject: StepAttempt): Need | null {
  const { phase } = subject.attempt;
  if (isOfKind(subject, "follow") && isLookingForRun(subject.attempt)) return { kind: "watch", ...subject };
  if (phase === "ended" || phase === "tracking") return null;
  if (isOfKind(subject, "slack")) return { kind: "slack", ...subject };
  if (isOfKind(subject, "check")) return { kind: "check", ...subject };
  if (isOfKind(subject, "follow")) return { kind: "collect", ...subject };
  if (!isOfKind(subject, "dispatch")) return null;
  if (phase === "collecting") return { kind: "collect", ...subject };
  // `sending` keeps the job that claimed it, so whoever inherits that job accounts for the call.
  return { kind: phase === "searching" ? "resolve" : "dispatch", ...subject };
}

function workOfRun(step: Step, run: Run): Work[] {
  const owner = (run.state === "polled" || run.state === "followed") && ownerOf(step, run);
  if (!owner || (run.state === "followed" && owner.attempt.phase !== "tracking")) return [];
  const { id } = owner.attempt;
  if (!isFound(run)) {
    // Without our id in its inputs, a late run cannot be told from anyone else's.
    const canBeFound = isOfKind(owner, "dispatch") && owner.attempt.dispatch?.route.carriesId;
    return canBeFound ? [work({ kind: "find-late-run", ...owner }, id, run.since)] : [];
  }
  const repository = locationOf(owner.attempt)?.repository ?? "";
  const kinds: ("track" | "cancel" | "force-cancel")[] = ["track"];
  if (run.cancel && !run.cancel.isSent) kinds.push(run.cancel.kind === "force" ? "force-cancel" : "cancel");
  return kinds.map((kind) => work({ kind, ...owner, run, repository }, `${id}/${run.id}`, run.since));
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
