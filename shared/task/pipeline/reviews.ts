import type { Change } from "../basics/change.ts";
import type { PullRequestLink, Review } from "./types.ts";

/** Keeps each reviewer's latest word. Says whether that changed. */
export function learnReview(
  change: Change,
  link: PullRequestLink,
  heard: Review,
  source: "webhook" | "read",
): boolean {
  const known = link.reviews.find(({ reviewer }) => reviewer === heard.reviewer);
  const order = known ? heard.submittedAt - known.submittedAt || heard.id - known.id : 1;
  const supersedes = order > 0 || (order === 0 && heard.state === "dismissed");
  const word = known && !supersedes ? known : heard;
  // GitHub may move a review to a newer commit. A read shows where it is now; a webhook, where it once was.
  const commitSha = order === 0 && source === "read" ? heard.commitSha : word.commitSha;
  const review = { ...word, commitSha, canWrite: heard.canWrite ?? known?.canWrite ?? null };
  const isSame = (field: keyof Review) => known?.[field] === review[field];
  if (isSame("id") && isSame("state") && isSame("canWrite") && isSame("commitSha")) return false;

  link.reviews = [...link.reviews.filter((other) => other !== known), review];
  const access = review.canWrite === null ? "" : review.canWrite ? " (can write)" : " (cannot write)";
  const moved =
    isSame("id") && !isSame("commitSha") ? `, now of ${commitSha?.slice(0, 7) ?? "no commit"}` : "";
  change.tell(
    "pull_request.reviewed",
    null,
    `Review by ${review.reviewer}${access}: ${review.state}${moved}.`,
  );
  return true;
}
