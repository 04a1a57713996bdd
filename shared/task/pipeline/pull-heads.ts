// A pull request can get new commits at any point in a pipeline. So the head that an earlier step planned, the head
// that opened a gate and the head that a step would send can all differ. A step that would send the wrong one is
// refused here. Where nothing wrong is sent and the plan is merely older, `head-warnings.ts` says so.
import type { StepAttempt } from "../basics/attempts.ts";
import type { Change } from "../basics/change.ts";
import { sourcesOf } from "../basics/inputs.ts";
import type { Attempt, Failure, Step, Task, WorkflowAction } from "../types.ts";
import { stepsBefore } from "./lineage.ts";
import { approvalOf } from "./reviews.ts";
import type { PullRequestFacts, PullRequestLink } from "./types.ts";

export type FoundLink = PullRequestLink & { facts: PullRequestFacts };

export const foundLinkOf = ({ pullRequest: link }: Task): FoundLink | null =>
  link?.facts ? (link as FoundLink) : null;

export const hasGate = ({ when }: Step): boolean => when === "approved" || when === "merged";

export const lastSuccessOf = ({ attempts }: Step): Attempt | undefined =>
  attempts.findLast(({ ending }) => ending?.outcome === "succeeded");

export function runsOnItsBranch({ repository, facts }: FoundLink, action: WorkflowAction): boolean {
  if (action.kind !== "dispatch" || action.repository !== repository) return false;
  if (action.ref === null) return facts.isFromDefaultBranch ?? false;
  return action.ref.replace(/^(refs\/)?heads\//, "") === facts.ownBranch;
}

/** The commit for a step that names none: on the pull request's branch, an approval allows only its head. */
export function approvedHeadFor(task: Task, { when, action }: Step): string | undefined {
  const link = foundLinkOf(task);
  const isPinned = link && when === "approved" && action.kind !== "slack" && runsOnItsBranch(link, action);
  return isPinned ? link.facts.headSha : undefined;
}

export function noteHead({ pullRequest }: Task, attempt: Attempt): void {
  if (pullRequest?.facts) attempt.headAtStart = pullRequest.facts.headSha;
}

/** The heads on which the gates before a step opened. */
export function headsLetThrough(task: Task, step: Step): string[] {
  return [...stepsBefore(task.steps, step)].filter(hasGate).flatMap((gated) => {
    const attempt = lastSuccessOf(gated);
    return attempt?.headAtStart ?? attempt?.pullHead ?? [];
  });
}

/** Why a new attempt, which has taken its values, must not be sent. It also notes whether they depend on the head. */
export function checkHeads(change: Change, subject: StepAttempt): Failure | null {
  const link = foundLinkOf(change.task);
  if (!link || subject.step.action.kind !== "dispatch") return null;
  return hasGate(subject.step) ? checkAtGate(change, link, subject) : checkAfterGate(change, link, subject);
}

function checkAtGate(change: Change, link: FoundLink, { step, attempt }: StepAttempt): Failure | null {
  const { steps } = change.task;
  const { headSha } = link.facts;
  const sent = headsIn(change, link, step, attempt, attempt.sha);
  const plans = [...stepsBefore(steps, step)].flatMap((earlier) => {
    const heads = headsAskedBy(change, link, earlier);
    return heads.length > 0 ? { step: earlier, heads } : [];
  });
  const suppliers = suppliersOf(steps, step);
  if (sent.length === 0 && !plans.some((plan) => suppliers.includes(plan.step))) return null;
  attempt.pullHead = headSha;

  const now = `pull request #${link.facts.number} is ${step.when} at ${headSha}`;
  const outdated = plans.filter(({ heads }) => !heads.includes(headSha));
  if (outdated[0]) {
    const { step: plan, heads } = outdated[0];
    return refusal(
      `Step "${plan.name}" ran for ${heads.join(" and ")}, but ${now}.`,
      outdated.map(({ step }) => step),
    );
  }
  const other = sent.find((head) => head !== headSha);
  return other === undefined ? null : refusal(`It would send ${other}, but ${now}.`, suppliers);
}

function checkAfterGate(change: Change, link: FoundLink, { step, attempt }: StepAttempt): Failure | null {
  const allowed = headsLetThrough(change.task, step);
  if (allowed.length === 0) return null;
  if (link.facts.merged || approvalOf(link).approved) allowed.push(link.facts.headSha);
  const other = headsIn(change, link, step, attempt, attempt.sha).find((head) => !allowed.includes(head));
  if (other === undefined) return null;

  const { steps } = change.task;
  const first = [...stepsBefore(steps, step)].filter(({ needs }) => needs.length === 0);
  return refusal(`It would send ${other}, but the gate before it opened on ${allowed[0] ?? ""}.`, first);
}

function refusal(finding: string, toRunAgain: Step[]): Failure {
  return { code: "ref_moved", message: `${finding} Nothing was sent. ${howToPlanAgain(toRunAgain)}` };
}

export function howToPlanAgain(steps: Step[]): string {
  if (steps.length === 0) return "Submit a new task for the new head.";
  const names = steps.map(({ name }) => `"${name}"`).join(" and ");
  return `To plan again, retry ${names} with force and with_dependents, or submit a new task.`;
}

/** The steps whose values reach this one, directly or not. */
function suppliersOf(steps: Step[], step: Step): Step[] {
  const found = new Set([step]);
  for (const { action } of found) {
    for (const source of action.kind === "slack" ? [] : sourcesOf(action))
      if (source.of !== "pull_request") found.add(steps.find(({ name }) => name === source.step) ?? step);
  }
  return [...found].slice(1);
}

/** A step that only ran on the branch, whatever was there, has asked for no head. */
function headsAskedBy(change: Change, link: FoundLink, step: Step): string[] {
  const attempt = lastSuccessOf(step);
  if (!attempt || step.action.kind === "slack") return [];
  const asksForCommit = step.action.sha !== undefined || step.action.shaFrom !== undefined;
  return headsIn(change, link, step, attempt, asksForCommit ? attempt.sha : undefined);
}

/** The pull request's commits among a step's commit and inputs. The merge commit stands for the head that it merged. */
function headsIn(
  change: Change,
  link: FoundLink,
  { action }: Step,
  attempt: Attempt,
  sha: string | undefined,
): string[] {
  if (action.kind === "slack") return [];
  const { headSha, mergeSha } = link.facts;
  const known = knownHeads(change.task, link);
  if (sha !== undefined && runsOnItsBranch(link, action)) known.add(sha);

  const inputs = { ...change.open(action.inputs), ...(attempt.inputs && change.open(attempt.inputs)) };
  const values = [sha ?? "", ...Object.values(inputs)].map((value) => value.trim().toLowerCase());
  const heads = values.map((value) => (value === mergeSha ? headSha : value));
  return [...new Set(heads.filter((value) => known.has(value)))];
}

export function knownHeads({ steps }: Task, { facts, formerHeads = [], reviews }: FoundLink): Set<string> {
  return new Set([
    facts.headSha,
    ...formerHeads,
    ...reviews.flatMap(({ commitSha }) => commitSha ?? []),
    ...steps.flatMap(({ attempts }) => attempts.flatMap(({ pullHead }) => pullHead ?? [])),
  ]);
}
