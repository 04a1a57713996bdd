import Type from "typebox";
import { readPull, readReview, readReviewId } from "#shared/schemas/github-payloads";
import { validator } from "#shared/schemas/validator";
import type { PullRequestSnapshot } from "#shared/task/changes/facts";
import { fitsRequest } from "#shared/task/pull-request/link";
import { isApp } from "#shared/task/pull-request/reviews";
import type { PullRequestLink, Review } from "#shared/task/state/pull-request";
import type { Task } from "#shared/task/state/task";
import { isFailedCall, Refused } from "./client/errors.ts";
import type { GitHub, ReadOptions } from "./client/github.ts";
import { readPages } from "./client/pages.ts";
import { repositoryParams } from "./client/replies.ts";
import { repositoryNotFound } from "./workflows/refusals.ts";

const MOST_SEARCHED = 1000;
const CLOCK_MARGIN_MS = 60_000;

const validateList = validator(Type.Array(Type.Unknown()));
const validatePermission = validator(Type.Object({ permission: Type.String() }));

const notFound = (what: string) => new Refused("github_refused", 404, `GitHub answered 404 for ${what}.`);

/** `pull` is the task's pull request, or null while one that it waits for has not been opened. */
export async function findPull(github: GitHub, task: Task, link: PullRequestLink, options: ReadOptions) {
  const { repository, number } = link;
  const couldBeSeveral = link.branch !== null && link.base === null;
  const search = () => searchPulls(github, task, link, options);
  // Once one has linked, the others only feed a warning, which is not worth holding a gate for.
  const forWarning = () =>
    search().catch((error: unknown) => (isFailedCall(error) ? [] : Promise.reject(error as Error)));
  const fitting = number === null ? await search() : couldBeSeveral ? await forWarning() : [];
  const pull = number === null ? (fitting[0] ?? null) : await fetchPull(number);
  if (pull && pull.repository !== repository) {
    const message = `${repository} is now ${pull.repository}. Submit a task under that name.`;
    throw new Refused("repository_renamed", 200, message);
  }
  return { pull, fromBranch: couldBeSeveral ? fitting : [] };

  async function fetchPull(pull_number: number): Promise<PullRequestSnapshot> {
    const call = { route: "GET /repos/{owner}/{repo}/pulls/{pull_number}", params: { pull_number } };
    const found = await github.read(repository, call, readPull, options);
    if (found) return found.value;
    const message = `${repository} has no pull request #${pull_number} that the worker's credential can see.`;
    throw new Refused("github_refused", 404, `${message} Check the number and the credential's access.`);
  }
}

/** The first opened comes first, unless it was abandoned. */
async function searchPulls(github: GitHub, task: Task, link: PullRequestLink, options: ReadOptions) {
  const { repository, branch } = link;
  const head = branch !== null && { head: `${repositoryParams(repository).owner}:${branch}` };
  const params = { state: "all", sort: "updated", direction: "desc", ...head };
  const since = task.requestedAt + github.clockOffsetMs - CLOCK_MARGIN_MS;
  const listing = {
    call: { route: "GET /repos/{owner}/{repo}/pulls", params },
    project: (data: unknown) => ({ items: validateList(data).map(readPull) }),
    // A pull request cannot have been given the task's id before the task existed.
    isEnough: (pulls: PullRequestSnapshot[]) =>
      pulls.length >= MOST_SEARCHED || (pulls.at(-1)?.updatedAt ?? 0) < since,
  };
  const listed = await readPages(github, repository, listing, options);
  if (!listed) throw repositoryNotFound(repository);
  const abandoned = ({ open, merged }: PullRequestSnapshot) => Number(!open && !merged);
  return listed.items
    .filter((pull) => fitsRequest(task, link, { ...pull, repository }))
    .sort((a, b) => abandoned(a) - abandoned(b) || a.number - b.number);
}

/**
 * Each reviewer's latest review, and whether they may write. `doubt` is set if only a 404 says that an objector
 * may not.
 */
export async function fetchReviews(github: GitHub, pull: PullRequestSnapshot, options: ReadOptions) {
  const listing = {
    call: {
      route: "GET /repos/{owner}/{repo}/pulls/{pull_number}/reviews",
      params: { pull_number: pull.number },
    },
    project: (data: unknown) => ({
      items: validateList(data).map((review) => readReview(review) ?? { id: readReviewId(review) }),
    }),
  };
  const listed = await readPages(github, pull.repository, listing, options);
  // Going on without them would leave a dismissed approval standing.
  if (!listed) throw notFound("the pull request's reviews");
  const latest = new Map<string, Review>();
  for (const review of listed.items) {
    if ("reviewer" in review && review.submittedAt >= (latest.get(review.reviewer)?.submittedAt ?? 0))
      latest.set(review.reviewer, review);
  }

  const reviews: Review[] = [];
  let doubt: Refused | null = null;
  for (const review of latest.values()) {
    const call = {
      route: "GET /repos/{owner}/{repo}/collaborators/{username}/permission",
      params: { username: review.reviewer },
    };
    const found = await github.read(
      pull.repository,
      call,
      (data) => validatePermission(data).permission,
      options,
    );
    if (!found && review.state === "changes_requested" && !isApp(review))
      doubt = notFound(`the access of ${review.reviewer}`);
    // GitHub reports the maintain role as write, and triage as read.
    reviews.push({ ...review, canWrite: found?.value === "admin" || found?.value === "write" });
  }
  const otherReviewIds = listed.items
    .map(({ id }) => id)
    .filter((id) => !reviews.some((word) => word.id === id));
  return { reviews, otherReviewIds, doubt };
}
