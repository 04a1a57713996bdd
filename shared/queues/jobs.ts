import type { JobsOptions } from "bullmq";
import type { ErrorCode } from "../task/state/error-codes.ts";
import { currentWait } from "../task/state/lookups.ts";
import type { PlannedWorkflow, Step, Task } from "../task/state/task.ts";
import { sentenceFor, WAITS } from "../task/state/waits.ts";
import { endingOf } from "../task/steps/standing.ts";
import type { Work } from "../task/work.ts";
import { bandStart } from "./priorities.ts";
import { RANK, shareOf } from "./shares.ts";

export const QUEUE_NAMES = ["dispatch", "resolve", "reconcile", "notify", "integrations"] as const;
export type QueueName = (typeof QUEUE_NAMES)[number];

/** Ids only. What to do, and whether it still needs doing, is read from the task. */
export type JobData = Reminder & {
  notes?: JobNotes;
  /** Why it was put off, for Bull Board. */
  waiting?: string;
};

type Reminder =
  | {
      kind: "work";
      taskId: string;
      key: string;
    } /** `requester` is that of the first run, and is missing from an earlier release's job. */
  | { kind: "track"; repository: string; requester?: string }
  | { kind: "sync"; taskId: string; requestId: string; repair: boolean }
  | ReadRequest
  | FailedStep
  | { kind: "sweep" };

/** A job that does nothing but fail, so that the step is under Failed on Bull Board. */
export interface FailedStep {
  kind: "failed-step";
  taskId: string;
  step: string;
  round: number;
  code: ErrorCode;
}

/** A read that a caller asked for, and that no task depends on. `name` is where its answer goes. */
export type ReadRequest =
  | { kind: "describe"; target: string }
  | { kind: "jobs"; name: string; requester: string; repository: string; runId: string; attempt: number }
  | { kind: "inputs"; name: string; requester: string; address: WorkflowAddress };

export type WorkflowAddress = Pick<PlannedWorkflow, "repository" | "workflow" | "ref" | "followsRename">;

/** What following one repository has cost so far. */
export interface PollState {
  listing: boolean;
  /** Counted calls that listings have cost beyond what reading by id would have. */
  waste: number;
  /** No listing is read before this. */
  listAt: number;
  listingFailed: boolean;
  /** Runs are read by id in rotation. This is the id of the last one that was read. */
  cursor: number;
}

/** What a job that was put off keeps for its next run. Losing it costs only calls. */
export interface JobNotes {
  failedTries?: number;
  /** When a watch last looked for its run, and last looked everywhere. */
  soughtAt?: number;
  thoroughAt?: number;
  /** Why its run may never come: what the commit's other runs show, and what the workflow's file does. */
  hint?: string;
  obstacles?: string[];
  ledger?: PollState;
  /** When all of a repository's runs are next read. Until then, only the new ones are. */
  fullRoundAt?: number;
  /** A notification's place in its receiver's line, and since when the receiver has been answering 429. */
  sendAt?: number;
  throttledSince?: number;
  /** The time that it was given for its next poll, and what its last one cost. */
  booking?: { at: number; credential: string; requests: number; counted: number };
}

export interface JobSpec {
  queue: QueueName;
  name: string;
  data: JobData;
  opts: JobsOptions;
  /** Set if the job is due now. It is then queued in rotation with other requesters' jobs. */
  requester?: string;
}

export const HISTORY = {
  removeOnComplete: { count: 200 },
  removeOnFail: { count: 500 },
  keepLogs: 50,
  stackTraceLimit: 1,
} as const satisfies JobsOptions;

/** The time until a new run is first read, in poll intervals. */
export const FIRST_READ = 0.8;

const QUEUE_OF = {
  dispatch: "dispatch",
  check: "resolve",
  resolve: "resolve",
  "find-late-run": "resolve",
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
  const wait = work.kind === "dispatch" && currentWait(work.attempt);
  const priority = bandStart(rank, Boolean(wait && WAITS[wait.kind].wokenBy === "queue"));
  if (work.kind === "track") {
    const { repository } = work;
    return {
      queue: "reconcile",
      name: `track ${repository}`,
      data: { kind: "track", repository, requester, waiting: "The runs are too new to have news." },
      // One job follows all of a repository's runs. A run that arrives just as it ends starts another.
      opts: {
        priority,
        delay: FIRST_READ * pollMs,
        deduplication: { id: `track/${repository}`, keepLastIfActive: true },
      },
    };
  }
  const delay = Math.max(0, work.at - now);
  // A second send skips the queue. Behind a backlog, its evidence that no run exists would expire every time.
  const isResend = work.kind === "dispatch" && work.attempt.dispatch !== null;
  return {
    queue: QUEUE_OF[work.kind],
    name: `${work.kind} ${labelOf(task, work)}`,
    data: { kind: "work", taskId: task.id, key: work.key, waiting: reasonToWait(work, delay) },
    opts: { delay, deduplication: { id: work.key }, ...(isResend ? { lifo: true } : { priority }) },
    ...(delay === 0 && !isResend && { requester }),
  };
}

function reasonToWait(work: Work, delay: number): string | undefined {
  const wait = "attempt" in work && currentWait(work.attempt);
  if (wait) return `Waiting for ${sentenceFor(wait)}.`;
  if (delay === 0) return undefined;
  return work.kind === "expire" ? "Waiting for the step's deadline." : "Waiting for its next try.";
}

/** One for each step that has failed or timed out in a change. A cancel that was asked for is no failure. */
export function jobsForFailures(before: Task | undefined, task: Task): JobSpec[] {
  return task.steps.flatMap((step, position) => {
    const ending = step === before?.steps[position] ? null : endingOf(step);
    const code = ending?.failures[0]?.code;
    if (!code || code === "cancelled" || code === "superseded" || ending.round !== task.round) return [];
    const earlier = before?.steps[position];
    if (earlier && endingOf(earlier)?.round === ending.round) return [];

    const data = { kind: "failed-step", taskId: task.id, step: step.name, round: task.round, code } as const;
    return {
      queue: "reconcile",
      name: `failed step ${labelOfStep(step)}`,
      data,
      opts: { priority: bandStart(RANK.spare, false), deduplication: { id: Object.values(data).join("/") } },
    };
  });
}

function labelOf(task: Task, work: Work): string {
  if (work.kind === "notify") return work.destination;
  if (work.kind !== "pull-request") return labelOfStep(work.step);
  const link = task.pullRequest;
  return `${link?.repository ?? ""} ${link?.number ? `#${link.number}` : (link?.branch ?? "(not yet linked)")}`;
}

const labelOfStep = ({ action, name }: Step): string =>
  action.kind === "slack" ? action.workspace : `${action.repository} ${action.workflow} (${name})`;
