import { INDEX } from "#shared/store/indexes";
import { readAttempts, readIndex } from "#shared/store/read-tasks";
import type { DispatchAttempt } from "#shared/task/state/attempt";
import type { StepAttempt } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import { groupLine, needsSeat } from "#shared/task/steps/turns";
import type { JobContext } from "../context.ts";
import { Refused } from "../github/client/errors.ts";
import { isAncestor, readHead } from "../github/commits.ts";
import type { Workflow } from "../github/workflows/describe.ts";
import { checkAttempt } from "./check-attempt.ts";

// `mode: latest`: a new step replaces those for the same target that are still waiting.

type Waiter = Awaited<ReturnType<typeof readAttempts>>[number];

/**
 * Done once for each step. It goes back through the line and stops at the first that it may not replace, since
 * those further ahead have survived that one. So a line of any length costs each step only a few calls.
 */
export async function supersedeEarlier(
  job: JobContext,
  task: Task,
  work: StepAttempt<DispatchAttempt>,
): Promise<void> {
  const {
    attempt,
    step: { action },
  } = work;
  const line = await readIndex(job.db, groupLine(action.order?.group ?? ""));
  const ofTarget = new Set(await readIndex(job.db, INDEX.ofTarget(action.target ?? "", "waiting")));
  const earlier = line.slice(0, Math.max(0, line.indexOf(attempt.id))).filter((id) => ofTarget.has(id));
  if (earlier.length === 0) return;

  const { workflow, failures } = await checkAttempt(job, task, { attempt, action });
  // A dispatch, unlike this check, can do without reading the workflow's file.
  const isUnread = (code: string) => code === "permission_denied" && workflow?.file.kind === "forbidden";
  const isFit = workflow !== null && failures.every(({ code }) => isUnread(code));
  for (const id of isFit ? earlier.reverse() : []) {
    const [waiter] = await readAttempts(job, [id]);
    if (
      !waiter ||
      !needsSeat(waiter) ||
      (waiter.attempt.kind === "dispatch" && waiter.attempt.isFit === false)
    )
      continue;
    if (!workflow || !(await isNotOlder(job, work, waiter, workflow))) break;
    await job.tasks.record(waiter.task, { type: "superseded", attemptId: id, byTaskId: task.id }, "worker");
  }
  await job.tasks.record(task.id, { type: "compared", attemptId: attempt.id, isFit }, "worker");
}

/** False too where GitHub cannot say. */
async function isNotOlder(
  { github }: JobContext,
  { attempt, step: { action } }: StepAttempt<DispatchAttempt>,
  { attempt: other, step }: Waiter,
  { repository: { name, defaultBranch }, ref }: Workflow,
): Promise<boolean> {
  if (step.action.kind === "slack" || step.action.repository !== action.repository) return false;
  if (attempt.sha === other.sha && (attempt.sha !== undefined || action.ref === step.action.ref)) return true;
  try {
    const theirs = other.sha ?? (await readHead(github, name, step.action.ref ?? defaultBranch));
    const ours = attempt.sha ?? (await readHead(github, name, ref));
    return (await isAncestor(github, name, ours, theirs)) === false;
  } catch (error) {
    if (error instanceof Refused) return false;
    throw error;
  }
}
