import type { JobsOptions } from "bullmq";
import { WRITE_LIMIT } from "../task/attempt/holds.ts";
import type { PlannedWorkflow, Task } from "../task/types.ts";
import type { Work } from "../task/work.ts";
import { bandStart } from "./priorities.ts";
import { shareOf } from "./shares.ts";

export const QUEUE_NAMES = ["dispatch", "resolve", "reconcile", "notify", "integrations"] as const;
export type QueueName = (typeof QUEUE_NAMES)[number];

/** Ids only. What to do, and whether it still needs doing, is read from the task. */
export type JobData = Reminder & { notes?: JobNotes };

type Reminder =
  | {
      kind: "work";
      taskId: string;
      key: string;
    } /** `requester` is that of the first run, and is missing from an earlier release's job. */
  | { kind: "track"; repository: string; requester?: string }
  | { kind: "sync"; taskId: string; requestId: string; repair: boolean }
  | PromptedRead
  | { kind: "sweep" };

/** A read for someone who is looking on. `name` is where its answer goes. */
export type PromptedRead =
  | { kind: "describe"; target: string }
  | { kind: "jobs"; name: string; requester: string; repository: string; runId: string; attempt: number }
  | { kind: "inputs"; name: string; requester: string; address: WorkflowAddress };

export type WorkflowAddress = Pick<PlannedWorkflow, "repository" | "workflow" | "ref" | "followsRename">;

/** What following one repository has cost so far. */
export interface Ledger {
  listing: boolean;
  /** Counted calls that listings have cost beyond what reading by id would have. */
  waste: number;
  /** No listing is read before this. */
  listAt: number;
  listingFailed: boolean;
  /** Reads by id go round. This is the last run that had its turn. */
  cursor: number;
}

/** What a job that was put off keeps for its next run. Losing it costs only calls. */
export interface JobNotes {
  failedTries?: number;
  /** When a watch last looked for its run, and last looked everywhere. */
  soughtAt?: number;
  thoroughAt?: number;
  /** What it has seen that speaks against its run ever coming. */
  hint?: string;
  ledger?: Ledger;
  /** The time that it was given for its next poll, and what its last one cost. */
  booking?: { at: number; credential: string; requests: number; counted: number };
}

export interface JobSpec {
  queue: QueueName;
  name: string;
  data: JobData;
  opts: JobsOptions;
  /** Set if the job is due now, and so takes its turn with other requesters'. */
  requester?: string;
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
  watch: "resolve",
  track: "reconcile",
  status: "reconcile",
  cancel: "reconcile",
  "force-cancel": "reconcile",
  collect: "reconcile",
  expire: "reconcile",
  "pull-request": "reconcile",
  notify: "notify",
  slack: "integrations",
} as const satisfies Record<Work["kind"], QueueName>;

export const queueFor = (kind: Work["kind"]): QueueName => QUEUE_OF[kind];

// De-duplication ids, unlike job ids, are let go when a job ends, so history never blocks new work.
export function jobFor(task: Task, work: Work, now: number, pollMs: number): JobSpec {
  const { rank, requester } = shareOf(task, work);
  const priority = bandStart(rank, work.kind === "dispatch" && work.attempt.heldBy === WRITE_LIMIT);
  if (work.kind === "track") {
    const { repository } = work;
    return {
      queue: "reconcile",
      name: `track ${repository}`,
      data: { kind: "track", repository, requester },
      // One job follows all of a repository's runs. A run that arrives just as it ends starts another.
      opts: { priority, delay: pollMs, deduplication: { id: `track/${repository}`, keepLastIfActive: true } },
    };
  }
  const delay = Math.max(0, work.at - now);
  // A second send goes first: behind a backlog, its evidence would go stale every time.
  const isResend = work.kind === "dispatch" && work.attempt.dispatch !== null;
  return {
    queue: QUEUE_OF[work.kind],
    name: `${work.kind} ${labelOf(task, work)}`,
    data: { kind: "work", taskId: task.id, key: work.key },
    opts: { delay, deduplication: { id: work.key }, ...(isResend ? { lifo: true } : { priority }) },
    ...(delay === 0 && !isResend && { requester }),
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
