import type { AttemptView, StepView, TaskView } from "../../schemas/replies.ts";
import { attemptsOf } from "../basics/attempts.ts";
import { approvalOf } from "../pipeline/gate.ts";
import { currentAttempt, endingOf, standings, statusOf } from "../pipeline/standing.ts";
import type { Action, Attempt, PullRequestLink, Results, Step, Task } from "../types.ts";
import { plannedDispatch } from "./planned-action.ts";
import { describeStep } from "./step-state.ts";

// The first of these that any step is in speaks for the task.
const WHILE_PENDING = ["deploying", "building", "running", "dispatched", "requested", "waiting"] as const;
const WHEN_FINISHED = ["failed", "timed_out", "cancelled"] as const;

const isoTime = (time: number) => new Date(time).toISOString();

export const statusUrlOf = (task: Task): string =>
  task.steps[0]?.action.kind === "slack"
    ? `/api/v1/integrations/slack-usergroups/reconcile/${task.id}`
    : `/api/v1/tasks/${task.id}`;

/** A task as callers see it. */
export function viewOf(task: Task): TaskView {
  const standingOf = standings(task);
  const steps = task.steps.map((step) => stepView(step, describeStep(task, step, standingOf)));
  const results = task.steps.map(resultsOf);
  const errors = sentencesOf(task, errorsOf);
  const pending = task.finishedAt === null;
  const anyStepIs = (state: string) => steps.some((step) => step.state === state);
  const link = task.pullRequest;

  return {
    id: task.id,
    task_id: task.id,
    status_url: statusUrlOf(task),
    status: statusOf(task),
    state: pending
      ? (WHILE_PENDING.find(anyStepIs) ?? "waiting")
      : (WHEN_FINISHED.find(anyStepIs) ?? "succeeded"),
    dry_run: task.dryRun,
    round: task.round,
    version: task.version,
    requested_by: task.requestedBy,
    requested_at: isoTime(task.requestedAt),
    finished_at: task.finishedAt === null ? null : isoTime(task.finishedAt),
    ...latestRun(task),
    actions: task.steps.flatMap((step) => resultsOf(step).actions ?? unreportedPlan(task, step)),
    applied_count: results.reduce((sum, { appliedCount }) => sum + (appliedCount ?? 0), 0),
    outputs: Object.fromEntries(results.flatMap(({ outputs }) => Object.entries(outputs ?? {}))),
    errors: errors.length > 0 ? errors : null,
    error_code: steps.find(({ error_code }) => error_code !== null)?.error_code ?? null,
    warnings: warningsOf(task),
    steps,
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

export function latestRun(task: Task): Pick<TaskView, "github_run_id" | "github_run_url"> {
  const latest = attemptsOf(task)
    .map(({ attempt }) => attempt)
    .filter(({ run }) => run !== null)
    .sort((a, b) => (a.dispatch?.firstSentAt ?? 0) - (b.dispatch?.firstSentAt ?? 0))
    .at(-1);
  return { github_run_id: latest?.run?.id ?? null, github_run_url: latest ? runUrlOf(latest) : null };
}

/** Built from what GitHub told the worker, never from a report, so that a link can be trusted. */
function runUrlOf({ run, dispatch }: Attempt): string | null {
  return run && dispatch && `${dispatch.route.repositoryUrl}/actions/runs/${run.id}`;
}

const resultsOf = (step: Step): Results => currentAttempt(step)?.results ?? {};

function sentencesOf({ steps }: Task, about: (step: Step) => string[]): string[] {
  return steps.flatMap((step) =>
    about(step).map((text) => (steps.length > 1 ? `${step.name}: ${text}` : text)),
  );
}

export function warningsOf(task: Task): string[] {
  return [
    ...branchWarnings(task.pullRequest),
    ...sentencesOf(task, (step) => currentAttempt(step)?.warnings ?? []),
  ];
}

function branchWarnings(link: PullRequestLink | null): string[] {
  if (!link?.facts || link.others.length === 0) return [];
  const all = [link.facts, ...link.others].map(({ number, base }) => `#${number} into ${base ?? "its base"}`);
  return [
    `Branch ${link.branch ?? ""} has pull requests ${all.join(" and ")}. ` +
      `This task follows #${link.facts.number}; pull_request.base chooses.`,
  ];
}

/** A workflow that reports no actions in a dry run has not said that there would be none. */
function unreportedPlan({ dryRun }: Task, step: Step): Action[] {
  const { action } = step;
  if (!dryRun || action.kind !== "dispatch" || endingOf(step)?.outcome !== "succeeded") return [];
  return [plannedDispatch(step, action, step.attempts.at(-1)?.dispatch?.route.ref)];
}

function errorsOf(step: Step): string[] {
  return [
    ...(endingOf(step)?.failures.map(({ message }) => message) ?? []),
    ...(resultsOf(step).errors ?? []),
    ...(currentAttempt(step)?.problems ?? []),
  ];
}

function stepView(step: Step, standing: Pick<StepView, "state" | "waiting_for">): StepView {
  const workflow = step.action.kind === "slack" ? null : step.action;
  return {
    name: step.name,
    ...standing,
    needs: step.needs,
    when: step.when,
    target: workflow?.target ?? null,
    repository: workflow?.repository ?? null,
    workflow: workflow?.workflow ?? null,
    ref: workflow?.ref ?? step.attempts.at(-1)?.dispatch?.route.ref ?? null,
    error_code: endingOf(step)?.failures[0]?.code ?? null,
    outputs: resultsOf(step).outputs ?? {},
    attempts: step.attempts.map(attemptView),
  };
}

function attemptView(attempt: Attempt): AttemptView {
  const { run, ending } = attempt;
  return {
    number: attempt.number,
    runwait_id: attempt.id,
    run_id: run?.id ?? null,
    run_attempt: run && 1,
    run_url: runUrlOf(attempt),
    matched_by: run?.matchedBy ?? null,
    status: run && (run.status ?? "requested"),
    conclusion: run?.conclusion ?? null,
    outcome: ending?.outcome ?? null,
    message: ending?.failures[0]?.message ?? attempt.results.message ?? null,
    head_sha: run?.headSha ?? null,
    completed_at: ending && isoTime(ending.at),
    failed_jobs: attempt.failedJobs.map(({ name, url, conclusion, steps, logTail, annotations }) => ({
      name,
      url,
      conclusion,
      failed_steps: steps,
      log_tail: logTail,
      annotations,
    })),
  };
}
