// The stored form of a task. Times are milliseconds since the epoch; GitHub's ids are strings.
// A change here that an older task would not satisfy needs a new format and a migration.
import type { ErrorCode } from "./basics/error-codes.ts";

export const FORMAT = 2;

export interface Task {
  format: typeof FORMAT;
  id: string;
  version: number;
  eventCount: number;
  requestedBy: string;
  requestedAt: number;
  finishedAt: number | null;
  dryRun: boolean;
  round: number;
  /** The last round whose one notification has been claimed. */
  announcedRound: number;
  steps: Step[];
  pullRequest: PullRequestLink | null;
  notify: string[];
  outbox: Notification[];
  idempotency: Idempotency[];
  strays: Stray[];
  lookouts: Lookout[];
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
  action: WorkflowAction | SlackAction;
}

export interface Step extends StepPlan {
  intent: Intent;
  attempts: Attempt[];
}

/** What is meant to happen to a step. `gateSince` is when it reached a closed gate, if it did. */
export type Intent =
  /** Nothing, until someone asks for it by name. */
  | { is: "idle" }
  /** A new attempt is to start as soon as the step's needs and gate allow. */
  | { is: "armed"; gateSince: number | null }
  /** Its latest attempt speaks for it. */
  | { is: "started"; gateSince: number | null }
  /** It ended before it could make the attempt that it was armed for. */
  | { is: "stopped"; ending: Ending };

export interface WorkflowAction {
  /** `check` compares the request with GitHub and starts nothing. */
  kind: "dispatch" | "check";
  target: string | null;
  repository: string;
  /** False when the caller was admitted by the repository's name, which a rename would get round. */
  followsRename: boolean;
  workflow: string;
  ref: string | null;
  inputs: Record<string, string>;
  headSha: string | null;
  resultArtifact: string | null;
}

export interface SlackAction {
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
  /** When the present phase may first be worked on. */
  dueAt: number;
  /** Why a worker could not move the attempt on. */
  heldBy: string | null;
  trouble: Trouble | null;
  /** Counts every dispatch call, so that an answer is tied to its own. */
  calls: number;
  dispatch: Dispatch | null;
  run: Run | null;
  progress: ReportedStatus | null;
  reportDigests: string[];
  results: Results;
  failedJobs: FailedJob[];
  /** What must still be fetched before the verdict goes out. */
  unread: ("explanation" | "result")[];
  /** What went wrong in fetching those, for the task's `errors`. */
  problems: string[];
  warnings: string[];
  /** The Slack write that was about to be made, for a successor to account for. */
  writing: Action | null;
  cancel: CancelState;
  ending: Ending | null;
}

export type CancelState = "no" | "wanted" | "sent" | "force-wanted" | "force-sent";

/** Failed tries since the last that worked. Time in which nobody tried does not count. */
export interface Trouble {
  call: string;
  code: ErrorCode;
  lastAt: number;
  /** How long this call has failed with this code. */
  lastedMs: number;
  patienceMs: number;
  /** How long tries have failed in any way. */
  totalMs: number;
}

/** Exists once a call may have started a run. */
export interface Dispatch {
  route: Route;
  limits: SendLimits;
  firstSentAt: number;
  resolveBy: number;
  pausedUntil: number;
  /** Only the calls that may have started a run. */
  sends: Send[];
  ambiguous: boolean;
}

/** What a run of this attempt must look like. */
export interface Route {
  repository: string;
  repositoryId: string;
  repositoryUrl: string;
  workflowId: string;
  workflowPath: string;
  ref: string;
  carriesId: boolean;
  showsMarker: boolean;
  oneAtATime: boolean;
}

export interface SendLimits {
  callMs: number;
  settleMs: number;
  resolveMs: number;
  maxSends: number;
}

export interface Send {
  call: number;
  startedAt: number;
  /** The call's deadline, until it is answered. */
  endedAt: number;
  /** GitHub's clock minus the sender's. */
  clockOffsetMs: number;
  /** The login that the run would show, if GitHub would say. A later worker may have another. */
  actor: string | null;
  outcome: "calling" | "accepted" | "unknown";
  absentAt: number | null;
}

export type MatchedBy = "dispatch" | "callback" | "marker" | "time_window";

/** A conclusion that GitHub showed on a run which it did not call completed. */
export interface EarlyConclusion {
  conclusion: string;
  since: number;
}

export interface Run {
  id: string;
  matchedBy: MatchedBy;
  knownAt: number;
  status: string | null;
  conclusion: string | null;
  headSha: string | null;
  /** On GitHub's clock. */
  updatedAt: number;
  early: EarlyConclusion | null;
}

export type ReportedStatus = "building" | "deploying" | "succeeded" | "failed" | "timed_out";
export type Action = Record<string, unknown>;

export interface Results {
  message?: string;
  outputs?: Record<string, unknown>;
  actions?: Action[];
  appliedCount?: number;
  errors?: string[];
}

export interface FailedJob {
  name: string;
  url: string | null;
  conclusion: string;
  steps: string[];
  logTail: string[];
  annotations: string[];
  neverStarted: boolean;
}

/** A run of ours that no verdict waits for: a twin, or one that outlived its attempt. */
export interface Stray {
  attemptId: string;
  runId: string;
  knownAt: number;
  /** `held` has ended for now, and runs if someone approves it. */
  state: "watched" | "unwatched" | "held" | "ended";
  cancel: CancelState;
  early: EarlyConclusion | null;
  trouble: Trouble | null;
}

/** A send that is still unaccounted for, although its attempt has moved on. */
export interface Lookout {
  attemptId: string;
  since: number;
  until: number;
  /** Wanted if the task was cancelled after the attempt ended. */
  cancel: CancelState;
}

export interface PullRequestLink {
  repository: string;
  number: number | null;
  branch: string | null;
  base: string | null;
  facts: PullRequestFacts | null;
  /** Further pull requests from the branch, which `base` would have told apart. */
  others: { number: number; base: string | null }[];
  /** Each reviewer's latest word. */
  reviews: Review[];
  /** Set while what is stored needs confirming from GitHub. */
  readWantedAt: number | null;
  trouble: Trouble | null;
  /** What the latest read is waiting for, while its trouble may still pass. */
  heldBy: string | null;
  unreadable: string | null;
  reviewsUnreadable: string | null;
}

export interface PullRequestFacts {
  number: number;
  url: string;
  open: boolean;
  merged: boolean;
  headSha: string;
  /** Null only in a task that format 1 stored, until the next read. */
  base: string | null;
  author: string;
  updatedAt: number;
}

export interface Review {
  id: number;
  reviewer: string;
  state: "approved" | "changes_requested" | "dismissed";
  commitSha: string | null;
  submittedAt: number;
  /** Null until a worker has asked: webhooks do not say. */
  canWrite: boolean | null;
}

export interface Notification {
  id: string;
  type: "task.failed" | "task.completed";
  /** Serialised when claimed, so that every try sends the same bytes. */
  body: string;
  deliveries: Delivery[];
}

export interface Delivery {
  destination: string;
  tries: number;
  dueAt: number;
}
