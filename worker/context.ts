import type { JobNotes } from "#shared/queues/jobs";
import type { Runtime } from "#shared/runtime";
import type { Explanation } from "#shared/task/changes/facts";
import type { GitHub, Meter } from "./github/client/github.ts";
import type { Memo } from "./github/client/memo.ts";
import type { Dispatcher } from "./github/workflows/dispatcher.ts";
import type { Notifier } from "./notify/notifier.ts";
import type { JobPool } from "./shares/job-pool.ts";
import type { SlackWorkspace } from "./slack/workspace.ts";

export interface Services extends Runtime {
  github: GitHub;
  dispatcher: Dispatcher;
  /** Why a watched run failed, which all who watch it want to know at once. */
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

/** How a job ends. Each form carries the sentence that Bull Board shows. */
export type JobResult =
  | { done: string }
  | { failed: string }
  | { againAt: number; because: string }
  /** Holds the job's whole queue, which keeps its order. */
  | { throttleMs: number; because: string };

/** Counts a try that failed, and says how many did before it. */
export function countFailedTry({ notes }: JobContext): number {
  const { failedTries = 0 } = notes;
  notes.failedTries = failedTries + 1;
  return failedTries;
}

export function again(afterMs: number, because: string): JobResult {
  return { againAt: Date.now() + afterMs, because };
}

/** On the interval's own beat, so that jobs which ask the same question can share one request. */
export function againOnBeat(intervalMs: number, because: string): JobResult {
  return { againAt: (Math.floor(Date.now() / intervalMs) + 1) * intervalMs, because };
}
