import type { JobNotes } from "#shared/queues/jobs";
import type { Runtime } from "#shared/runtime";
import type { Explanation } from "#shared/task/changes/facts";
import type { GitHub, Meter } from "./github/client/github.ts";
import type { Memo } from "./github/client/memo.ts";
import type { Reader } from "./github/client/read-budget.ts";
import type { Dispatcher } from "./github/workflows/dispatcher.ts";
import type { Notifier } from "./notify/notifier.ts";
import type { JobPool } from "./shares/job-pool.ts";
import type { SlackWorkspace } from "./slack/workspace.ts";

export interface Services extends Runtime {
  github: GitHub;
  dispatcher: Dispatcher;
  /** Explanations of failed runs. All the tasks that watch one run share a single read. */
  explanations: Memo<Explanation>;
  notifier: Notifier;
  slack: Map<string, SlackWorkspace>;
  /** Aborted when the worker is told to stop. */
  stopping: AbortSignal;
}

export interface JobContext extends Services {
  pool: JobPool;
  meter: Meter;
  /** Stored with the job if it is put off. */
  notes: JobNotes;
  /** Adds a line to the job's log on Bull Board. */
  note(line: string): void;
}

/** How a job ends. Bull Board shows the message. */
export type JobResult = { message: string } & (
  | { kind: "done" }
  | { kind: "failed" }
  | { kind: "again"; at: number }
  /** Holds the job's whole queue, which keeps its order. */
  | { kind: "throttle"; ms: number }
);

export const done = (message: string): JobResult => ({ kind: "done", message });
export const failed = (message: string): JobResult => ({ kind: "failed", message });
export const againAt = (at: number, message: string): JobResult => ({ kind: "again", at, message });
export const again = (afterMs: number, message: string): JobResult => againAt(Date.now() + afterMs, message);
export const throttle = (ms: number, message: string): JobResult => ({ kind: "throttle", ms, message });

/** For a job that has read something which changed before it could act on it. */
export const againAtOnce = (message: string): JobResult => againAt(0, message);

/** At a multiple of the interval, so that jobs which ask GitHub the same question can share one request. */
export function againOnBeat(intervalMs: number, message: string): JobResult {
  return againAt((Math.floor(Date.now() / intervalMs) + 1) * intervalMs, message);
}

export const chargedTo = (job: JobContext, reader: Reader): JobContext => ({
  ...job,
  github: job.github.for(reader),
});

/** Counts a try that failed, and returns how many had failed before it. */
export function countFailedTry({ notes }: JobContext): number {
  const { failedTries = 0 } = notes;
  notes.failedTries = failedTries + 1;
  return failedTries;
}
