// How a task that format 1 stored is read: as format 2 would have held it, which is then converted in turn.
import type { Changed } from "../task/apply.ts";
import { detailsOf } from "../task/attempts/details.ts";
import { Change } from "../task/changes/change.ts";
import { copyOf } from "../task/changes/copy.ts";
import type { Dispatch, Ending, FailedJob, Send } from "../task/state/attempt.ts";
import type { PullRequestFacts } from "../task/state/pull-request.ts";
import { storedAction } from "../task/state/refs.ts";
import type { Action, Results } from "../task/state/run.ts";
import type { Notification, StepPlan } from "../task/state/task.ts";
import { NO_VALUES, type StoredValue } from "../task/state/values.ts";
import type { Attempt2, Link2, Step2, Task2 } from "./format-2.ts";

type Replace<Base, Gone extends keyof Base, Then = object> = Omit<Base, Gone | keyof Then> & Then;

type Attempt1 = Replace<
  Attempt2,
  | "queuedAt"
  | "trouble"
  | "message"
  | "unread"
  | "problems"
  | "warnings"
  | "applied"
  | "applier"
  | "cancelsRefused",
  {
    dispatch: Replace<Dispatch, never, { sends: Omit<Send, "actor">[] }> | null;
    run: Omit<NonNullable<Attempt2["run"]>, "startedAt" | "early"> | null;
    results: Results;
    failedJobs: Omit<FailedJob, "annotations" | "neverStarted">[];
    writing: Action | null;
  }
>;

interface Step1 extends StepPlan {
  wanted: boolean;
  gateSince: number | null;
  stopped: Ending | null;
  attempts: Attempt1[];
}

type Link1 = Replace<
  Link2,
  "base" | "others" | "trouble" | "heldBy" | "reviewsUnreadable",
  { facts: Omit<PullRequestFacts, "base"> | null }
>;

export type Task1 = Replace<
  Task2,
  "title" | "owner" | "requester",
  {
    requestedBy: string;
    steps: Step1[];
    pullRequest: Link1 | null;
    outbox: Replace<Notification, "content" | "keeps", { body: string }>[];
    strays: Omit<Task2["strays"][number], "cancelsRefused" | "early" | "trouble">[];
    lookouts: Replace<Task2["lookouts"][number], never, { cancel: boolean }>[];
  }
>;

export function fromFormat1({ requestedBy, pullRequest: link, ...task }: Task1): Task2 {
  return {
    ...task,
    title: null,
    owner: requestedBy,
    requester: { name: requestedBy, repository: null, ref: null, actor: null, jobUrl: null },
    steps: task.steps.map(stepFrom),
    pullRequest: link && {
      ...{ base: null, others: [], trouble: null, heldBy: null, reviewsUnreadable: null },
      ...link,
      facts: link.facts && { ...link.facts, base: null },
    },
    outbox: task.outbox.map(({ body, ...owed }) => ({ ...owed, content: { value: body }, keeps: [] })),
    strays: task.strays.map((stray) => ({ ...stray, cancelsRefused: 0, early: null, trouble: null })),
    lookouts: task.lookouts.map((lookout) => ({ ...lookout, cancel: lookout.cancel ? "wanted" : "no" })),
  };
}

function stepFrom({ wanted, gateSince, stopped, attempts, ...plan }: Step1): Step2 {
  const atRest: Step2["intent"] = attempts.length > 0 ? { is: "started", gateSince } : { is: "idle" };
  return {
    ...plan,
    action: storedAction(plan.action, (value) => ({ value })),
    intent: wanted ? { is: "armed", gateSince } : stopped ? { is: "stopped", ending: stopped } : atRest,
    attempts: attempts.map((old) => attemptFrom(old, plan.action)),
  };
}

function attemptFrom(old: Attempt1, action: StepPlan["action"]): Attempt2 {
  const { phase, dispatch, run, cancel, results, writing } = old;
  const isCollecting = phase === "collecting" && action.kind !== "slack";
  return {
    ...old,
    queuedAt: old.dueAt,
    dispatch: dispatch && { ...dispatch, sends: dispatch.sends.map((send) => ({ ...send, actor: null })) },
    run: run && { ...run, startedAt: null, early: null },
    message: results.message ?? null,
    results: { value: results },
    failedJobs: { value: old.failedJobs.map((job) => ({ ...job, annotations: [], neverStarted: false })) },
    writing: writing && { value: writing },
    // A job of the earlier release may be working on it, so a cancel must wait to hear from a job.
    applier: phase === "applying" ? { id: "format 1", until: 0 } : null,
    unread: isCollecting ? detailsOf(action, run?.conclusion ?? null, cancel !== "no") : [],
    // An outage that was under way is timed again, from the next try.
    ...{ trouble: null, problems: [], warnings: [], applied: 0, cancelsRefused: 0 },
  };
}

/** Format 1 held every value in place. The task's first change moves the large ones out. */
export function withLargeValuesByRef(changed: Changed): Changed {
  const task = copyOf(changed.task);
  const change = new Change({ ...task, version: task.version - 1 }, 0, NO_VALUES);
  for (const [ref, json] of changed.written) change.written.set(ref, json);
  const byRef = <Value>(stored: StoredValue<Value>) =>
    "value" in stored ? change.put(stored.value) : stored;

  for (const { action, attempts } of task.steps) {
    if (action.kind === "slack") action.usergroups = byRef(action.usergroups);
    else action.inputs = byRef(action.inputs);
    for (const attempt of attempts) {
      attempt.results = byRef(attempt.results);
      if (attempt.kind === "slack") attempt.writing &&= byRef(attempt.writing);
      else if (attempt.kind !== "check") attempt.failedJobs = byRef(attempt.failedJobs);
    }
  }
  for (const notification of task.outbox) notification.content = byRef(notification.content);
  return { ...changed, task, written: change.written };
}
