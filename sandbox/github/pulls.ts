import { commitTo, newSha } from "./commits.ts";
import type { Ground, Pull, Review } from "./model.ts";
import { pullEventShape, reviewShape } from "./pull-shapes.ts";
import type { Webhooks } from "./webhooks.ts";

/** A fork's branch is not the repository's. Any other is made from the base if it is new. */
function commitToHead({ repository, branch, base, fromFork }: Pull): string {
  const start = repository.refs.get(`heads/${branch}`) ?? repository.refs.get(`heads/${base}`);
  if (fromFork || !start) return newSha();
  const ref = { sha: start.sha, files: new Map(start.files) };
  repository.refs.set(`heads/${branch}`, ref);
  return commitTo(repository, ref);
}

/** What people do to pull requests. Each act sends its webhook. */
export class Pulls {
  readonly #world: Ground;
  readonly #webhooks: Webhooks;

  constructor(world: Ground, webhooks: Webhooks) {
    this.#webhooks = webhooks;
    this.#world = world;
  }

  open(
    name: string,
    details: Partial<Pick<Pull, "title" | "branch" | "base" | "author" | "fromFork">> = {},
  ): Pull {
    const repository = this.#world.repository(name);
    const { title = "A change", branch = "change", author = "author", fromFork = false } = details;
    const now = this.#world.now();
    const pull: Pull = {
      ...{
        id: this.#world.nextId(),
        number: repository.pulls.length + 1,
        repository,
        title,
        branch,
        base: details.base ?? repository.defaultBranch,
        author,
        fromFork,
      },
      ...{
        headSha: "",
        mergeSha: newSha(),
        merged: false,
        createdAt: now,
        updatedAt: now,
        closedAt: null,
        reviews: [],
      },
    };
    pull.headSha = commitToHead(pull);
    repository.pulls.push(pull);
    this.#announce(pull, "pull_request", { action: "opened" });
    return pull;
  }

  push(pull: Pull): void {
    const before = pull.headSha;
    pull.headSha = commitToHead(pull);
    this.#announce(pull, "pull_request", { action: "synchronize", before, after: pull.headSha });
  }

  /** As "Update branch", after which GitHub shows the reviews of the old head on the new one. */
  update(pull: Pull): void {
    const carried = pull.reviews.filter(({ commitSha }) => commitSha === pull.headSha);
    this.push(pull);
    for (const review of carried) review.commitSha = pull.headSha;
  }

  retarget(pull: Pull, base: string): void {
    const changes = { base: { ref: { from: pull.base }, sha: { from: pull.headSha } } };
    pull.base = base;
    this.#announce(pull, "pull_request", { action: "edited", changes });
  }

  close(pull: Pull, { merged = false } = {}): void {
    const base = merged && pull.repository.refs.get(`heads/${pull.base}`);
    if (base) pull.mergeSha = commitTo(pull.repository, base);
    Object.assign(pull, { merged, closedAt: this.#world.now() });
    this.#announce(pull, "pull_request", { action: "closed" });
  }

  reopen(pull: Pull): void {
    pull.closedAt = null;
    this.#announce(pull, "pull_request", { action: "reopened" });
  }

  review(pull: Pull, reviewer: string, state: Review["state"] = "approved"): Review {
    const review = {
      id: this.#world.nextId(),
      reviewer,
      state,
      commitSha: pull.headSha,
      submittedAt: this.#world.now(),
    };
    pull.reviews.push(review);
    this.#announceReview(pull, review, "submitted");
    return review;
  }

  dismiss(pull: Pull, review: Review): void {
    review.state = "dismissed";
    this.#announceReview(pull, review, "dismissed");
  }

  /** A review keeps its id when its author is renamed, or with null deleted. No webhook says so. */
  renameReviewer({ repository, reviews }: Pull, login: string, newLogin: string | null): void {
    for (const review of reviews) if (review.reviewer === login) review.reviewer = newLogin;
    const permission = repository.collaborators.get(login);
    repository.collaborators.delete(login);
    if (permission && newLogin !== null) repository.collaborators.set(newLogin, permission);
  }

  #announceReview(pull: Pull, review: Review, action: string): void {
    this.#announce(pull, "pull_request_review", {
      action,
      review: reviewShape(this.#world.url, pull, review),
    });
  }

  #announce(pull: Pull, event: string, fields: object): void {
    pull.updatedAt = this.#world.now();
    this.#webhooks.emit(event, () => ({ ...fields, ...pullEventShape(this.#world.url, pull, event) }));
  }
}
