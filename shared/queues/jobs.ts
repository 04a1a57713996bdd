import type { JobsOptions } from "bullmq";
import type { Task } from "../task/types.ts";
import type { Work } from "../task/work.ts";

export const QUEUE_NAMES = ["dispatch", "resolve", "reconcile", "notify", "integrations"] as const;
export type QueueName = (typeof QUEUE_NAMES)[number];

/** Ids only. What to do, and whether it still needs doing, is read from the task. */
export type JobData =
  | { kind: "work"; taskId: string; key: string }
  | { kind: "track"; repository: string }
  | { kind: "sync"; taskId: string; requestId: string; repair: boolean }
  | { kind: "sweep" };

export interface JobSpec {
  queue: QueueName;
  name: string;
  data: JobData;
  opts: JobsOptions;
}

export const HISTORY = {
  removeOnComplete: { count: 200 },
  removeOnFail: { count: 500 },
  keepLogs: 50,
  stackTraceLimit: 1,
} as const satisfies JobsOptions;

const QUEUE_OF = {
  dispatch: "dispatch",
  check: "resolve",
  resolve: "resolve",
  lookout: "resolve",
  cancel: "reconcile",
  "force-cancel": "reconcile",
  collect: "reconcile",
  expire: "reconcile",
  "pull-request": "reconcile",
  notify: "notify",
  slack: "integrations",
} as const satisfies Record<Exclude<Work["kind"], "track">, QueueName>;

// De-duplication ids, unlike job ids, are let go when a job ends, so history never blocks new work.
export function jobFor(task: Task, work: Work, now: number, pollMs: number): JobSpec {
  if (work.kind === "track") {
    const { repository } = work;
    return {
      queue: "reconcile",
      name: `track ${repository}`,
      data: { kind: "track", repository },
      // One job follows all of a repository's runs. A run that arrives just as it ends starts another.
      opts: { delay: pollMs, deduplication: { id: `track/${repository}`, keepLastIfActive: true } },
    };
  }
  return {
    queue: QUEUE_OF[work.kind],
    name: `${work.kind} ${labelOf(task, work)}`,
    data: { kind: "work", taskId: task.id, key: work.key },
    opts: {
      delay: Math.max(0, work.at - now),
      deduplication: { id: work.key },
      // A second send goes first: behind a backlog, its evidence would go stale every time.
      ...(work.kind === "dispatch" && work.attempt.dispatch && { lifo: true }),
    },
  };
}

function labelOf(task: Task, work: Work): string {
  if (work.kind === "notify") return work.destination;
  if (work.kind === "pull-request") {
    const link = task.pullRequest;
    return `${link?.repository ?? ""} ${link?.number ? `#${link.number}` : (link?.branch ?? "(not yet linked)")}`;
  }
  const { action, name } = work.step;
  return action.kind === "slack" ? action.workspace : `${action.repository} ${action.workflow} (${name})`;
}
