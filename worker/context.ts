import type { Runtime } from "#shared/runtime";
import type { GitHub } from "./github/client/github.ts";
import type { Dispatcher } from "./github/workflows/dispatcher.ts";
import type { Notifier } from "./notify/notifier.ts";
import type { SlackWorkspace } from "./slack/workspace.ts";

export interface Services extends Runtime {
  github: GitHub;
  dispatcher: Dispatcher;
  notifier: Notifier;
  slack: Map<string, SlackWorkspace>;
  /** Aborted when the worker is told to stop. */
  stopping: AbortSignal;
}

export interface JobContext extends Services {
  /** How often this job has already been run and put off. */
  earlierTries: number;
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

export function again(afterMs: number, because: string): JobResult {
  return { againAt: Date.now() + afterMs, because };
}

/** On the interval's own beat, so that jobs which ask the same question can share one request. */
export function againOnBeat(intervalMs: number, because: string): JobResult {
  return { againAt: (Math.floor(Date.now() / intervalMs) + 1) * intervalMs, because };
}
