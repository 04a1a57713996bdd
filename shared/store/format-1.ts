// How a task that format 1 stored is read. It is written as today's format when it next changes.
import { newLink } from "../task/pipeline/pull-request.ts";
import { detailsOf } from "../task/run/results.ts";
import type * as Now from "../task/types.ts";
import { FORMAT } from "../task/types.ts";

type Replace<Base, Gone extends keyof Base, Then = object> = Omit<Base, Gone | keyof Then> & Then;

type Attempt = Replace<
  Now.Attempt,
  "trouble" | "unread" | "problems" | "warnings",
  {
    unreachableSince?: number | null;
    dispatch: Replace<Now.Dispatch, never, { sends: Omit<Now.Send, "actor">[] }> | null;
    run: Omit<Now.Run, "early"> | null;
    failedJobs: Omit<Now.FailedJob, "annotations" | "neverStarted">[];
  }
>;
type Step = Now.StepPlan & {
  wanted: boolean;
  gateSince: number | null;
  stopped: Now.Ending | null;
  attempts: Attempt[];
};
type Link = Pick<
  Now.PullRequestLink,
  "repository" | "number" | "branch" | "reviews" | "readWantedAt" | "unreadable"
> & {
  facts: Omit<Now.PullRequestFacts, "base"> | null;
};

export type Format1 = Replace<
  Now.Task,
  never,
  {
    format: 1;
    steps: Step[];
    pullRequest: Link | null;
    strays: Omit<Now.Stray, "early" | "trouble">[];
    lookouts: Replace<Now.Lookout, never, { cancel: boolean }>[];
  }
>;

export function fromFormat1(task: Format1): Now.Task {
  const link = task.pullRequest;
  return {
    ...task,
    format: FORMAT,
    steps: task.steps.map(stepFrom),
    pullRequest: link && {
      ...newLink({ ...link, base: null }, link.readWantedAt),
      ...link,
      facts: link.facts && { ...link.facts, base: null },
    },
    strays: task.strays.map((stray) => ({ ...stray, early: null, trouble: null })),
    lookouts: task.lookouts.map((lookout) => ({ ...lookout, cancel: lookout.cancel ? "wanted" : "no" })),
  };
}

function stepFrom({ wanted, gateSince, stopped, attempts, ...plan }: Step): Now.Step {
  const atRest: Now.Intent = attempts.length > 0 ? { is: "started", gateSince } : { is: "idle" };
  return {
    ...plan,
    intent: wanted ? { is: "armed", gateSince } : stopped ? { is: "stopped", ending: stopped } : atRest,
    attempts: attempts.map((old) => attemptFrom(old, plan)),
  };
}

function attemptFrom(old: Attempt, step: Now.StepPlan): Now.Attempt {
  const { dispatch, cancel } = old;
  const run = old.run && { ...old.run, early: null };
  // An outage that was under way is timed anew, from the next try.
  delete old.unreachableSince;
  return {
    ...old,
    dispatch: dispatch && { ...dispatch, sends: dispatch.sends.map((send) => ({ ...send, actor: null })) },
    run,
    failedJobs: old.failedJobs.map((job) => ({ ...job, annotations: [], neverStarted: false })),
    trouble: null,
    unread: old.phase === "collecting" ? detailsOf(step, { run, cancel }) : [],
    problems: [],
    warnings: [],
  };
}
