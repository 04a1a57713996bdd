// A pull request can get new commits at any point in a pipeline. So the head that an earlier step planned, the head
// that opened a gate and the head that a step would send can all differ. A step that would send the wrong one is
// refused here. Where nothing wrong is sent and the plan is merely older, `head-warnings.ts` says so.
import type { Change } from "../changes/change.ts";
import type { Attempt, CheckAttempt, RunAttempt } from "../state/attempt.ts";
import type { Failure } from "../state/error-codes.ts";
import { asCommit, COMMIT, namesCommit, sourcesOf } from "../state/inputs.ts";
import { type StepAttempt, workflowOf } from "../state/lookups.ts";
import type { PullRequestFacts, PullRequestLink } from "../state/pull-request.ts";
import type { Step, Task, WorkflowAction } from "../state/task.ts";
import { stepsBefore } from "../steps/lineage.ts";
import { lastSuccessOf } from "../steps/standing.ts";
import { approvalOf } from "./reviews.ts";

export type FoundLink = PullRequestLink & { facts: PullRequestFacts };

export const foundLinkOf = ({ pullRequest: link }: Task): FoundLink | null =>
  link?.facts ? (link as FoundLink) : null;

export const hasGate = ({ when }: Step): boolean => when === "approved" || when === "merged";

