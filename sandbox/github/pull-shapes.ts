import type { Pull, Review } from "./model.ts";
import { apiUrlOf, fill, links, repositoryShape, timestamp, userShape, webUrlOf } from "./shapes.ts";

const urlsOf = (base: string, { repository, number }: Pull) => ({
  url: `${apiUrlOf(base, repository)}/pulls/${number}`,
  html_url: `${webUrlOf(base, repository)}/pull/${number}`,
});

/** As in listings and review events, which lack `merged`. */
export function simplePullShape(base: string, pull: Pull) {
  const { repository, author, branch } = pull;
  const urls = urlsOf(base, pull);
  const headRepository = pull.fromFork
    ? { ...repository, id: repository.id + 1e15, name: `${author}/fork` }
    : repository;
  const side = (repo: typeof repository, ref: string, sha: string) => {
    const owner = repo.name.split("/")[0] ?? "";
    return {
      label: `${owner}:${ref}`,
      ref,
      sha,
      user: userShape(base, owner),
      repo: repositoryShape(base, repo),
    };
  };
  const closedAt = pull.closedAt === null ? null : timestamp(pull.closedAt);
  return {
    id: pull.id,
    node_id: `PR_${pull.id}`,
    number: pull.number,
    title: pull.title,
    state: closedAt === null ? "open" : "closed",
    user: userShape(base, author),
    author_association: "CONTRIBUTOR",
    head: side(headRepository, branch, pull.headSha),
    base: side(repository, pull.base, repository.refs.get(`heads/${pull.base}`)?.sha ?? pull.headSha),
    created_at: timestamp(pull.createdAt),
    updated_at: timestamp(pull.updatedAt),
    closed_at: closedAt,
    merged_at: pull.merged ? closedAt : null,
    ...urls,
    ...links(urls.url, "diff patch issue commits review_comments review_comment comments statuses"),
    _links: fill("self html issue comments review_comments review_comment commits statuses", {
      href: urls.url,
    }),
    merge_commit_sha: pull.mergeSha,
    ...fill("body assignee milestone auto_merge active_lock_reason", null),
    ...fill("assignees requested_reviewers requested_teams labels", []),
    ...fill("locked draft", false),
  };
}

export function pullShape(base: string, pull: Pull) {
  return {
    ...simplePullShape(base, pull),
    merged: pull.merged,
    ...fill("mergeable merged_by", null),
    mergeable_state: "unknown",
    maintainer_can_modify: false,
    ...fill("additions deletions changed_files comments commits review_comments", 0),
  };
}

/** With the state in lower case, as in webhooks. REST has it in upper case. */
export function reviewShape(base: string, pull: Pull, review: Review) {
  const { url, html_url } = urlsOf(base, pull);
  return {
    id: review.id,
    node_id: `PRR_${review.id}`,
    user: review.reviewer === null ? null : userShape(base, review.reviewer),
    body: "",
    state: review.state,
    commit_id: review.commitSha,
    submitted_at: timestamp(review.submittedAt),
    // Says nothing of write access, here as on GitHub.
    author_association: "MEMBER",
    html_url,
    pull_request_url: url,
    _links: { html: { href: html_url }, pull_request: { href: url } },
  };
}

export function pullEventShape(base: string, pull: Pull, event: string) {
  return {
    ...(event === "pull_request"
      ? { number: pull.number, pull_request: pullShape(base, pull) }
      : { pull_request: simplePullShape(base, pull) }),
    repository: repositoryShape(base, pull.repository),
    sender: userShape(base, pull.author),
  };
}
