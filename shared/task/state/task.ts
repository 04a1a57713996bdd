// The stored form of a task. Times are milliseconds since the epoch; GitHub's ids are strings.
// A change here that an older task would not satisfy needs a new format and a migration.
import type { ErrorCode } from "./error-codes.ts";
import type { PullRequestLink } from "./pull-request.ts";
import type {
  Action,
  Dispatch,
  EarlyConclusion,
  FailedJob,
  LateReport,
  ReportedStatus,
  Rerun,
  Results,
  Run,
} from "./run.ts";
import type { FailureStreak } from "./wait.ts";

export const FORMAT = 3;

export interface Task {
  /** How it is stored. An earlier format is converted as it is read, and stored anew at its next change. */
  format: 1 | 2 | typeof FORMAT;
  id: string;
  version: number;
  eventCount: number;
  title: string | null;
  /** Whose it is: the requester's name, and under `isolate_by` the claim's value too. */
  owner: string;
  requester: Requester;
  requestedAt: number;
  finishedAt: number | null;
  dryRun: boolean;
  round: number;
  /** The last round whose one notification has been claimed. */
  announcedRound: number;
  steps: Step[];
  pullRequest: PullRequestLink | null;
  /** The commit on which each step's state is shown. */
  commitStatus?: { repository: string; sha: string };
  notify: string[];
  outbox: Notification[];
  idempotency: Idempotency[];
  strays: Stray[];
  lookouts: Lookout[];
}

/** A value that may be large. A small one stands in place; any other is stored once, by itself. */
export type StoredValue<Value> = { value: Value } | { ref: string };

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

export interface Step extends Omit<StepPlan, "action"> {
  action: WorkflowAction | SlackAction;
  intent: Intent;
  attempts: Attempt[];
  /** What its attempts hold in a concurrency group. A seat outlasts an attempt whose run may go on. */
  seats?: Seat[];
  /** A manual step whose task was cancelled after it was last asked for. */
  isCalledOff?: true;
  /** The round in which it may send a head that `pull-heads.ts` had refused. */
  headForcedInRound?: number;
  posted?: Posted;
  lateReports?: LateReport<StoredValue<Results>>[];
  reruns?: Rerun[];
}

/** How far the step's commit status has got. */
export interface Posted {
  /** Tells the status that was last tried from any other. */
  signature: string;
  tries: number;
  /** Set while a try is owed: after a failure, or to undo a write that may land late. */
  dueAt: number | null;
  problem: string | null;
}

export interface Seat {
  attemptId: string;
  group: string;
  number: number;
  /** A later attempt that follows the holder's run, and now says when that is over. */
  keptFor?: string;
}

/** How a target's steps keep out of each other's way. */
export interface Order {
  group: string;
  limit: number;
  mode: "fifo" | "latest";
  forwardOnly: boolean;
}

/** Where a value comes from. `path` is as the caller wrote it. */
export type Source = { path: string } & (
  | { of: "outputs"; step: string; key: string }
  | { of: "step"; step: string; field: "sha" | "run_id" | "run_url" }
  | { of: "pull_request"; field: "number" | "head_sha" | "merge_sha" }
);

/** What is meant to happen to a step. `gateSince` is when it reached a closed gate, if it did. */
export type Intent =
  /** Nothing, until someone asks for it by name. */
  | { is: "idle" }
  /** A new attempt is to start as soon as the step's needs and gate allow. It `follows` a run, if given one. */
  | { is: "armed"; gateSince: number | null; follows?: string }
  /** Its latest attempt speaks for it. */
  | { is: "started"; gateSince: number | null }
  /** It ended before it could make the attempt that it was armed for. */
  | { is: "stopped"; ending: Ending };

export interface PlannedWorkflow {
  /** `check` compares the request with GitHub and starts nothing. */
  kind: "dispatch" | "check" | "watch";
  target: string | null;
  repository: string;
  /** False when the caller was admitted by the repository's name, which a rename would get round. */
  followsRename: boolean;
  workflow: string;
  ref: string | null;
  inputs: Record<string, string>;
  headSha: string | null;
  resultArtifact: string | null;
  // Each of the rest is absent from a step that does not use it.
  sha?: string;
  shaFrom?: Source;
  /** The input that takes the commit. Without one, the run's own commit must be the step's. */
  shaInput?: string;
  inputsFrom?: Record<string, Source>;
  /** For a watch, and for its dry run. With a `runId`, the workflow is not known. */
  watch?: { event: string; runId: string | null; showsLogs: boolean };
  rollback?: boolean;
  order?: Order;
}

