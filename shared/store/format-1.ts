// How a task that format 1 stored is read. Its next change stores it in today's format.
import { detailsOf } from "../task/attempts/details.ts";
import { storedAction } from "../task/changes/stored-values.ts";
import { newLink } from "../task/pull-request/link.ts";
import type { PullRequestFacts, PullRequestLink } from "../task/state/pull-request.ts";
import type { Action, Dispatch, FailedJob, Results, Run, Send } from "../task/state/run.ts";
import type * as Now from "../task/state/task.ts";

type Replace<Base, Gone extends keyof Base, Then = object> = Omit<Base, Gone | keyof Then> & Then;

type Attempt = Replace<
  Now.Attempt,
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
    unreachableSince?: number | null;
    dispatch: Replace<Dispatch, never, { sends: Omit<Send, "actor">[] }> | null;
    run: Omit<Run, "startedAt" | "early"> | null;
    results: Results;
    failedJobs: Omit<FailedJob, "annotations" | "neverStarted">[];
    writing: Action | null;
  }
>;

interface Step extends Now.StepPlan {
  wanted: boolean;
  gateSince: number | null;
  stopped: Now.Ending | null;
  attempts: Attempt[];
}

type Link = Replace<
  PullRequestLink,
  "base" | "others" | "trouble" | "heldBy" | "reviewsUnreadable",
  { facts: Omit<PullRequestFacts, "base"> | null }
>;

export type Format1 = Replace<
  Now.Task,
  "title" | "owner" | "requester",
  {
    requestedBy: string;
    steps: Step[];
    pullRequest: Link | null;
    outbox: Replace<Now.Notification, "content" | "keeps", { body: string }>[];
    strays: Omit<Now.Stray, "cancelsRefused" | "early" | "trouble">[];
    lookouts: Replace<Now.Lookout, never, { cancel: boolean }>[];
  }
>;

export function fromFormat1({ requestedBy, pullRequest: link, ...task }: Format1): Now.Task {
  return {
    ...task,
    title: null,
    owner: requestedBy,
    requester: { name: requestedBy, repository: null, ref: null, actor: null, jobUrl: null },
    steps: task.steps.map(stepFrom),
    pullRequest: link && {
      ...newLink({ ...link, base: null }, link.readWantedAt),
      ...link,
      facts: link.facts && { ...link.facts, base: null },
    },
    outbox: task.outbox.map(({ body, ...owed }) => ({ ...owed, content: { value: body }, keeps: [] })),
    strays: task.strays.map((stray) => ({ ...stray, cancelsRefused: 0, early: null, trouble: null })),
    lookouts: task.lookouts.map((lookout) => ({ ...lookout, cancel: lookout.cancel ? "wanted" : "no" })),
  };
}

function stepFrom({ wanted, gateSince, stopped, attempts, ...plan }: Step): Now.Step {
  const action = storedAction(plan.action, (value) => ({ value }));
  const atRest: Now.Intent = attempts.length > 0 ? { is: "started", gateSince } : { is: "idle" };
  return {
    ...plan,
    action,
    intent: wanted ? { is: "armed", gateSince } : stopped ? { is: "stopped", ending: stopped } : atRest,
    attempts: attempts.map((old) => attemptFrom(old, action)),
  };
}

function attemptFrom(old: Attempt, action: Now.Step["action"]): Now.Attempt {
  const { phase, dispatch, cancel, results, writing } = old;
  const run = old.run && { ...old.run, startedAt: null, early: null };
  // An outage that was under way is timed anew, from the next try.
  delete old.unreachableSince;
  return {
    ...old,
    queuedAt: old.dueAt,
    dispatch: dispatch && { ...dispatch, sends: dispatch.sends.map((send) => ({ ...send, actor: null })) },
    run,
    message: results.message ?? null,
    results: { value: results },
    failedJobs: { value: old.failedJobs.map((job) => ({ ...job, annotations: [], neverStarted: false })) },
    writing: writing && { value: writing },
    // A job of the earlier release may be at work on it, so a cancel must wait for a job's word.
    applier: phase === "applying" ? { id: "format 1", until: 0 } : null,
    unread: phase === "collecting" ? detailsOf({ action }, { run, cancel }) : [],
    ...{ trouble: null, problems: [], warnings: [], applied: 0, cancelsRefused: 0 },
  };
}
