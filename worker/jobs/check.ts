import { requireValue } from "#shared/store/read-values";
import { findAttempt } from "#shared/task/state/lookups";
import type { Task, WorkflowAction } from "#shared/task/state/task";
import { plannedDispatch } from "#shared/task/view/planned-action";
import type { WorkOf } from "#shared/task/work";
import { done, type JobContext, type JobResult } from "../context.ts";
import { checkAttempt } from "../dispatch/check-attempt.ts";
import { obstaclesToRun } from "../watch/obstacles.ts";
import { afterFailedCall } from "./waiting.ts";
import { byId } from "./watch.ts";

/** A dry run of one step: what would be dispatched, and everything that would stop it. */
export async function check(
  job: JobContext,
  task: Task,
  { step, attempt }: WorkOf<"check">,
): Promise<JobResult> {
  const { action } = step;
  const inputs = await requireValue(job.db, task, action.inputs);
  const { workflow, sha, failures, warnings, doubt } = action.watch
    ? await checkWatch(job, action)
    : await checkAttempt(job, task, { attempt, action });
  const results = { actions: [plannedDispatch(step, action, inputs, workflow?.ref, sha)] };
  const fact = { type: "concluded", attemptId: attempt.id, results, failures, warnings, doubt } as const;
  const recorded = await job.tasks.record(task, fact, "worker");
  const now = recorded.task && findAttempt(recorded.task, attempt.id)?.attempt;
  if (now?.phase === "queued") return afterFailedCall(job, now);
  return done(`The dry run found ${failures.length} problem(s).`);
}

/** A run on a commit need not exist yet, so only its workflow must. A refusal is retried like any failed call. */
async function checkWatch(job: JobContext, action: WorkflowAction) {
  const runId = action.watch?.runId;
  if (runId) await byId(job, action, runId);
  const obstacles = runId ? [] : await obstaclesToRun(job.github, action, action.sha);
  const warnings = obstacles.map((obstacle) => `The run may never come: ${obstacle}.`);
  return { workflow: null, sha: undefined, failures: [], warnings, doubt: null };
}
