import type { Attempt, FailedJob, MatchedBy, Route, SendLimits, WorkflowLocation } from "../state/attempt.ts";
import type { Failure } from "../state/error-codes.ts";
import type { FailedCall } from "../state/failed-calls.ts";
import type { PullRequestFacts, Review } from "../state/pull-request.ts";
import type { Action, ReportedStatus, Results } from "../state/run.ts";
import type { Idempotency, Order } from "../state/task.ts";
import type { WaitReason } from "../state/waits.ts";

/** A run as a webhook or a read showed it. */
export interface RunSnapshot {
  id: string;
  runAttempt: number;
  repositoryId: string;
  workflowId: string;
  event: string;
  branch: string | null;
  actor: string | null;
  title: string;
  status: string;
  conclusion: string | null;
  headSha: string;
  createdAt: number;
  /** Missing from an event that an earlier release kept for a run whose owner was not known yet. */
  startedAt?: number;
  updatedAt: number;
}

export interface PullRequestSnapshot extends Omit<PullRequestFacts, "ownBranch"> {
  repository: string;
  branch: string;
  title: string;
  fromFork: boolean;
  closedAt: number | null;
}

export type DispatchAnswer =
  | { kind: "accepted"; runId: string | null }
  /** GitHub said no, or could not be connected to. */
  | { kind: "refused"; failedCall: FailedCall }
  | { kind: "unknown"; reason: string }
  /** Certainly started nothing, and worth another try. */
  | { kind: "not-sent"; reason: WaitReason; retryAt: number };

export interface Report {
  digest: string;
  status: ReportedStatus | null;
  runId: string | null;
  /** Above 1 in a re-run. */
  runAttempt?: number;
  results: Results;
  warning?: string;
}

export interface Explanation {
  failedJobs: FailedJob[];
  problems: string[];
  warnings: string[];
}

export type ArtifactReading =
  | ({
      kind: "read";
      problems: string[];
      warnings: string[];
      /** The attempt that made it, if the re-run that is followed has none of its own listed. */
      earlierAttempt?: number;
    } & Pick<Report, "status" | "results">)
  | { kind: "missing" }
  /** A re-run has removed or replaced what our attempt uploaded. */
  | { kind: "replaced" };

export type DeliveryResult =
  | { kind: "delivered" }
  | { kind: "gone"; reason: string }
  | { kind: "failed"; reason: string; retryAfterMs: number | null; isThrottled?: boolean };

export type StatusResult =
  /** With `againAt`, an earlier write may yet land on top of this one. */
  | { kind: "posted" | "outranked"; againAt: number | null }
  | { kind: "failed"; reason: string; isRefusal: boolean; notBefore?: number };

interface DispatchFacts {
  "turn-taken": { seat: number };
  compared: { isFit: boolean };
  superseded: { byTaskId: string };
  /** A withdrawn attempt's successor has the same id, so `queuedAt` says which of them was checked. */
  sending: {
    queuedAt: number;
    route: Route;
    limits: SendLimits;
    clockOffsetMs: number;
    actor: string | null;
    sha?: string;
    warnings?: string[];
  };
  "dispatch-answered": { call: number; answer: DispatchAnswer };
  "absence-shown": { call: number; listedAt: number };
  "ambiguity-seen": object;
  "run-found": { run: RunSnapshot; matchedBy: Extract<MatchedBy, "marker" | "time_window"> };
  /** A run whose report was refused, because the attempt has another. */
  "twin-reported": { runId: string; report?: Report };
  /** With `isSeatTaken`, a later dispatch has its workflow's turn by now. */
  "inference-withdrawn": { runId: string; isSeatTaken?: boolean };
  reported: { report: Report };
  /** A run's guard asks whether it may continue. `shas` are the commits that the run and its token say it is on. */
  claimed: { runId: string; shas: string[] };
}

interface AttemptFacts extends DispatchFacts {
  /** A null reason ends the wait. With `until`, GitHub may not be called before then. */
  waiting: { reason: WaitReason | null; until?: number };
  woken: object;
  "call-failed": { phase: Attempt["phase"]; failedCall: FailedCall };
  "turn-released": object;
  /** For an attempt that starts nothing: where the worker looked, and the run if it was there. */
  "run-sought": {
    workflow: WorkflowLocation;
    settleMs: number;
    run: RunSnapshot | null;
    defaultBranch?: string;
    candidateIds?: string[];
    /** Why the run may never come, or is not followed yet. */
    hint?: string;
    /** Why the run may be the wrong one. */
    warning?: string;
    isHistory?: boolean;
  };
  /** A webhook's run, which may be the one that a watch is waiting for. */
  "run-offered": { run: RunSnapshot };
  "run-seen": { run: RunSnapshot };
  "run-vanished": { runId: string };
  "cancel-answered": { runId: string; force: boolean; isAccepted: boolean };
  "details-collected": { runId: string; explanation: Explanation | null; artifact: ArtifactReading | null };
  /** Takes or renews the right to write to Slack. Null gives it back. */
  "apply-leased": { applier: string; until: number | null };
  "apply-progressed": { applier: string; applied: Action | null; writing: Action | null };
  /** With `doubt`, some of the failures rest on a refusal that may pass. */
  concluded: {
    results: Results;
    failures: Failure[];
    warnings?: string[];
    applier?: string;
    interrupted?: boolean;
    doubt?: FailedCall | null;
  };
}

interface TaskFacts {
  "time-passed": { step: string };
  cancel: { force: boolean };
  retry: {
    steps: string[] | null;
    force: boolean;
    withDependents?: boolean;
    /** The run that the one step is to follow, instead of starting another. */
    runId?: string;
    idempotency: Idempotency | null;
    /** What the policy now says of each target's order, for the steps that start again. */
    orders?: ReadonlyMap<string, Order | undefined>;
  };
  "pull-request-heard": { pull: PullRequestSnapshot; review: Review | null };
  /** A read that is needed must wait for a rate limit. */
  "pull-request-delayed": { reason: WaitReason };
  "pull-request-read": {
    /** The request for a read that this one answers. */
    wantedAt: number | null;
    /** What was stored when the read began. */
    known: PullRequestFacts | null;
    pull: PullRequestSnapshot | null;
    /** Every pull request from the task's branch, where the task names no base. */
    fromBranch: PullRequestSnapshot[];
    /** Each reviewer's latest review. */
    reviews: Review[];
    /** The ids of the other reviews that were listed: earlier ones, and those of deleted accounts. */
    otherReviewIds?: number[];
    /** `access` is a 404 for someone who asks for changes. If it proves permanent, `reviews` count as given. */
    failed: { call: "pull" | "reviews" | "access"; failedCall: FailedCall } | null;
  };
  "status-tried": { step: string; signature: string; tries: number; result: StatusResult };
  "status-shared": { step: string };
  "delivery-tried": { id: string; destination: string; tries: number; result: DeliveryResult };
}

type Tagged<Facts, Common> = { [Type in keyof Facts]: { type: Type } & Common & Facts[Type] }[keyof Facts];

export type DispatchFact = Tagged<DispatchFacts, { attemptId: string }>;
export type AttemptFact = Tagged<AttemptFacts, { attemptId: string }>;
export type Fact = AttemptFact | Tagged<TaskFacts, object>;
export type FactOf<Type extends Fact["type"]> = Extract<Fact, { type: Type }>;
