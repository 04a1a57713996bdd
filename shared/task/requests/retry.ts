import type { Change, Refusal, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { readAfresh } from "../pull-request/link.ts";
import { riskOfRetry } from "../runs/open-runs.ts";
import { REFUSAL_CODES } from "../state/error-codes.ts";
import { LIMITS } from "../state/limits.ts";
import { activeSince } from "../state/lookups.ts";
import type { Order, Step, Task } from "../state/task.ts";
import { automaticFollowers, stepsBefore } from "../steps/lineage.ts";
import {
  endingOf,
  isFailure,
  isUnderWay,
  type Standing,
  standings,
  startsNothing,
  stepsStartedBy,
  withdrawRequest,
} from "../steps/standing.ts";

/** Opens a new round with the failed steps, or with the named ones. */
export function retry(change: Change, fact: FactOf<"retry">): RuleResult {
  const { task, now } = change;
  if (task.round >= LIMITS.rounds || task.eventCount >= LIMITS.events) {
    const detail = `A task may have ${LIMITS.rounds} rounds and ${LIMITS.events} events. Submit a new task.`;
    return { code: "limit_reached", detail };
  }

  change.editAll();
  callOffFollowers(task);
  const standingOf = standings(task);
  const asked = task.steps
    .map((step): [Step, Standing] => [step, standingOf(step)])
    .filter(([step, standing]) => fact.steps?.includes(step.name) ?? isFailure(standing));
  const unnamed =
    fact.steps === null ? asked.map(([step]) => step).filter((step) => wasCalledOff(task, step)) : [];
  const chosen = asked
    .filter(([step, standing]) => !unnamed.includes(step) && mayRestart(standing, fact.force))
    .map(([step]) => step);
  for (const step of unnamed) leaveOff(step);
  const refusedHead = chosen.filter((step) => endingOf(step)?.failures[0]?.code === "ref_moved");
  const leaders = requestStartableSteps(task, chosen);
  for (const step of leaders) {
    delete step.isCalledOff;
    if (fact.force && fact.steps && refusedHead.includes(step)) step.headForcedInRound = task.round + 1;
  }
  if (leaders.length === 0) return nothingToRetry(asked, unnamed);
  for (const step of fact.runId === undefined ? [] : leaders)
    step.intent = { is: "requested", readyAt: null, follows: fact.runId };
  const followers = fact.withDependents ? automaticFollowers(task.steps, leaders) : [];
  const over = followers.filter((step) => endingOf(step) !== null);
  const starting = [...leaders, ...requestStartableSteps(task, over)];
  if (fact.orders && !task.dryRun)
    for (const step of stepsStartedBy(change.before, task)) renewOrder(step, fact.orders);

  for (const step of fact.force ? [] : stepsStartedBy(change.before, task)) {
    if (startsNothing(step)) continue;
    const risk = riskOfRetry(step);
    if (!risk) continue;
    const detail = `Step "${step.name}" could run twice: ${risk}, or retry with "force".`;
    return { code: "run_unaccounted_for", detail };
  }

  task.round += 1;
  task.finishedAt = null;
  if (fact.idempotency) task.idempotency.push(fact.idempotency);
  // The pull request may have been reopened or made readable since it failed a gate.
  if (task.pullRequest && !task.dryRun) readAfresh(task.pullRequest, now);
  const names = starting.map(({ name }) => name).join(", ");
  return change.emit(
    "round.opened",
    null,
    `Round ${task.round} starts ${names}${fact.force ? ", by force" : ""}.`,
  );
}

/** A retry is judged by the policy as it is now. */
function renewOrder({ action }: Step, orders: ReadonlyMap<string, Order | undefined>): void {
  if (action.kind !== "dispatch" || action.target === null) return;
  const order = orders.get(action.target);
  if (order) action.order = order;
  else delete action.order;
}

/** A manual step that was cancelled, here or on GitHub, starts again only if a retry names it. */
function wasCalledOff({ dryRun }: Task, step: Step): boolean {
  return step.when === "manual" && !dryRun && (step.isCalledOff ?? endingOf(step)?.outcome === "cancelled");
}

/** A manual step that was asked for along with an earlier one is called off with it. */
function callOffFollowers(task: Task): void {
  for (const step of task.steps) {
    if (step.when !== "manual" || step.intent.is !== "requested" || standings(task)(step) !== "skipped")
      continue;
    const isOff = (earlier: Step) => isFailure(standings(task)(earlier)) && wasCalledOff(task, earlier);
    if (![...stepsBefore(task.steps, step)].some(isOff)) continue;
    withdrawRequest(step);
    step.isCalledOff = true;
  }
}

/** Stops a called-off step from failing its task, unless it leaves a run behind that did not succeed. */
function leaveOff(step: Step): void {
  if (step.attempts.every((attempt) => activeSince(attempt) === undefined)) step.intent = { is: "idle" };
  else if (step.attempts.at(-1)?.ending?.outcome === "succeeded") withdrawRequest(step);
}

function mayRestart(standing: Standing, force: boolean): boolean {
  // The second half of a double click can arrive after a quick step has already succeeded.
  return standing === "succeeded" ? force : !isUnderWay(standing);
}

/** A step whose needs cannot be met is put back as it was. Otherwise it would start later, when nobody expects it. */
function requestStartableSteps(task: Task, chosen: Step[]): Step[] {
  const earlier = new Map(chosen.map((step) => [step, step.intent]));
  for (const step of chosen) step.intent = { is: "requested", readyAt: null };
  const standingOf = standings(task);
  const starting = chosen.filter((step) => isUnderWay(standingOf(step)));
  // One that has never run and now follows an idle step is simply as it was when the task began.
  const asAtFirst = (step: Step) =>
    step.when !== "manual" && step.attempts.length === 0 && standingOf(step) === "idle";
  const staying = chosen.filter((step) => starting.includes(step) || asAtFirst(step));
  for (const [step, intent] of earlier) if (!staying.includes(step)) step.intent = intent;
  return starting;
}

function nothingToRetry(asked: [Step, Standing][], unnamed: Step[]): Refusal {
  const reasons = asked.map(([step, standing]) => {
    const { name, needs } = step;
    if (unnamed.includes(step)) return `Step "${name}" is manual, and was cancelled. Name it to start it.`;
    if (isUnderWay(standing)) return `Step "${name}" is already under way.`;
    if (standing === "succeeded") return `Step "${name}" succeeded; only "force" runs it again.`;
    return `Step "${name}" needs a step that has not succeeded, among: ${needs.join(", ")}.`;
  });
  return { code: "nothing_to_retry", detail: reasons.join(" ") || "No step has failed." };
}

/** Steps that follow another and whose dispatch GitHub refused: what a repair retries. */
export function refusedFollowUps(task: Task): string[] {
  const wasRefused = (step: Step) => {
    const code = endingOf(step)?.failures[0]?.code;
    return step.action.kind === "dispatch" && REFUSAL_CODES.some((refusal) => refusal === code);
  };
  return task.steps
    .filter((step) => step.needs.length > 0 && wasRefused(step) && !wasCalledOff(task, step))
    .map(({ name }) => name);
}
