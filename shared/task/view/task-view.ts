import type { AttemptView, TaskView } from "../../schemas/replies.ts";
import { approvalOf } from "../pull-request/reviews.ts";
import { nextCancel } from "../requests/cancel.ts";
import { inputsAsRequested } from "../state/inputs.ts";
import { commitOf, runUrlOf } from "../state/lookups.ts";
import type { Action, Results } from "../state/run.ts";
import type { Attempt, Step, Task } from "../state/task.ts";
import { appliedRef, refsIn, valueOf, type Values } from "../state/values.ts";
import { currentAttempt, endingOf, gateSinceOf } from "../steps/standing.ts";
import { plannedDispatch } from "./planned-action.ts";
import { isoTime, isoTimeOrNull, summaryOf } from "./summary.ts";
import { sentencesOf, warningsOf } from "./warnings.ts";

/** The values that `viewOf` must be given. */
export function refsInView({ steps }: Task): string[] {
  return steps.flatMap((step) => {
    const { action, attempts } = step;
    const current = currentAttempt(step);
    const inputs = action.kind === "slack" ? null : action.inputs;
    return [
      ...refsIn([
        inputs,
        current?.results,
        ...attempts.flatMap(({ failedJobs, inputs }) => [failedJobs, inputs]),
      ]),
      ...(current ? appliedRefs(current) : []),
    ];
  });
}

/** A task as callers see it. */
export function viewOf(task: Task, values: Values): TaskView {
  const { steps, ...summary } = summaryOf(task);
  const results = new Map(task.steps.map((step) => [step, resultsOf(step, values)]));
  const errors = sentencesOf(task, (step) => [
    ...(endingOf(step)?.failures.map(({ message }) => message) ?? []),
    ...(results.get(step)?.errors ?? []),
    ...(currentAttempt(step)?.problems ?? []),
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
        ready_at: isoTimeOrNull(gateSinceOf(step) ?? currentAttempt(step)?.queuedAt),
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

const appliedRefs = (attempt: Attempt) =>
  Array.from({ length: attempt.applied }, (_, position) => appliedRef(attempt, position));

function resultsOf(step: Step, values: Values): Results {
  const attempt = currentAttempt(step);
  const results = attempt ? valueOf(attempt.results, values) : {};
  if (!attempt?.applied) return results;
  const applied = appliedRefs(attempt).map((ref) => valueOf<Action>({ ref }, values));
  const actions = [...(results.actions ?? []), ...applied];
  return { ...results, actions, appliedCount: actions.length };
}

/** A workflow that reports no actions in a dry run has not said that there would be none. */
function unreportedPlan({ dryRun }: Task, step: Step, values: Values): Action[] {
  const { action } = step;
  const attempt = step.attempts.at(-1);
  if (!dryRun || action.kind !== "dispatch" || endingOf(step)?.outcome !== "succeeded") return [];
  return [
    plannedDispatch(step, action, valueOf(action.inputs, values), attempt?.dispatch?.route.ref, attempt?.sha),
  ];
}

function attemptView(attempt: Attempt, values: Values): AttemptView {
  const { run, ending } = attempt;
  return {
    number: attempt.number,
    runwait_id: attempt.id,
    run_id: run?.id ?? null,
    run_attempt: run && (run.attempt ?? 1),
    run_url: runUrlOf(attempt),
    matched_by: run?.matchedBy ?? null,
    status: run && (run.status ?? "requested"),
    conclusion: run?.conclusion ?? null,
    outcome: ending?.outcome ?? null,
    message: ending?.failures[0]?.message ?? attempt.message,
    head_sha: run?.headSha ?? null,
    sha: commitOf(attempt),
    resolved_inputs: attempt.inputs ? valueOf(attempt.inputs, values) : {},
    sent_at: isoTimeOrNull(attempt.follows ? null : attempt.dispatch?.firstSentAt),
    started_at: isoTimeOrNull(run?.startedAt),
    completed_at: ending && isoTime(ending.at),
    failed_jobs: valueOf(attempt.failedJobs, values).map(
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
