import type { FailureStreak } from "./failed-calls.ts";
import type { Wait } from "./waits.ts";

// The stored form of a task's pull request.

export interface PullRequestLink {
  repository: string;
  number: number | null;
  branch: string | null;
  base: string | null;
  facts: PullRequestFacts | null;
  /** The heads that it was seen to have before its present one, oldest first. */
  formerHeads?: string[];
  /** The present head had been pushed by this time, on GitHub's clock. Absent while it is the first that was seen. */
  headPushedBy?: number;
  /** Further pull requests from the branch, which `base` would have told apart. */
  others: { number: number; base: string | null }[];
  /** Each reviewer's latest review. */
  reviews: Review[];
  /** Set while what is stored needs confirming from GitHub. */
  readWantedAt: number | null;
  failureStreak: FailureStreak | null;
  /** Why the latest read failed or was put off, while that may still pass. */
  wait: Wait | null;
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
  /** Only once it is merged. Before that, GitHub's is a trial merge. */
  mergeSha?: string;
  author: string;
  updatedAt: number;
  /** Its branch, unless that is in a fork. This and the rest are absent if format 2 stored it, until the next read. */
  ownBranch?: string;
  isFromDefaultBranch?: boolean;
  openedAt?: number;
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
