import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { commitOf, runUrlOf, workflowOf } from "../state/lookups.ts";
import type { Step, Task } from "../state/task.ts";
import { currentAttempt, endingOf, isUnderWay, type Standing, standings } from "../steps/standing.ts";
import { RETRY_DELAYS_MS } from "./notifications.ts";
import { contextOf, shortCommit } from "./status-context.ts";

// A step's state, as a commit status. What is owed is the difference between that and what has been posted.

// A refusal counts as permanent after this many tries.
const REFUSED_TRIES = 3;

const OUTRANKED =
  "Its commit status is not shown: a later task has the same commit and context. Retry that one, or submit a new one.";

export interface CommitStatus {
  context: string;
  state: "pending" | "success" | "failure" | "error";
  description: string;
  target_url?: string;
}

/** Null for a step that nobody has asked for, which would otherwise be pending for ever. */
function statusFor(task: Task, step: Step, standing: Standing) {
  const isUnasked = standing === "idle" || (standing === "skipped" && step.intent.is === "idle");
  const context = contextOf(task, step, !isUnderWay(standing));
  if ((isUnasked && !step.posted) || context === null) return null;
  const attempt = currentAttempt(step);
  const url = attempt && runUrlOf(attempt);
  const [state, words] = wordsFor(step, standing, Boolean(url));
  // A verdict could be taken for one on the marked commit if it is green, or if it ran in the same repository.
  const mayMislead =
    state === "success" ||
    (state !== "pending" && workflowOf(step)?.repository === task.commitStatus?.repository);
  const ran = mayMislead && attempt?.run ? commitOf(attempt) : null;
  const description =
    ran === null || ran === task.commitStatus?.sha
      ? words
      : `${words}. It ran on commit ${shortCommit(ran)}.`;
  const status: CommitStatus = { context, state, description, ...(url && { target_url: url }) };
  return { status, signature: [state, step.attempts.length, words, attempt?.run?.id].join(":") };
}

/** A workflow's own words stay out: the commit may be in a repository that more people can read. */
function wordsFor(step: Step, standing: Standing, hasRun: boolean): [CommitStatus["state"], string] {
  if (isUnderWay(standing)) return ["pending", hasRun ? "Running" : "Waiting"];
  if (standing === "succeeded") return ["success", "Succeeded"];
  if (standing === "skipped") return ["error", "Skipped, since a step that it needs did not succeed"];
  if (standing === "idle") return ["error", "Not started"];
  const code = endingOf(step)?.failures[0]?.code ?? standing;
  return standing === "cancelled" ? ["error", `Cancelled (${code})`] : ["failure", `Failed (${code})`];
}

export function owedStatuses(task: Task) {
  if (!task.commitStatus) return [];
  const standingOf = standings(task);
  return task.steps.flatMap((step) => {
    const shown = statusFor(task, step, standingOf(step));
    if (!shown) return [];
    const { status, signature } = shown;
    const { dueAt = null, tries = 0 } = step.posted ?? {};
    // A new status does not wait out the delays of the last one's failures.
    const isNew = signature !== step.posted?.signature;
    if (!isNew && dueAt === null) return [];
    return {
      step,
      status,
      signature,
      tries: isNew ? 0 : tries,
      at: (isNew ? null : dueAt) ?? task.requestedAt,
    };
  });
}

/**
 * A newer status may get written without that being recorded. So forget the old one, or it would not be posted if
 * the step returned to it.
 */
export function forgetOutdatedStatuses(change: Change): void {
  for (const { step, signature } of owedStatuses(change.task)) {
    if (step.posted?.signature && step.posted.signature !== signature)
      change.edit(step).posted = { ...step.posted, signature: "" };
  }
}

export function statusShared(change: Change, fact: FactOf<"status-shared">): RuleResult {
  const step = change.editNamed(fact.step);
  if (!step || step.sharesStatus) return "already known";
  step.sharesStatus = true;
  return change.emitIfRoom("status.shared", step, "Another task sets the same commit status.");
}

export function statusTried(
  change: Change,
  { step: name, signature, tries, result }: FactOf<"status-tried">,
): RuleResult {
  const step = change.editNamed(name);
  if (!step) return "no such step";
  if (result.kind !== "failed") {
    step.posted = {
      signature,
      tries: 0,
      dueAt: result.againAt,
      problem: result.kind === "outranked" ? OUTRANKED : null,
    };
    return result.kind === "posted"
      ? change.emitIfRoom("status.posted", step, `Set its commit status to ${signature.split(":")[0] ?? ""}.`)
      : change.markChanged();
  }
  const delay = result.isRefusal && tries + 1 >= REFUSED_TRIES ? undefined : RETRY_DELAYS_MS[tries];
  const fate = delay === undefined ? "could not be set" : "has not been set yet";
  const problem = `Its commit status ${fate}. ${result.reason}`;
  step.posted = {
    signature,
    tries: tries + 1,
    dueAt: delay === undefined ? null : Math.max(change.now + delay, result.notBefore ?? 0),
    problem,
  };
  return change.emitIfRoom("status.failed", step, problem);
}
