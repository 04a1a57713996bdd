import type { Failure } from "../state/error-codes.ts";
import { sourcesOf } from "../state/inputs.ts";
import { workflowOf } from "../state/lookups.ts";
import type { PullRequestLink } from "../state/pull-request.ts";
import type { Step, Task } from "../state/task.ts";
import { sentenceFor, type WaitReason } from "../state/waits.ts";
import { approvalOf, objectorsOf } from "./reviews.ts";

type Gate = { state: "open" } | { state: "closed"; wait: WaitReason } | { state: "failed"; failure: Failure };

const closedUntil = (condition: string): Gate => ({
  state: "closed",
  wait: { kind: "pull_request", condition },
});

const takesFromPull = (step: Step) =>
  sourcesOf(workflowOf(step) ?? {}).some(({ of }) => of === "pull_request");

/** What must be true of the pull request. A step that only takes a value from it needs it found. */
export const awaitedBy = ({ when }: Step): string =>
  when === "approved" || when === "merged" ? when : "found";

export const isGated = (task: Task, step: Step): boolean =>
  !task.dryRun && task.pullRequest !== null && (awaitedBy(step) !== "found" || takesFromPull(step));

export const needsApproval = (task: Task, step: Step): boolean =>
  isGated(task, step) && step.when === "approved";

export function gateOf(task: Task, step: Step): Gate {
  const link = task.pullRequest;
  if (!link || !isGated(task, step)) return { state: "open" };
  const { facts } = link;
  // A merge cannot be undone, so nothing that is unreadable now could close this gate again.
  if (step.when === "merged" && facts?.merged) return { state: "open" };

  const onlyReads = awaitedBy(step) === "found";
  if (onlyReads && step.intent.is === "started") return { state: "open" };

  const failure = failureOf(link, step);
  const failedRead = link.wait && sentenceFor(link.wait);
  if (failure && link.readWantedAt === null) return { state: "failed", failure };
  if (failure) return closedUntil(failedRead ?? "the pull request to be read again");
  if (step.when === "approved" && approvalOf(link).approved) return { state: "open" };
  if (onlyReads && facts && link.readWantedAt === null) return { state: "open" };
  if (failedRead !== null) return closedUntil(failedRead);
  if (facts === null) return closedUntil(`the pull request to be found in ${link.repository}`);
  if (onlyReads) return closedUntil("the pull request to be read");
  const note = facts.merged ? ", although it was merged without that" : objectionTo(link, step);
  return closedUntil(`pull request #${facts.number} to be ${step.when}${note}`);
}

/** Mentioned only once there is an approval, since that is when a closed gate would be a surprise. */
function objectionTo(link: PullRequestLink, step: Step): string {
  if (step.when !== "approved" || approvalOf(link).approvers.length === 0) return "";
  return `; changes are requested by ${objectorsOf(link).join(" and ")}`;
}

/** A webhook may have withdrawn the approval, and only a read can tell. The step keeps its place, but is not sent. */
export const awaitsRead = (task: Task, step: Step): boolean =>
  needsApproval(task, step) && task.pullRequest?.readWantedAt !== null;

function failureOf({ facts, unreadable, reviewsUnreadable }: PullRequestLink, step: Step): Failure | null {
  const message = unreadable ?? (step.when === "approved" ? reviewsUnreadable : null);
  if (message !== null) return { code: "pull_request_unreadable", message };
  return facts !== null && !facts.open && !facts.merged && awaitedBy(step) !== "found"
    ? { code: "pull_request_closed", message: "The pull request was closed unmerged. Reopen it and retry." }
    : null;
}
