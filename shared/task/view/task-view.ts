import type { AttemptView, TaskView } from "../../schemas/replies.ts";
import { approvalOf } from "../pull-request/reviews.ts";
import { nextCancel } from "../requests/cancel.ts";
import type { Attempt } from "../state/attempt.ts";
import { inputsAsRequested } from "../state/inputs.ts";
import { commitOf, runUrlOf, workflowOf } from "../state/lookups.ts";
import { appliedRef } from "../state/refs.ts";
import type { Action, Results } from "../state/run.ts";
import type { Step, Task } from "../state/task.ts";
import { refsIn, valueOf, type Values } from "../state/values.ts";
import { currentAttempt, endingOf, readyAtOf } from "../steps/standing.ts";
import { plannedDispatch } from "./planned-action.ts";
import { isoTime, isoTimeOrNull, summaryOf } from "./summary.ts";
import { sentencesOf, warningsOf } from "./warnings.ts";

/** The values that `viewOf` must be given. */
export function refsInView({ steps }: Task): string[] {
  return steps.flatMap((step) => {
    const current = currentAttempt(step);
    const ofAttempts = step.attempts.flatMap((attempt) => [evidenceOf(attempt)?.failedJobs, attempt.inputs]);
    return [...refsIn([workflowOf(step)?.inputs, current?.results, ...ofAttempts]), ...appliedRefs(current)];
  });
}

const evidenceOf = (attempt: Attempt | undefined) =>
  attempt?.kind === "dispatch" || attempt?.kind === "follow" ? attempt : undefined;

/** A task as callers see it. */
export function viewOf(task: Task, values: Values): TaskView {
  const { steps, ...summary } = summaryOf(task);
  const results = new Map(task.steps.map((step) => [step, resultsOf(step, values)]));
  const errors = sentencesOf(task, (step) => [
    ...(endingOf(step)?.failures.map(({ message }) => message) ?? []),
    ...(results.get(step)?.errors ?? []),
    ...(evidenceOf(currentAttempt(step))?.problems ?? []),
  ]);
  const all = [...results.values()];
  const link = task.pullRequest;

  return {
    ...summary,
    actions: [...results].flatMap(([step, { actions }]) => actions ?? unreportedPlan(task, step, values)),
    applied_count: all.reduce((sum, { appliedCount }) => sum + (appliedCount ?? 0), 0),
    outputs: Object.fromEntries(all.flatMap(({ outputs }) => Object.entries(outputs ?? {}))),
    errors: errors.length > 0 ? errors : null,
    warnings: warningsOf(task),
    can_cancel: nextCancel(task),
    steps: steps.flatMap((shown, position) => {
      const step = task.steps[position];
      if (!step) return [];
      const attempts = step.attempts.map((attempt) => attemptView(attempt, values));
      return {
        ...shown,
        ready_at: isoTimeOrNull(readyAtOf(step) ?? currentAttempt(step)?.queuedAt),
        inputs: inputsOf(step, values),
        outputs: all[position]?.outputs ?? {},
        attempts,
      };
    }),
    pull_request: link?.facts
      ? {
          number: link.facts.number,
          url: link.facts.url,
          open: link.facts.open,
          merged: link.facts.merged,
          head_sha: link.facts.headSha,
        }
      : null,
    approval: link?.facts ? approvalOf(link) : null,
  };
}

const inputsOf = ({ action }: Step, values: Values) =>
  action.kind === "slack" ? {} : inputsAsRequested(action, valueOf(action.inputs, values));

const appliedRefs = (attempt: Attempt | undefined) =>
  attempt?.kind === "slack"
    ? Array.from({ length: attempt.applied }, (_, at) => appliedRef(attempt, at))
    : [];

function resultsOf(step: Step, values: Values): Results {
  const attempt = currentAttempt(step);
  const results = attempt ? valueOf(attempt.results, values) : {};
  const applied = appliedRefs(attempt).map((ref) => valueOf<Action>({ ref }, values));
  if (applied.length === 0) return results;
  const actions = [...(results.actions ?? []), ...applied];
  return { ...results, actions, appliedCount: actions.length };
}

/** If a dry run's workflow reports no actions, that does not mean there are none. So the dispatch itself is shown. */
function unreportedPlan({ dryRun }: Task, step: Step, values: Values): Action[] {
  const { action } = step;
  const attempt = step.attempts.at(-1);
  if (!dryRun || action.kind !== "dispatch" || endingOf(step)?.outcome !== "succeeded") return [];
  return [
    plannedDispatch(step, action, valueOf(action.inputs, values), attempt?.dispatch?.route.ref, attempt?.sha),
  ];
}

function attemptView(attempt: Attempt, values: Values): AttemptView {
  const { run = null, ending } = attempt;
  return {
    number: attempt.number,
    runwait_id: attempt.id,
    run_id: run?.id ?? null,
    run_attempt: run?.start ?? null,
    run_url: runUrlOf(attempt),
    matched_by: run?.matchedBy ?? null,
    status: run && (run.status ?? "requested"),
    conclusion: run?.conclusion ?? null,
    outcome: ending?.outcome ?? null,
    message: ending?.failures[0]?.message ?? attempt.message,
    head_sha: run?.headSha ?? null,
    sha: commitOf(attempt),
    resolved_inputs: attempt.inputs ? valueOf(attempt.inputs, values) : {},
    sent_at: isoTimeOrNull(attempt.dispatch?.firstSentAt),
    started_at: isoTimeOrNull(run?.startedAt),
    completed_at: ending && isoTime(ending.at),
    failed_jobs: valueOf(evidenceOf(attempt)?.failedJobs ?? { value: [] }, values).map(
      ({ name, url, conclusion, steps, logTail, annotations }) => ({
        name,
        url,
        conclusion,
        failed_steps: steps,
        log_tail: logTail,
        annotations,
      }),
    ),
  };
}