export function runsOnItsBranch({ repository, facts }: FoundLink, action: WorkflowAction): boolean {
  if (action.kind !== "dispatch" || action.repository !== repository) return false;
  if (action.ref === null) return facts.isFromDefaultBranch ?? false;
  return action.ref.replace(/^(refs\/)?heads\//, "") === facts.ownBranch;
}

/**
 * The commit for a step that names none. A retry keeps the one that its ref was at for the first send, except on the
 * pull request's branch: an approval allows only the head, and a plan that is run again is meant for the new one.
 */
export function unnamedCommitFor(task: Task, step: Step<WorkflowAction>): string | undefined {
  const [link, previous] = [foundLinkOf(task), step.attempts.at(-2)];
  if (!link || !runsOnItsBranch(link, step.action)) return previous?.sha;
  if (step.when === "approved") return link.facts.headSha;
  const isPlan = task.steps.some((gated) => hasGate(gated) && stepsBefore(task.steps, gated).has(step));
  return isPlan && previous?.ending?.outcome === "succeeded" ? undefined : previous?.sha;
}

export function noteHead({ pullRequest }: Task, attempt: Attempt): void {
  if (pullRequest?.facts) attempt.headAtStart = pullRequest.facts.headSha;
}

export const gatesBefore = (task: Task, step: Step): Step[] =>
  [...stepsBefore(task.steps, step)].filter(hasGate);

/**
 * The heads on which these gates opened. A retry that was given its run passed no gate, so the attempt that sent
 * the run counts.
 */
export function headsLetThrough(gates: Step[]): string[] {
  return gates.flatMap((gated) => {
    const sent = gated.attempts
      .slice(0, lastSuccessOf(gated)?.number ?? 0)
      .findLast(
        (attempt) =>
          attempt.dispatch ?? (attempt.kind === "follow" && attempt.by === "watch" && attempt.search),
      );
    return sent?.headAtStart ?? sent?.pullHead ?? [];
  });
}

/** Why a new attempt must not be sent, or null. It also records which head the attempt's values come from. */
export function checkHeads(change: Change, subject: StepAttempt<RunAttempt | CheckAttempt>): Failure | null {
  const { task } = change;
  const { step, attempt } = subject;
  const link = foundLinkOf(task);
  if (!link || step.action.kind !== "dispatch") return null;
  const gates = hasGate(step) ? [] : gatesBefore(task, step);
  if (!hasGate(step) && gates.length === 0) return null;
  if (hasGate(step)) attempt.warnings.push(...unknownCommits(change, link, step));

  const mismatch = findMismatch(change, link, subject, gates);
  if (!mismatch) return null;
  // Once a pull request is merged or closed, it may be impossible to plan again. An approval is never forced.
  const mayBeForced = step.when !== "approved";
  if (mayBeForced && step.headForcedInRound === task.round) {
    attempt.warnings.push(`${mismatch.finding} It was sent by force.`);
    return null;
  }
  const orForce = mayBeForced ? ` To send it as it is, retry "${step.name}" with force.` : "";
  return {
    code: "ref_moved",
    message: `${mismatch.finding} Nothing was sent. ${howToPlanAgain(mismatch.toRunAgain)}${orForce}`,
  };
}

/** `gates` are those that the step relies on, which is none if it has its own. */
function findMismatch(
  change: Change,
  link: FoundLink,
  { step, attempt }: StepAttempt<RunAttempt | CheckAttempt>,
  gates: Step[],
) {
  const { task } = change;
  const { headSha, number, merged } = link.facts;
  const suppliers = suppliersOf(task.steps, step);
  const plans = [...stepsBefore(task.steps, step)]
    .map((earlier) => ({ step: earlier, heads: headsAskedBy(change, link, earlier) }))
    .filter(({ heads }) => heads.length > 0);
  const supplying = plans.filter((plan) => suppliers.includes(plan.step));
  const sent = headsIn(change, link, step.action, attempt, attempt.sha);
  if (sent.length === 0 && supplying.length === 0) return null;

  const letThrough = headsLetThrough(gates);
  const headMayGo = hasGate(step) || merged || approvalOf(link).approved;
  const allowed = [...letThrough, ...(headMayGo ? [headSha] : [])];
  attempt.pullHead = hasGate(step) ? headSha : (sent[0] ?? supplying[0]?.heads[0]);
  const whereas = hasGate(step)
    ? `pull request #${number} is ${step.when} at ${headSha}`
    : `the gate before it opened on ${letThrough[0] ?? "another head"}`;

  // At a gate, every earlier plan must be for the gate's head. After a gate, only plans whose values are sent must be.
  const outdated = (hasGate(step) ? plans : supplying).filter(
    ({ heads }) => !heads.some((head) => allowed.includes(head)),
  );
  if (outdated[0]) {
    const finding = `Step "${outdated[0].step.name}" ran for ${outdated[0].heads.join(" and ")}, but ${whereas}.`;
    return { finding, toRunAgain: [...new Set([...outdated.map((plan) => plan.step), ...gates])] };
  }
  const other = sent.find((head) => !allowed.includes(head));
  if (other === undefined) return null;
  return {
    finding: `It would send ${other}, but ${whereas}.`,
    toRunAgain: [...new Set([...suppliers, ...gates])],
  };
}

/** A head that was replaced before the task first read the pull request cannot be told from any other commit. */
function unknownCommits(change: Change, link: FoundLink, step: Step): string[] {
  const known = knownHeads(change.task, link);
  return [step, ...stepsBefore(change.task.steps, step)].flatMap(({ name, action }) => {
    if (action.kind === "slack") return [];
    // A gated step's own `sha` gets its warning once it has run.
    const sha = name !== step.name && action.repository === link.repository ? action.sha : undefined;
    const given = [sha ?? "", ...Object.values(change.open(action.inputs))].map(asCommit);
    const commits = given.filter((value) => COMMIT.test(value) && value !== link.facts.mergeSha);
    return commits[0] === undefined || commits.some((commit) => known.has(commit))
      ? []
      : `Step "${name}" was given the commit ${commits[0]}, which is not the ${step.when} head, ${link.facts.headSha}.`;
  });
}

export function howToPlanAgain(steps: Step[]): string {
  if (steps.length === 0) return "Submit a new task for the new head.";
  const names = steps.map(({ name }) => `"${name}"`).join(" and ");
  return `To plan again, retry ${names} with force and with_dependents, or submit a new task.`;
}

/** The steps whose values reach this one, directly or not. */
function suppliersOf(steps: Step[], step: Step): Step[] {
  const found = new Set([step]);
  for (const taker of found) {
    for (const source of sourcesOf(workflowOf(taker) ?? {}))
      if (source.of !== "pull_request") found.add(steps.find(({ name }) => name === source.step) ?? step);
  }
  return [...found].slice(1);
}

/** A step that only ran on the branch, whatever was there, has asked for no head. */
function headsAskedBy(change: Change, link: FoundLink, step: Step): string[] {
  const [attempt, action] = [lastSuccessOf(step), workflowOf(step)];
  if (!attempt || !action) return [];
  return headsIn(change, link, action, attempt, namesCommit(action) ? attempt.sha : undefined);
}

/** The pull request's commits among a step's commit and inputs. The merge commit stands for the head that it merged. */
function headsIn(
  change: Change,
  link: FoundLink,
  action: WorkflowAction,
  attempt: Attempt,
  sha: string | undefined,
): string[] {
  const { headSha, mergeSha } = link.facts;
  const known = knownHeads(change.task, link);
  if (sha !== undefined && runsOnItsBranch(link, action)) known.add(sha);

  const inputs = { ...change.open(action.inputs), ...(attempt.inputs && change.open(attempt.inputs)) };
  const values = [sha ?? "", ...Object.values(inputs)].map(asCommit);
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
