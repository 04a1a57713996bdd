import type { PullRequestFacts, Review } from "../state/pull-request.ts";
import type {
  Action,
  FailedJob,
  MatchedBy,
  ReportedStatus,
  Results,
  Route,
  SendLimits,
} from "../state/run.ts";
import type { Attempt, Failure, Idempotency, Order } from "../state/task.ts";
import type { FailedCall } from "../waits/failed-calls.ts";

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
  /** Missing from early news that a process of an earlier release kept. */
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
  | { kind: "not-sent"; reason: string; retryAt: number };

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
  | { kind: "failed"; reason: string; isRefusal: boolean };

interface AttemptFacts {
  held: { reason: string | null };
  paused: { until: number; reason?: string };
  parked: object;
  "turn-offered": object;
  "turn-awaited": { place: number; isHeldForLostRun: boolean };
  "turn-taken": { seat: number };
  "turn-released": object;
  compared: { isFit: boolean };
  superseded: { byTaskId: string };
  "target-paused": { reason: string };
  "call-failed": { phase: Attempt["phase"]; failedCall: FailedCall };
  /** `queuedAt` tells the attempt that was prepared from one that has since taken its place, and its id. */
  sending: {
    queuedAt: number;
    route: Route;
    limits: SendLimits;
    clockOffsetMs: number;
    actor: string | null;
    sha?: string;
  };
  "dispatch-answered": { call: number; answer: DispatchAnswer };
  "absence-shown": { call: number; listedAt: number };
  "ambiguity-seen": object;
  "run-found": { run: RunSnapshot; matchedBy: Extract<MatchedBy, "marker" | "time_window"> };
  /** For an attempt that starts nothing: where to look, and the run if it is there. */
  "run-sought": {
    route: Route;
    limits: SendLimits;
    run: RunSnapshot | null;
    /** Why it may never come. */
    hint?: string;
    /** It ended before its target's last success. */
    isHistory?: boolean;
  };
  /** A webhook's run, which may be the one that a watch is waiting for. */
  "run-offered": { run: RunSnapshot };
  /** Its report was refused. If that was of a failure, a retry that is given the twin must know. */
  "twin-reported": { runId: string; report?: Report };
  /** With `isSeatTaken`, a later dispatch has its lane's turn by now. */
  "inference-withdrawn": { runId: string; isSeatTaken?: boolean };
  "run-seen": { run: RunSnapshot };
  "run-vanished": { runId: string };
  "cancel-sent": { runId: string; force: boolean };
  "cancel-refused": { runId: string; force: boolean };
  reported: { report: Report };
  /** A run's guard asks whether it may go on. `shas` is what the run, and its token, say that it is on. */
  claimed: { runId: string; shas: string[] };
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
  "pull-request-read": {
    /** The request for a read that this one answers. */
    wantedAt: number | null;
    /** What was stored when the read began. */
    known: PullRequestFacts | null;
    pull: PullRequestSnapshot | null;
    /** Every pull request from the task's branch, where the task names no base. */
    fromBranch: PullRequestSnapshot[];
    /** Each reviewer's latest word. */
    reviews: Review[];
    /** The ids of the other reviews that were listed: earlier words, and those of deleted accounts. */
    otherReviewIds?: number[];
    /** `access` is a 404 for someone who asks for changes. If it is believed, `reviews` stand as given. */
    failed: { call: "pull" | "reviews" | "access"; failedCall: FailedCall } | null;
  };
  "status-tried": { step: string; signature: string; tries: number; result: StatusResult };
  "delivery-tried": { id: string; destination: string; tries: number; result: DeliveryResult };
}

type Tagged<Facts, Common> = { [Type in keyof Facts]: { type: Type } & Common & Facts[Type] }[keyof Facts];

export type AttemptFact = Tagged<AttemptFacts, { attemptId: string }>;
export type Fact = AttemptFact | Tagged<TaskFacts, object>;
export type FactOf<Type extends Fact["type"]> = Extract<Fact, { type: Type }>;
