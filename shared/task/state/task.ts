// The stored form of a task. Times are milliseconds since the epoch, and GitHub's ids are strings.
// After a release, a change in this folder that an older task would not satisfy needs a new format and a migration.
import type { Attempt, Ending } from "./attempt.ts";
import type { PullRequestLink } from "./pull-request.ts";
import type { Run } from "./run.ts";
import type { Inputs, StoredValue } from "./values.ts";

export const FORMAT = 3;

export interface Task {
  /** The format that it is stored in. An earlier one is converted when read, and replaced at the next change. */
  format: 1 | 2 | typeof FORMAT;
  id: string;
  version: number;
  eventCount: number;
  title: string | null;
  /** Who may see it: the requester's name and, under `isolate_by`, the claim's value. */
  owner: string;
  requester: Requester;
  requestedAt: number;
  finishedAt: number | null;
  dryRun: boolean;
  round: number;
  /** The last round whose notification has been queued. */
  announcedRound: number;
  steps: Step[];
  pullRequest: PullRequestLink | null;
  /** The commit on which each step's state is shown. */
  commitStatus?: { repository: string; sha: string; name?: string };
  notify: string[];
  outbox: Notification[];
  idempotency: Idempotency[];
}

export interface Requester {
  /** The policy's rule that admitted the request. The rest comes from an identity token. */
  name: string;
  repository: string | null;
  ref: string | null;
  actor: string | null;
  jobUrl: string | null;
  /** A schedule's slot. */
  scheduledFor?: number;
}

export interface Idempotency {
  /** A digest of the caller's name and key. */
  key: string;
  fingerprint: string;
}

export interface StepPlan {
  name: string;
  needs: string[];
  when: "auto" | "approved" | "merged" | "manual";
  timeoutMs: number;
  action: PlannedWorkflow | PlannedSlack;
}

export interface Step<Kind = WorkflowAction | SlackAction> extends Omit<StepPlan, "action"> {
  action: Kind;
  intent: Intent;
  attempts: Attempt[];
  runs: Run[];
  /** What its attempts hold in a concurrency group. An attempt keeps its seat for as long as its run may be going. */
  seats?: Seat[];
  /** Set on a manual step whose task was cancelled after the step was last asked for. */
  isCalledOff?: true;
  /** The round in which it may send a head that `pull-request/heads.ts` had refused. */
  headForcedInRound?: number;
  posted?: PostedStatus;
  /** Another task, which seems to be a different check, has the same commit and context. */
  sharesStatus?: true;
}

/** What should happen to a step. `readyAt` is when it had its needs and found its gate closed, if it did. */
export type Intent =
  /** Nothing, until someone asks for it by name. */
  | { is: "idle" }
  /** A new attempt starts as soon as the step's needs and gate allow. It `follows` a run, if a retry named one. */
  | { is: "requested"; readyAt: number | null; follows?: string }
  /** The step is in the state of its latest attempt. */
  | { is: "started"; readyAt: number | null }
  /** It ended before the requested attempt could start. */
  | { is: "stopped"; ending: Ending };

export interface Seat {
  attemptId: string;
  group: string;
  number: number;
}

/** How a target's steps take turns. */
export interface Order {
  group: string;
  limit: number;
  mode: "fifo" | "latest";
  forwardOnly: boolean;
}

export interface PostedStatus {
  /** Identifies the commit status that was last tried. */
  signature: string;
  tries: number;
  /** When to try again: after a failure, or to overwrite an earlier write that may arrive late. */
  dueAt: number | null;
  problem: string | null;
}

/** Where a value comes from. `path` is as the caller wrote it. */
export type Source = { path: string } & (
  | { of: "outputs"; step: string; key: string }
  | { of: "step"; step: string; field: "sha" | "run_id" | "run_url" }
  | { of: "pull_request"; field: "number" | "head_sha" | "merge_sha" }
);

export interface PlannedWorkflow {
  /** `check` compares the request with GitHub and starts nothing. */
  kind: "dispatch" | "check" | "watch";
  target: string | null;
  repository: string;
  /** False when the caller was admitted by the repository's name, which a rename would bypass. */
  followsRename: boolean;
  workflow: string;
  ref: string | null;
  inputs: Record<string, string>;
  headSha: string | null;
  resultArtifact: string | null;
  sha?: string;
  shaFrom?: Source;
  /** The input that takes the commit. Without one, the run itself must be on the step's commit. */
  shaInput?: string;
  inputsFrom?: Record<string, Source>;
  /** For a watch, and for its dry run. With a `runId`, the workflow is not known. */
  watch?: { event: string; runId: string | null; showsLogs: boolean; ref?: string; askingRunId?: string };
  rollback?: boolean;
  order?: Order;
}

export interface PlannedSlack {
  kind: "slack";
  workspace: string;
  usergroups: DesiredUsergroup[];
}

export interface DesiredUsergroup {
  handle: string;
  description?: string;
  users?: string[];
  channels?: string[];
}

export type WorkflowAction = Omit<PlannedWorkflow, "inputs"> & { inputs: StoredValue<Inputs> };
export type SlackAction = Omit<PlannedSlack, "usergroups"> & { usergroups: StoredValue<DesiredUsergroup[]> };

export interface Notification {
  id: string;
  type: "task.failed" | "task.completed";
  /** The task as it was when this was queued, or the finished body if format 1 queued it. */
  content: StoredValue<Snapshot | string>;
  /** The refs within the snapshot. Their values must be kept, however the task changes. */
  keeps: string[];
  deliveries: { destination: string; tries: number; dueAt: number }[];
}

/** The parts of a task that can still change. An ended attempt cannot, so those are only counted. */
export interface Snapshot extends Pick<Task, "version" | "finishedAt" | "round" | "pullRequest"> {
  at: number;
  steps: { intent: Intent; ended: number; live: Attempt | null; runs: Run[] }[];
}

/** What a target last deployed. It is stored by itself, and outlives its task. */
export interface Success {
  target: string;
  taskId: string;
  repository: string;
  sha: string | null;
  inputs: Inputs;
  requester: Requester;
  runUrl: string | null;
  at: number;
}
