// What a caller should know when a step passes its gate although the pull request has moved on.
import {
  type FoundLink,
  foundLinkOf,
  gatesBefore,
  hasGate,
  headsLetThrough,
  howToPlanAgain,
  knownHeads,
  runsOnItsBranch,
} from "../pull-request/heads.ts";
import { CLOCK_TOLERANCE_MS } from "../runs/matching.ts";
import type { Attempt } from "../state/attempt.ts";
import { namesCommit } from "../state/inputs.ts";
import { commitOf, locationOf } from "../state/lookups.ts";
import type { Step, Task } from "../state/task.ts";
import { neededBy, stepsBefore } from "../steps/lineage.ts";
import { currentAttempt, endingOf, lastSuccessOf } from "../steps/standing.ts";

export function headWarnings(task: Task, step: Step): string[] {
  const link = foundLinkOf(task);
  if (!link || endingOf(step)?.failures[0]?.code === "ref_moved") return [];
  return [...olderPlans(task, link, step), ...otherCommit(task, link, step)];
}

/** The head that a step goes on with, and the earlier steps that no gate has compared with that head. */
function plansToCompare(task: Task, link: FoundLink, step: Step): { head?: string; plans: Step[] } {
  const attempt = currentAttempt(step);
  if (hasGate(step)) {
    const head = attempt && attempt.phase !== "queued" ? attempt.headAtStart : link.facts.headSha;
    const isAskedFor = step.intent.is === "requested" || attempt !== undefined;
    return { head, plans: isAskedFor ? [...stepsBefore(task.steps, step)] : [] };
  }
  const needsGate = neededBy(task, step).some(hasGate);
  if (!attempt || (!needsGate && attempt.pullHead === undefined)) return { plans: [] };

  const gates = gatesBefore(task, step);
  const letThrough = headsLetThrough(gates);
  const head = gates.length > 0 ? (attempt.pullHead ?? letThrough[0]) : undefined;
  const earlier = [...stepsBefore(task.steps, step)];
  if (head === undefined || !letThrough.includes(head)) return { head, plans: earlier };
  const compared = new Set(gates.flatMap((gate) => [gate, ...stepsBefore(task.steps, gate)]));
  return {
    head,
    plans: needsGate
      ? earlier.filter((other) => !compared.has(other) && gatesBefore(task, other).length === 0)
      : [],
  };
}

function olderPlans(task: Task, link: FoundLink, step: Step): string[] {
  const attempt = currentAttempt(step);
  const { head, plans } = plansToCompare(task, link, step);
  if (head === undefined || plans.length === 0) return [];

  const known = knownHeads(task, link);
  const older = plans.reverse().filter((earlier) => {
    const success = lastSuccessOf(earlier);
    // A run that began after this step's is not what this step followed.
    if (!success || success.queuedAt > (attempt?.queuedAt ?? Infinity)) return false;
    const used = headUsedBy(link, known, earlier, success) ?? head;
    // A step beside a gate may have begun after the next push, and is then newer than the gate's head.
    return used !== head && (hasGate(step) || used !== link.facts.headSha);
  });
  if (older.length === 0) return [];
  const names = older.map(({ name }) => `"${name}"`).join(" and ");
  const which = !attempt ? "current" : hasGate(step) ? step.when : "newer";
  return [
    `The run of ${names} is older than the pull request's ${which} head, ${head}. ${howToPlanAgain(older)}`,
  ];
}

/** The head that a run was on, or else the one that the pull request had when it started, if that is known. */
function headUsedBy(
  link: FoundLink,
  known: Set<string>,
  { action }: Step,
  attempt: Attempt,
): string | undefined {
  const commit = commitOf(attempt);
  const isOnBranch = action.kind !== "slack" && runsOnItsBranch(link, action);
  if (commit !== null && (isOnBranch || known.has(commit))) return commit;
  if (attempt.pullHead !== undefined) return attempt.pullHead;

  // Without webhooks we hear of a push late, so GitHub's times overrule what was known at the send.
  const [send] = attempt.dispatch?.sends ?? [];
  const sentAt = send ? send.startedAt + send.clockOffsetMs : NaN;
  if ((link.facts.openedAt ?? 0) > sentAt + CLOCK_TOLERANCE_MS) return undefined;
  if ((link.headPushedBy ?? Infinity) < sentAt - CLOCK_TOLERANCE_MS) return link.facts.headSha;
  return attempt.headAtStart ?? link.formerHeads?.[0];
}

/** A step may have good reason to run another commit of the repository, but no approval speaks for that commit. */
function otherCommit(task: Task, link: FoundLink, step: Step): string[] {
  const { action, when } = step;
  const attempt = currentAttempt(step);
  const commit = attempt && locationOf(attempt) && commitOf(attempt);
  if (!commit || action.kind !== "dispatch" || action.repository !== link.repository) return [];

  if (!(when === "approved" && namesCommit(action)) && !runsOnItsBranch(link, action)) return [];
  const heads = hasGate(step) ? [attempt.headAtStart ?? commit] : headsLetThrough(gatesBefore(task, step));
  if (
    heads.length === 0 ||
    heads.includes(commit) ||
    commit === attempt.pullHead ||
    commit === link.facts.mergeSha
  )
    return [];
  return [`It ran commit ${commit}, while the pull request's gate opened on ${heads[0] ?? ""}.`];
}
