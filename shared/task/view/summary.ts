// What callers see of a task without its stored values.
import type { RequesterView, TaskSummary } from "../../schemas/replies.ts";
import { activeSince, attemptsOf, commitOf, locationOf, runUrlOf, workflowOf } from "../state/lookups.ts";
import type { Requester, Step, Task } from "../state/task.ts";
import { endingOf, standings, statusOf } from "../steps/standing.ts";
import { describeStep, waitView } from "./step-state.ts";

// The task's state is the first of these that any of its steps is in.
const WHILE_PENDING = ["deploying", "building", "running", "dispatched", "requested", "waiting"] as const;
const WHEN_FINISHED = ["failed", "timed_out", "cancelled"] as const;

export const isoTime = (time: number): string => new Date(time).toISOString();
export const isoTimeOrNull = (time: number | null | undefined): string | null =>
  time === null || time === undefined ? null : isoTime(time);

export const statusUrlOf = (task: Task): string =>
  task.steps[0]?.action.kind === "slack"
    ? `/api/v1/integrations/slack-usergroups/reconcile/${task.id}`
    : `/api/v1/tasks/${task.id}`;

export function summaryOf(task: Task): TaskSummary {
  const standingOf = standings(task);
  const steps = task.steps.map((step) => stepSummary(step, describeStep(task, step, standingOf)));
  const anyStepIs = (state: string) => steps.some((step) => step.state === state);
  return {
    id: task.id,
    task_id: task.id,
    status_url: statusUrlOf(task),
    title: task.title,
    status: statusOf(task),
    state:
      task.finishedAt === null
        ? (WHILE_PENDING.find(anyStepIs) ?? "waiting")
        : (WHEN_FINISHED.find(anyStepIs) ?? "succeeded"),
    dry_run: task.dryRun,
    round: task.round,
    version: task.version,
    requested_by: task.requester.name,
    requester: requesterView(task.requester),
    requested_at: isoTime(task.requestedAt),
    finished_at: isoTimeOrNull(task.finishedAt),
    ...latestRun(task),
    error_code: steps.find(({ error_code }) => error_code !== null)?.error_code ?? null,
    steps,
  };
}

export function requesterView({
  name,
  repository,
  ref,
  actor,
  jobUrl,
  scheduledFor,
}: Requester): RequesterView {
  return { name, repository, ref, actor, job_url: jobUrl, scheduled_for: isoTimeOrNull(scheduledFor) };
}

export function latestRun(task: Task): Pick<TaskSummary, "github_run_id" | "github_run_url"> {
  const latest = attemptsOf(task)
    .map(({ attempt }) => attempt)
    .filter(({ run }) => run)
    .sort((a, b) => (activeSince(a) ?? 0) - (activeSince(b) ?? 0))
    .at(-1);
  return { github_run_id: latest?.run?.id ?? null, github_run_url: latest ? runUrlOf(latest) : null };
}

function stepSummary(
  step: Step,
  [state, wait]: ReturnType<typeof describeStep>,
): TaskSummary["steps"][number] {
  const workflow = workflowOf(step);
  const latest = step.attempts.at(-1);
  return {
    name: step.name,
    state,
    ...waitView(wait),
    needs: step.needs,
    when: step.when,
    target: workflow?.target ?? null,
    repository: workflow?.repository ?? null,
    workflow:
      workflow?.workflow === ""
        ? ((latest && locationOf(latest)?.workflowId) ?? null)
        : (workflow?.workflow ?? null),
    ref: workflow?.ref ?? latest?.dispatch?.route.ref ?? null,
    sha: workflow?.sha ?? (latest ? commitOf(latest) : null),
    error_code: endingOf(step)?.failures[0]?.code ?? null,
  };
}
