// What a task knows of its pull request. Webhooks come late or out of order, and their times are cut to the second.
// Whenever they leave something in doubt, `readWantedAt` asks a worker to read the pull request from GitHub.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf, PullRequestSnapshot } from "../changes/facts.ts";
import { extendStreak, gracePeriodFor, isPermanent, retryWait } from "../state/failed-calls.ts";
import { taskIdsIn } from "../state/ids.ts";
import { LIMITS } from "../state/limits.ts";
import type { PullRequestFacts, PullRequestLink } from "../state/pull-request.ts";
import type { Task } from "../state/task.ts";
import { sentenceFor, type WaitReason } from "../state/waits.ts";
import { replaceReviews, updateReview } from "./reviews.ts";

const MOST_OTHERS = 10;
const MOST_FORMER_HEADS = 100;

export function newLink(
  asked: Pick<PullRequestLink, "repository" | "number" | "branch" | "base">,
  readWantedAt: number | null,
): PullRequestLink {
  const noFailures = { failureStreak: null, wait: null, unreadable: null, reviewsUnreadable: null };
  return { ...asked, facts: null, others: [], reviews: [], readWantedAt, ...noFailures };
}

/** Asks for a read and forgets old failures, so that only a read which keeps failing from now on ends a gate. */
export function readAfresh(link: PullRequestLink, now: number): void {
  link.readWantedAt = now;
  link.failureStreak = null;
}

/** Whether this is the pull request that the task named, or is waiting to find. */
function isLinked(task: Task, pull: PullRequestSnapshot): boolean {
  const link = task.pullRequest;
  if (link?.repository !== pull.repository) return false;
  return link.number === null ? fitsRequest(task, link, pull) : link.number === pull.number;
}

export function fitsRequest(task: Task, link: PullRequestLink, pull: PullRequestSnapshot): boolean {
  // Anyone can name a fork's branch or title as they like.
  if (pull.fromFork || link.repository !== pull.repository) return false;
  if (link.branch === null) return taskIdsIn(`${pull.branch} ${pull.title}`).includes(task.id);
  if (link.branch !== pull.branch || (link.base !== null && link.base !== pull.base)) return false;
  // Branch names are reused, and last month's merge must not open today's gate.
  return pull.open || (pull.closedAt ?? 0) + 1000 > task.requestedAt;
}

export function pullRequestEvent(change: Change, { pull, review }: FactOf<"pull-request-heard">): RuleResult {
  const link = change.task.pullRequest;
  if (link) recordOtherPull(change, link, pull);
  if (!link || !isLinked(change.task, pull)) return "not this task's pull request";
  const known = link.facts;
  const contradicts = known !== null && pull.updatedAt >= known.updatedAt && differs(known, pull);
  // Times have one-second resolution, so only a read can order two events of the same second.
  const tied = contradicts && pull.updatedAt === known.updatedAt;
  if (!known || pull.updatedAt > known.updatedAt || (tied && pull.merged)) updateFacts(change, link, pull);
  const newReview = review !== null && link.facts !== null && updateReview(change, link, review, "webhook");

  const needsAccess = newReview && link.reviews.some(({ canWrite }) => canWrite === null);
  // GitHub may carry an approval over to a new head, and sends no event when it does.
  const approvalMayHaveMoved =
    known?.headSha !== link.facts?.headSha && link.reviews.some(({ state }) => state === "approved");
  const isInDoubt = contradicts && !link.facts?.merged;
  // A read that is under way may have been answered just before this event, within the same second.
  const outdatesRead = isInDoubt && link.readWantedAt !== null;
  if (!known || needsAccess || approvalMayHaveMoved || outdatesRead) {
    readAgain(change, link);
  } else if (isInDoubt && tied) {
    link.readWantedAt = change.now;
    change.emit("pull_request.doubted", null, "Two events of the same second disagree. Asking GitHub.");
  }
  return "nothing newer than what is stored";
}

export function pullRequestRead(change: Change, fact: FactOf<"pull-request-read">): RuleResult {
  const link = change.task.pullRequest;
  const { pull, failed } = fact;
  if (!link) return "the task has no pull request";
  const mayRecover = countFailedRead(change, link, failed);
  if (pull && isLinked(change.task, pull)) {
    if (mayBeOutdated(link, pull, fact.known)) readAgain(change, link);
    else if (pull.updatedAt >= (link.facts?.updatedAt ?? 0)) updateFacts(change, link, pull);
    const hasAllReviews = !mayRecover && link.facts !== null && failed?.call !== "reviews";
    // This read may be older than the one that found the approval, so another settles it.
    if (hasAllReviews && replaceReviews(change, link, fact)) readAgain(change, link);
  }
  for (const other of fact.fromBranch) recordOtherPull(change, link, other);

  if (mayRecover && failed) setReadWait(change, retryWait(failed.failedCall));
  else if (link.wait) setReadWait(change, null);
  return mayRecover ? "the read will be tried again" : concludeRead(change, link, fact);
}

/** Sets why the pull request cannot be read just now, which a closed gate then shows. */
export function setReadWait(change: Change, reason: WaitReason | null): RuleResult {
  const link = change.task.pullRequest;
  const sentence = reason && sentenceFor(reason);
  if (!link || sentence === (link.wait && sentenceFor(link.wait))) return "already known";
  link.wait = reason && { ...reason, since: link.wait?.since ?? change.now };
  return sentence
    ? change.emitIfRoom("pull_request.held", null, `Waiting for ${sentence}.`)
    : change.markChanged();
}

