export interface Repository {
  id: number;
  name: string;
  defaultBranch: string;
  /** By `heads/NAME` or `tags/NAME`. */
  refs: Map<string, GitRef>;
  /** Each commit's parent. */
  commits: Map<string, string | null>;
  /** For the commits that were given one. */
  messages: Map<string, string>;
  /** Oldest first. */
  statuses: {
    sha: string;
    context: string;
    state: string;
    description: string | null;
    target_url: string | null;
  }[];
  /** By file name. Only a file that has been on the default branch is a workflow. */
  workflows: Map<string, Workflow>;
  /** Oldest first. */
  runs: Run[];
  pulls: Pull[];
  collaborators: Map<string, "admin" | "write" | "read">;
}

export interface GitRef {
  sha: string;
  /** The tag object that an annotated tag's ref points at. */
  tagSha?: string;
  files: Map<string, string>;
}

export interface Workflow {
  id: number;
  file: string;
  name: string;
  enabled: boolean;
  runCount: number;
}

export interface Run {
  id: number;
  number: number;
  repository: Repository;
  workflow: Workflow;
  ref: string;
  sha: string;
  event: string;
  actor: string;
  /** As they were sent. No API shows them, as on GitHub. */
  inputs: Record<string, string>;
  title: string;
  concurrencyGroup: string | null;
  status: string;
  conclusion: string | null;
  createdAt: number;
  updatedAt: number;
  listedAt: number;
  readableAt: number;
  deleted: boolean;
  /** `ignored` is a job under `always()`, which only a force-cancel ends. `refused` is 409 for either kind. */
  cancels: "obeyed" | "ignored" | "refused";
  jobs: Job[];
  /** Its jobs so far, while it is being played. */
  playing?: Job[];
  artifacts: Artifact[];
  /** The `run` steps that have begun, whatever became of the run. No API shows them. */
  scriptsBegun: string[];
  /** How earlier attempts ended, once the run has been re-run. */
  earlierAttempts: (Pick<Run, "conclusion" | "updatedAt"> & { rerunAt: number })[];
}

/** Times that are left out are the run's. */
export interface Timed {
  name: string;
  conclusion: string;
  isRunning?: boolean;
  startedAt?: number;
  completedAt?: number;
}

export interface Job extends Timed {
  id: number;
  /** A step's own `log` is the part of the job's that it wrote. */
  steps: (Timed & { log?: Job["log"] })[];
  /** Messages, each of one line or more. A job that never started has none. */
  log: (string | { at: number; text: string })[];
  annotations?: string[];
}

export interface Artifact {
  id: number;
  name: string;
  bytes: Uint8Array;
  createdAt?: number;
  expired?: boolean;
}

export interface Pull {
  id: number;
  number: number;
  repository: Repository;
  title: string;
  branch: string;
  base: string;
  author: string;
  fromFork: boolean;
  headSha: string;
  merged: boolean;
  /** Until the merge, that of a trial. */
  mergeSha: string;
  createdAt: number;
  updatedAt: number;
  closedAt: number | null;
  reviews: Review[];
}

export interface Review {
  id: number;
  /** Null once the account has been deleted. */
  reviewer: string | null;
  state: "approved" | "changes_requested" | "commented" | "dismissed";
  commitSha: string;
  submittedAt: number;
}

export const DEFAULT_BEHAVIOUR = {
  /** `refused` is an Enterprise Server before 3.21; `ignored` answers 204. */
  runDetails: "given" as "given" | "ignored" | "refused",
  maxInputs: 25,
  listingLagMs: 0,
  /** How long a new run's id is 404. */
  readLagMs: 0,
  queueMs: 200,
  /** False leaves every run queued until it is moved by hand. */
  playsRuns: true,
  clockOffsetMs: 0,
  callsPerHour: 5000,
  /** GitHub's secondary limit is 900, where a read costs one point and a write five. 0 is no limit. */
  pointsPerMinute: 0,
  tokenLifetimeMs: 3_600_000,
  /** How long a new installation token gets 401. */
  tokenLagMs: 0,
  /** A listing that asks for more than this on a page gets 502. */
  largestPage: 100,
  longestTitle: 512,
  /** A comparison gets 422 if its first page would have a diff of more commits than this. */
  largestComparison: 1000,
  /** False is an Enterprise Server that has no log for a single step. */
  hasStepLogs: true,
  /** The organisation's Actions policy bars these logins, so their runs end with `startup_failure`. */
  barredActors: [] as string[],
  /** A job that names one of these environments never starts. */
  closedEnvironments: [] as string[],
  /** Such as `actions=write`, or `collaborators`. An installation token keeps those that it was minted with. */
  deniedPermissions: [] as string[],
  sendsWebhooks: true,
};
export type Behaviour = typeof DEFAULT_BEHAVIOUR;

/** What the world's parts need of it. */
export interface Ground {
  readonly url: string;
  readonly behaviour: Behaviour;
  now(): number;
  nextId(): number;
  after(ms: number, act: () => void): void;
  repository(name: string): Repository;
}

/** One of GitHub's error replies. */
export class Rejection extends Error {
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(status: number, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

export function found<Value>(value: Value | undefined | null | false): Value {
  if (value === undefined || value === null || value === false) throw new Rejection(404, "Not Found");
  return value;
}
