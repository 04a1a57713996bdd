import type { Change } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import type { PullRequestLink, Review } from "../state/pull-request.ts";

export const isApp = ({ reviewer }: Review): boolean => reviewer.endsWith("[bot]");

/** Approved: a writer other than the author approved the head commit, and none asks for changes. */
export function approvalOf(link: PullRequestLink): { approved: boolean; approvers: string[] } {
  const { facts, reviews } = link;
  const approvers = reviews
    .filter((review) => isVerifiedApproval(review) && review.commitSha === facts?.headSha)
    .map(({ reviewer }) => reviewer)
    .filter((reviewer) => reviewer !== facts?.author)
    .sort();
  return { approved: approvers.length > 0 && objectorsOf(link).length === 0, approvers };
}

const isVerifiedApproval = ({ state, canWrite }: Review) => state === "approved" && canWrite === true;

/** An objection counts unless its author is known not to write. GitHub never says whether an App may. */
export function objectorsOf({ facts, reviews }: PullRequestLink): string[] {
  return reviews
    .filter((review) => review.state === "changes_requested" && (review.canWrite !== false || isApp(review)))
    .map(({ reviewer }) => reviewer)
    .filter((reviewer) => reviewer !== facts?.author)
    .sort();
}

/**
 * Makes the stored reviews those of a full listing, so that none lives on under a name that its author no longer has.
 * Returns whether that dropped an approval which counted.
 */
export function replaceReviews(
  change: Change,
  link: PullRequestLink,
  { reviews, otherReviewIds = [] }: FactOf<"pull-request-read">,
): boolean {
  for (const review of reviews) updateReview(change, link, review, "read");

  // A webhook can be ahead of the listing. What it said is kept, as long as that cannot open a gate.
  const newestListedAt = Math.max(...reviews.map(({ submittedAt }) => submittedAt));
  const mayBeTooNew = (review: Review) =>
    !otherReviewIds.includes(review.id) &&
    review.submittedAt >= newestListedAt &&
    !isVerifiedApproval(review);
  const gone = link.reviews.filter(
    (review) => !reviews.some(({ reviewer }) => reviewer === review.reviewer) && !mayBeTooNew(review),
  );
  link.reviews = link.reviews.filter((review) => !gone.includes(review));
  for (const { reviewer } of gone)
    change.emit("pull_request.reviewed", null, `GitHub no longer lists a review by ${reviewer}.`);
  return gone.some(isVerifiedApproval);
}

/** Keeps each reviewer's latest review. Returns whether that changed. */
export function updateReview(
  change: Change,
  link: PullRequestLink,
  heard: Review,
  source: "webhook" | "read",
): boolean {
  // A review keeps its id when its author is renamed.
  const theirs = link.reviews.filter(({ id, reviewer }) => id === heard.id || reviewer === heard.reviewer);
  const known = theirs.sort(byAge).at(-1);
  const order = known ? byAge(heard, known) : 1;
  const supersedes = order > 0 || (order === 0 && heard.state === "dismissed");
  const latest = known && !supersedes ? known : heard;
  // GitHub may move a review to a newer commit. A read shows where it is now; a webhook, where it once was.
  const commitSha = order === 0 && source === "read" ? heard.commitSha : latest.commitSha;
  const reviewer = source === "read" ? heard.reviewer : latest.reviewer;
  const review = { ...latest, reviewer, commitSha, canWrite: heard.canWrite ?? known?.canWrite ?? null };

  const isSame = (field: keyof Review) => known?.[field] === review[field];
  if (theirs.length === 1 && (["id", "reviewer", "state", "canWrite", "commitSha"] as const).every(isSame))
    return false;
  link.reviews = [...link.reviews.filter((other) => !theirs.includes(other)), review];
  const access =
    review.canWrite === null || isApp(review) ? "" : review.canWrite ? " (can write)" : " (cannot write)";
  const moved =
    isSame("id") && !isSame("commitSha") ? `, now of ${commitSha?.slice(0, 7) ?? "no commit"}` : "";
  change.emit(
    "pull_request.reviewed",
    null,
    `Review by ${review.reviewer}${access}: ${review.state}${moved}.`,
  );
  return true;
}

const byAge = (one: Review, other: Review) => one.submittedAt - other.submittedAt || one.id - other.id;