/** The time identifies the request, so it always moves forward: a read that is already under way must not answer it. */
function readAgain(change: Change, link: PullRequestLink): void {
  link.readWantedAt = Math.max(change.now, (link.readWantedAt ?? 0) + 1);
  change.markChanged();
}

/** Whether a webhook or another read stored something else for the same second while this read was under way. */
function mayBeOutdated(
  { facts }: PullRequestLink,
  pull: PullRequestSnapshot,
  known: PullRequestFacts | null,
): boolean {
  if (facts?.updatedAt !== pull.updatedAt || pull.merged || !differs(facts, pull)) return false;
  return known?.updatedAt !== facts.updatedAt || differs(known, facts);
}

/** Returns whether the read failed in a way that may still pass. */
function countFailedRead(
  change: Change,
  link: PullRequestLink,
  failed: FactOf<"pull-request-read">["failed"],
) {
  const earlier = link.failureStreak;
  link.failureStreak =
    failed &&
    extendStreak(
      earlier,
      {
        call: failed.call,
        code: failed.failedCall.failure.code,
        graceMs: gracePeriodFor(failed.failedCall, LIMITS.gateMs),
      },
      change.now,
    );
  if (link.failureStreak !== earlier) change.markChanged();
  return link.failureStreak !== null && !isPermanent(link.failureStreak);
}

function concludeRead(
  change: Change,
  link: PullRequestLink,
  { failed, wantedAt }: FactOf<"pull-request-read">,
) {
  const problem = (call: string, what: string) =>
    failed?.call === call ? `${what} could not be read. ${failed.failedCall.failure.message}` : null;
  const unreadable = problem("pull", "The pull request");
  const reviewsUnreadable = problem("reviews", "The pull request's reviews");
  const answered = link.readWantedAt !== null && link.readWantedAt === wantedAt;
  if (!answered && unreadable === link.unreadable && reviewsUnreadable === link.reviewsUnreadable)
    return "nothing newer than what is stored";
  if (answered) link.readWantedAt = null;
  Object.assign(link, { unreadable, reviewsUnreadable });
  const message = unreadable ?? reviewsUnreadable ?? "Asked GitHub about the pull request.";
  return change.emit("pull_request.read", null, message);
}

function differs(a: PullRequestFacts, b: PullRequestFacts): boolean {
  return a.open !== b.open || a.merged !== b.merged || a.headSha !== b.headSha || a.base !== b.base;
}

function updateFacts(change: Change, link: PullRequestLink, pull: PullRequestSnapshot): void {
  const known = link.facts;
  const { mergeSha } = pull;
  if (known?.merged && known.mergeSha === undefined && mergeSha !== undefined) {
    known.mergeSha = mergeSha;
    change.markChanged();
  }
  const origin = originOf(pull);
  if (known && origin.ownBranch !== undefined && known.ownBranch !== origin.ownBranch) {
    Object.assign(known, origin);
    change.markChanged();
  }
  if (known?.merged) return;
  const { number, url, open, merged, headSha, base, author, updatedAt } = pull;
  if (link.base !== null && base !== link.base) {
    Object.assign(link, { number: null, facts: null, reviews: [] });
    if (known) noteFormerHead(link, known.headSha, updatedAt);
    change.emit("pull_request.changed", null, `Pull request #${number} is no longer into ${link.base}.`);
    return;
  }
  // A newer time is kept even when nothing else is new, or a late event could overwrite it.
  const onlyNewer = known && !differs(known, pull);
  if (onlyNewer && (pull.updatedAt === known.updatedAt || change.task.eventCount >= LIMITS.events)) return;
  link.number = number;
  link.facts = { number, url, open, merged, headSha, base, author, updatedAt, ...origin };
  if (mergeSha) link.facts.mergeSha = mergeSha;
  if (known && known.headSha !== headSha) noteFormerHead(link, known.headSha, updatedAt);
  const state = merged ? "merged" : open ? "open" : "closed";
  change.emit("pull_request.changed", null, `Pull request #${number} is ${state} at ${headSha.slice(0, 7)}.`);
}

function originOf({ fromFork, branch, isFromDefaultBranch, openedAt }: PullRequestSnapshot) {
  return {
    ...(!fromFork && { ownBranch: branch }),
    ...(!fromFork && isFromDefaultBranch && { isFromDefaultBranch }),
    ...(openedAt !== undefined && { openedAt }),
  };
}

function noteFormerHead(link: PullRequestLink, sha: string, replacedBy: number): void {
  const heads = [...new Set([...(link.formerHeads ?? []), sha])];
  // The first is always kept, since it is the one that the task's first steps ran with.
  if (heads.length > MOST_FORMER_HEADS) heads.splice(1, 1);
  link.formerHeads = heads;
  link.headPushedBy = replacedBy;
}

function recordOtherPull(change: Change, link: PullRequestLink, pull: PullRequestSnapshot): void {
  const { number, base } = pull;
  const couldBeMeant = link.branch !== null && link.base === null && fitsRequest(change.task, link, pull);
  if (!couldBeMeant || link.number === null || number === link.number || !(pull.open || pull.merged)) return;
  if (link.others.length >= MOST_OTHERS || link.others.some((other) => other.number === number)) return;
  link.others.push({ number, base });
  change.emit(
    "pull_request.other",
    null,
    `Pull request #${number} is from the same branch, into ${base ?? ""}.`,
  );
}
