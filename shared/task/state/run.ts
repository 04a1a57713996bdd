// The stored form of a dispatch, its run and its results. It is part of the format that `../types.ts` names.

/** Exists once a call may have started a run. An attempt that only follows a run has one with no sends. */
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

export type MatchedBy = "dispatch" | "callback" | "marker" | "time_window" | "watch" | "request";

/** A conclusion that GitHub showed on a run which it did not call completed. */
export interface EarlyConclusion {
  conclusion: string;
  since: number;
}

export interface Run {
  id: string;
  matchedBy: MatchedBy;
  /** GitHub's `run_attempt`, for a run that we did not start. Of our own we follow the first. */
  attempt?: number;
  knownAt: number;
  startedAt: number | null;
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
  /** The JSON of each output with a number that JavaScript would respell, such as 1.10. */
  spelled?: Record<string, string>;
  /** The outputs as they were before an artifact added to them. */
  reported?: Pick<Results, "outputs" | "spelled">;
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

/** The latest attempt of one of the step's runs that someone has re-run, or approved, on GitHub. */
export interface Rerun {
  runId: string;
  runAttempt: number;
  headSha: string;
  /** Null until it is over. */
  conclusion: string | null;
}

/** What one attempt of a run has reported while none of ours followed it. */
export interface LateReport<Kept> {
  runId: string;
  runAttempt: number;
  failure: "failed" | "timed_out" | null;
  results: Kept;
}
