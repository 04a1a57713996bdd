// The moves of a story with a pull request.
import { fact, given, failedCall, SHA, step } from "./story.ts";

export const TASK_ID = "00000000-0000-4000-8000-000000000001";
export const link = (fields) => ({
  pullRequest: { repository: "acme/app", number: 1, branch: null, base: null, ...fields },
});
export const gate = (when, fields, action) => given(step("main", { when, ...action }), link(fields));
export const pull = (fields) => ({
  ...{
    repository: "acme/app",
    number: 1,
    url: "u",
    open: true,
    merged: false,
    headSha: SHA,
    base: "main",
    author: "author",
  },
  ...{ updatedAt: 1000, branch: "fix", title: "Fix", fromFork: false, closedAt: null, ...fields },
});
const review = (fields) => ({
  id: fields.reviewer ? 100 : 1,
  reviewer: "ann",
  state: "approved",
  commitSha: SHA,
  submittedAt: 1000,
  canWrite: true,
  ...fields,
});
export const read = (fields, reviews = [], more = {}) =>
  fact("pull-request-read", (_, __, task) => ({
    wantedAt: task.pullRequest?.readWantedAt,
    known: task.pullRequest?.facts,
    pull: fields && pull(fields),
    fromBranch: [],
    reviews: reviews.map(review),
    failed: null,
    ...more,
  }));
export const heard = (fields, word) =>
  fact("pull-request-heard", {
    pull: pull(fields),
    review: word ? review({ canWrite: null, ...word }) : null,
  });
export const unreadable = (call, status = 422) =>
  read(call === "pull" ? null : {}, [], {
    failed: { call, failedCall: failedCall("invalid_input", status) },
  });

export const [MERGED, CLOSED] = [
  { open: false, merged: true, updatedAt: 2000 },
  { open: false, updatedAt: 2000 },
];
export const [OPEN, SHUT] = [{ phase: "queued" }, { state: "waiting", attempt: undefined }];
export const [merged, approved] = [gate("merged"), gate("approved")];
export const wantsRead = (at) => ({ task: { pullRequest: { readWantedAt: at } } });