export interface WorkflowAction extends Omit<PlannedWorkflow, "inputs"> {
  inputs: StoredValue<PlannedWorkflow["inputs"]>;
}

export interface SlackAction extends Omit<PlannedSlack, "usergroups"> {
  usergroups: StoredValue<DesiredUsergroup[]>;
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

export type Outcome = "succeeded" | "failed" | "timed_out" | "cancelled";

export interface Failure {
  code: ErrorCode;
  message: string;
}

export interface Ending {
  outcome: Outcome;
  at: number;
  round: number;
  failures: Failure[];
}

export interface Attempt {
  /** The `runwait_id` that the workflow receives. */
  id: string;
  number: number;
  phase: "queued" | "sending" | "searching" | "tracking" | "collecting" | "applying" | "ended";
  queuedAt: number;
  /** When the present phase may first be worked on. */
  dueAt: number;
  /** Why a worker could not move the attempt on. */
  heldBy: string | null;
  /** Set while `heldBy` is its target's doing. */
  wait?: { for: "turn" | "resume"; since: number };
  /** Under `mode: latest`, once it has been compared with those ahead: whether it could replace any. */
  isFit?: boolean;
  /** The pull request's head, if what the attempt sends depends on it. */
  pullHead?: string;
  /** The pull request's head when the attempt was sent. For a gated step, that is the head that opened its gate. */
  headAtStart?: string;
  /** The commit, where the step has one. */
  sha?: string;
  /** The values that its `from` paths had when it was queued. */
  inputs?: StoredValue<Record<string, string>>;
  /** Set if it starts nothing, and follows a run that is already there. */
  follows?: { by: "watch" | "request"; runId: string | null; isHistory?: boolean };
  /** The one run whose guard has been told to go on. */
  grantedTo?: string;
  trouble: FailureStreak | null;
  /** Counts every dispatch call, so that an answer is tied to its own. */
  calls: number;
  dispatch: Dispatch | null;
  run: Run | null;
  progress: ReportedStatus | null;
  reportDigests: string[];
  /** The results' message, which is shown even once a later attempt speaks for the step. */
  message: string | null;
  results: StoredValue<Results>;
  failedJobs: StoredValue<FailedJob[]>;
  /** What must still be fetched before the verdict goes out. */
  unread: ("explanation" | "result")[];
  /** What went wrong in fetching those, for the task's `errors`. */
  problems: string[];
  warnings: string[];
  /** The Slack write that was about to be made, for a successor to account for. */
  writing: StoredValue<Action> | null;
  /** How many writes Slack has confirmed. */
  applied: number;
  /** The job that may write to Slack, and until when. It renews that before each call. */
  applier: { id: string; until: number } | null;
  cancel: CancelState;
  cancelsRefused: number;
  ending: Ending | null;
}

export type CancelState = "no" | "wanted" | "sent" | "force-wanted" | "force-sent";

/** A run of ours that no verdict waits for: a twin, or one that outlived its attempt. */
export interface Stray {
  attemptId: string;
  runId: string;
  knownAt: number;
  /** `held` has ended for now, and runs if someone approves it. */
  state: "watched" | "unwatched" | "held" | "ended";
  cancel: CancelState;
  cancelsRefused: number;
  early: EarlyConclusion | null;
  trouble: FailureStreak | null;
}

/** A send that is still unaccounted for, although its attempt has moved on. */
export interface Lookout {
  attemptId: string;
  since: number;
  until: number;
  /** Wanted if the task was cancelled after the attempt ended. */
  cancel: CancelState;
}

export interface Notification {
  id: string;
  type: "task.failed" | "task.completed";
  /** The task as it was when this was claimed, or the finished body if format 1 claimed it. */
  content: StoredValue<Snapshot | string>;
  /** The refs within the snapshot, whose values must outlive any change to the task. */
  keeps: string[];
  deliveries: Delivery[];
}

/** What can still change of a task. An ended attempt cannot, so it is only counted. */
export interface Snapshot extends Pick<
  Task,
  "version" | "finishedAt" | "round" | "pullRequest" | "strays" | "lookouts"
> {
  at: number;
  steps: { intent: Intent; ended: number; live: Attempt | null }[];
}

export interface Delivery {
  destination: string;
  tries: number;
  dueAt: number;
}

/** What a target last deployed. It is stored by itself, and outlives its task. */
export interface Success {
  target: string;
  taskId: string;
  repository: string;
  sha: string | null;
  inputs: Record<string, string>;
  requester: Requester;
  runUrl: string | null;
  at: number;
}
