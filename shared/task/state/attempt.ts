// An attempt is one try at a step. Once it has ended it never changes, so whatever outlives it is in the step's runs.
import type { Failure } from "./error-codes.ts";
import type { FailureStreak } from "./failed-calls.ts";
import type { Action, CancelKind, ReportedStatus, Results } from "./run.ts";
import type { Inputs, StoredValue } from "./values.ts";
import type { Wait } from "./waits.ts";

export type Attempt = DispatchAttempt | FollowAttempt | CheckAttempt | SlackAttempt;
export type RunAttempt = DispatchAttempt | FollowAttempt;

export interface AttemptBase {
  /** The `runwait_id` that the workflow receives. */
  id: string;
  number: number;
  phase: "queued" | "sending" | "searching" | "tracking" | "collecting" | "applying" | "ended";
  queuedAt: number;
  /** When a worker may next work on it. */
  dueAt: number;
  /** Part of its job's key, so that each wake-up replaces a job that is sleeping. */
  wakeUps: number;
  /** The step shows the last. A wait with a timeout stays in front of a brief one, so that its clock keeps running. */
  waits: Wait[];
  failureStreak: FailureStreak | null;
  cancel: CancelKind | null;
  sha?: string;
  /** The values that its `from` paths had when it was queued. */
  inputs?: StoredValue<Inputs>;
  /** The pull request's head, if what the attempt sends depends on it. */
  pullHead?: string;
  /** The pull request's head when the attempt was sent. For a gated step, that is the head that opened its gate. */
  headAtStart?: string;
  results: StoredValue<Results>;
  /** A copy of the results' message, so that it can be shown without loading them. */
  message: string | null;
  warnings: string[];
  ending: Ending | null;
}

/** What an attempt has learned from the run that it follows. Its verdict rests on this. */
interface RunEvidence {
  run: FollowedStart | null;
  progress: ReportedStatus | null;
  failedJobs: StoredValue<FailedJob[]>;
  /** What must still be fetched before the verdict is given. */
  unread: ("explanation" | "result")[];
  /** What went wrong in fetching those, for the task's `errors`. */
  problems: string[];
}

/** Starts a workflow, finds its run, and follows that run's first start. */
export interface DispatchAttempt extends AttemptBase, RunEvidence {
  kind: "dispatch";
  /** Set once a call may have started a run. */
  dispatch: Dispatch | null;
  /** Numbers every dispatch call, so that an answer is matched to its call. */
  calls: number;
  reportDigests: string[];
  /** The one run whose guard has been told to continue. */
  grantedTo?: string;
  /** Set under `mode: latest` once it has been compared with the attempts ahead: whether it may replace any. */
  isFit?: boolean;
}

/** Starts nothing, and follows the latest start of an existing run: a watch, or a retry with `run_id`. */
export interface FollowAttempt extends AttemptBase, RunEvidence {
  kind: "follow";
  by: "watch" | "request";
  /** Null for a watch that finds its run by commit. */
  runId: string | null;
  /** Set once a worker has begun to look for the run. */
  search: {
    workflow: WorkflowLocation;
    since: number;
    settleMs: number;
    defaultBranch?: string;
    /** The commit's runs that a watch has heard of and has not followed. GitHub may not list them yet. */
    candidateIds?: string[];
  } | null;
  /** Why the run that a watch chose may be the wrong one. */
  choiceWarning?: string;
  /** The run ended before its target's last success, and must not replace that. */
  isHistory?: boolean;
  dispatch?: never;
}

/** A dry run that compares the request with GitHub. */
export interface CheckAttempt extends AttemptBase {
  kind: "check";
  run?: never;
  dispatch?: never;
}

export interface SlackAttempt extends AttemptBase {
  kind: "slack";
  /** The write that was about to be made, so that the next job can account for it after a crash. */
  writing: StoredValue<Action> | null;
  /** How many writes Slack has confirmed. */
  applied: number;
  /** The job that may write to Slack, and until when. It renews this lease before each call. */
  applier: { id: string; until: number } | null;
  run?: never;
  dispatch?: never;
}

export type Outcome = "succeeded" | "failed" | "timed_out" | "cancelled";

export interface Ending {
  outcome: Outcome;
  at: number;
  round: number;
  failures: Failure[];
}

export interface Dispatch {
  route: Route;
  limits: SendLimits;
  firstSentAt: number;
  /** The deadline for finding the run. Time in which we may not call GitHub, up to `pausedUntil`, is added to it. */
  resolveBy: number;
  pausedUntil: number;
  /** Only the calls that may have started a run. */
  sends: Send[];
  ambiguous: boolean;
}

export interface WorkflowLocation {
  repository: string;
  repositoryId: string;
  repositoryUrl: string;
  workflowId: string;
}

/** Where a dispatch went, and how its run can be recognised. */
export interface Route extends WorkflowLocation {
  workflowPath: string;
  ref: string;
  carriesId: boolean;
  showsMarker: boolean;
  oneAtATime: boolean;
}

export type SendLimits = Record<"callMs" | "settleMs" | "resolveMs" | "maxSends", number>;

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
  /** When a listing showed that this send had started no run. */
  absentAt: number | null;
}

export type MatchedBy = "dispatch" | "callback" | "marker" | "time_window" | "watch" | "request";

/** One start of one of the step's runs, as the attempt last saw it. */
export interface FollowedStart {
  id: string;
  /** GitHub's `run_attempt`. */
  start: number;
  matchedBy: MatchedBy;
  startedAt: number | null;
  status: string | null;
  conclusion: string | null;
  headSha: string | null;
  /** On GitHub's clock. */
  updatedAt: number;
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
