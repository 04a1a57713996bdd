// The few fields that we use of GitHub's runs, pull requests and reviews. REST replies and webhooks
// share them. Older servers leave out much that today's schemas require, so little is required here.
import Type from "typebox";
import type { PullRequestSnapshot, RunSnapshot } from "../task/changes/facts.ts";
import type { Review } from "../task/state/pull-request.ts";
import { Nullable } from "./fields.ts";
import { validator } from "./validator.ts";

const { Optional } = Type;
const Text = Type.String();
const Id = Type.Integer();
const Time = Type.String({ pattern: "^\\d{4}-\\d\\d-\\d\\dT" });
const User = Optional(Nullable(Type.Object({ login: Text })));

const validateRun = validator(
  Type.Object({
    id: Id,
    run_attempt: Optional(Id),
    repository: Type.Object({ id: Id }),
    workflow_id: Id,
    event: Text,
    head_branch: Nullable(Text),
    head_sha: Text,
    actor: User,
    display_title: Optional(Nullable(Text)),
    status: Nullable(Text),
    conclusion: Nullable(Text),
    created_at: Time,
    run_started_at: Optional(Nullable(Time)),
    updated_at: Time,
  }),
);

export function readRun(payload: unknown): RunSnapshot {
  const run = validateRun(payload);
  return {
    id: String(run.id),
    runAttempt: run.run_attempt ?? 1,
    repositoryId: String(run.repository.id),
    workflowId: String(run.workflow_id),
    event: run.event,
    branch: run.head_branch,
    actor: run.actor?.login.toLowerCase() ?? null,
    title: run.display_title ?? "",
    status: run.status ?? "requested",
    conclusion: run.conclusion,
    headSha: run.head_sha,
    createdAt: Date.parse(run.created_at),
    startedAt: Date.parse(run.run_started_at ?? run.created_at),
    updatedAt: Date.parse(run.updated_at),
  };
}

const PullRepository = Type.Object({ id: Id, full_name: Text, default_branch: Optional(Text) });
const validatePull = validator(
  Type.Object({
    number: Id,
    html_url: Text,
    state: Text,
    title: Text,
    user: User,
    merged: Optional(Nullable(Type.Boolean())),
    merged_at: Optional(Nullable(Time)),
    merge_commit_sha: Optional(Nullable(Text)),
    created_at: Optional(Time),
    closed_at: Optional(Nullable(Time)),
    updated_at: Time,
    head: Type.Object({ ref: Text, sha: Text, repo: Nullable(PullRepository) }),
    base: Type.Object({ ref: Text, repo: PullRepository }),
  }),
);

export function readPull(payload: unknown): PullRequestSnapshot {
  const pull = validatePull(payload);
  // Listings and review events lack `merged`.
  const merged = pull.merged === true || Boolean(pull.merged_at);
  return {
    repository: pull.base.repo.full_name.toLowerCase(),
    number: pull.number,
    url: pull.html_url,
    open: pull.state === "open",
    merged,
    ...(merged && pull.merge_commit_sha && { mergeSha: pull.merge_commit_sha }),
    headSha: pull.head.sha,
    base: pull.base.ref,
    author: pull.user?.login.toLowerCase() ?? "",
    updatedAt: Date.parse(pull.updated_at),
    closedAt: pull.closed_at ? Date.parse(pull.closed_at) : null,
    ...(pull.created_at && { openedAt: Date.parse(pull.created_at) }),
    branch: pull.head.ref,
    isFromDefaultBranch: pull.head.ref === pull.base.repo.default_branch,
    title: pull.title,
    fromFork: pull.head.repo?.id !== pull.base.repo.id,
  };
}

const validateReview = validator(
  Type.Object({
    id: Id,
    user: User,
    state: Text,
    commit_id: Nullable(Text),
    submitted_at: Optional(Nullable(Time)),
  }),
);

export const readReviewId = (payload: unknown): number => validateReview(payload).id;

/** Null for a comment, a draft or the review of a deleted account, which say nothing about approval. */
export function readReview(payload: unknown, dismissed = false): Review | null {
  const review = validateReview(payload);
  const state = dismissed ? "dismissed" : review.state.toLowerCase();
  if (!review.user || !review.submitted_at) return null;
  if (state !== "approved" && state !== "changes_requested" && state !== "dismissed") return null;
  return {
    id: review.id,
    reviewer: review.user.login.toLowerCase(),
    state,
    commitSha: review.commit_id,
    submittedAt: Date.parse(review.submitted_at),
    canWrite: null,
  };
}
