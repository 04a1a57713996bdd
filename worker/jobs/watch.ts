import { readTarget } from "#shared/store/targets";
import { webhooksArrive } from "#shared/store/webhook-records";
import { isSought, soughtBy } from "#shared/task/attempts/following";
import type { RunSnapshot } from "#shared/task/changes/facts";
import { fitsRoute } from "#shared/task/runs/matching";
import { findRun } from "#shared/task/runs/ownership";
import type { FollowAttempt, WorkflowLocation } from "#shared/task/state/attempt";
import { markersIn } from "#shared/task/state/ids";
import type { StepAttempt } from "#shared/task/state/lookups";
import type { Step, Task, WorkflowAction } from "#shared/task/state/task";
import type { WorkOf } from "#shared/task/work";
import { againOnBeat, type JobContext, type JobResult } from "../context.ts";
import { Refused } from "../github/client/errors.ts";
import type { ReadOptions } from "../github/client/github.ts";
import { fetchLatestAttempt, findNewestRun } from "../github/runs.ts";
import {
  describeWorkflow,
  findRepository,
  findWorkflow,
  type Workflow,
} from "../github/workflows/describe.ts";

/** Finds the run of an attempt that starts none. From there it is followed like any other. */
export async function watch(job: JobContext, task: Task, work: WorkOf<"watch">): Promise<JobResult> {
  const { attempt } = work;
  const { pollMs, reconcileMs } = job.settings;
  await seek(job, task, work, attempt.search ? { poll: job.meter } : {});
  const hasWebhooks = attempt.search && (await webhooksArrive(job.db, attempt.search.workflow.repository));
  // A job whose attempt has moved on finds that out before it calls anyone.
  return againOnBeat(hasWebhooks ? reconcileMs : pollMs, `Looked for ${soughtBy(work)}.`);
}

export async function seek(
  job: JobContext,
  task: Task,
  subject: StepAttempt<FollowAttempt>,
  options: ReadOptions,
): Promise<void> {
  const {
    step,
    attempt: { id: attemptId, runId, by },
  } = subject;
  const found =
    runId === null
      ? await onCommit(job, subject, options)
      : await (by === "watch" ? byId(job, step.action, runId) : givenRun(job, step, runId));
  const { settleMs } = job.settings;
  await job.tasks.record(task.id, { type: "run-sought", attemptId, settleMs, ...found }, "search");
}

async function onCommit(job: JobContext, subject: StepAttempt<FollowAttempt>, options: ReadOptions) {
  const { github, notes, settings } = job;
  const {
    attempt,
    step: { action },
  } = subject;
  const workflow = attempt.search?.workflow ?? locate(await findWorkflow(github, action));
  const now = Date.now();
  const isThorough =
    !attempt.search || !options.poll || now >= (notes.thoroughAt ?? attempt.dueAt) + settings.reconcileMs;
  // A run is listed late, but no later than the settle time.
  const since = attempt.search
    ? (notes.soughtAt ?? attempt.dueAt) + github.clockOffsetMs - settings.settleMs
    : 0;
  const fits = (run: RunSnapshot) => isSought(subject, run);
  const wanted = { sha: attempt.sha ?? "", event: action.watch?.event ?? "", since, isThorough, fits };
  const { run, otherEvent } = await findNewestRun(github, workflow, wanted, options);
  Object.assign(notes, { soughtAt: now }, isThorough && { thoroughAt: now });
  if (run) return { workflow, run };
  if (otherEvent !== undefined)
    notes.hint = `that commit has a ${otherEvent} run, which "event" would choose`;
  else if (isThorough) notes.hint ??= await lackOfTrigger(job, action, wanted.event);
  return { workflow, run, hint: notes.hint };
}

/** Only a hint: the commit's own copy of the workflow decides. */
async function lackOfTrigger({ github }: JobContext, action: WorkflowAction, event: string) {
  const { file } = await describeWorkflow(github, action);
  return file.kind === "valid" && !file.triggers.includes(event)
    ? `on its default branch it has no ${event} trigger`
    : undefined;
}

/** A run that is not known to be the step's must be one that its dispatch could have started. */
async function givenRun(job: JobContext, step: Step<WorkflowAction>, runId: string) {
  const { action } = step;
  const { workflow, run, defaultBranch } = await byId(job, action, runId);
  const refuse = (why: string) => new Refused("run_not_found", 200, `Run ${runId} ${why}. Check the id.`);
  if (!findRun(step, runId)) {
    const [ref, markers] = [action.ref ?? defaultBranch, markersIn(run.title)];
    if (!fitsRoute(run, { ...workflow, ref })) throw refuse(`was not dispatched on ${ref}`);
    if (markers.length > 0 && !step.attempts.some(({ id }) => markers.includes(id)))
      throw refuse("shows another step's marker");
  }
  const last = action.target === null ? null : await readTarget(job.db, action.target, "last-success");
  // GitHub's times, and so our idea of its clock, are cut to the second. A tie keeps what is recorded.
  const isHistory =
    run.status === "completed" && last !== null && run.updatedAt - job.github.clockOffsetMs <= last.at + 1000;
  return { workflow, run, isHistory };
}

export async function byId({ github }: JobContext, action: WorkflowAction, runId: string) {
  const repository = await findRepository(github, action);
  const run = await fetchLatestAttempt(github, repository.name, runId, {});
  if (!run) throw new Refused("run_not_found", 404, `${repository.name} has no run ${runId}. Check the id.`);
  const workflow = action.watch ? { repository, id: run.workflowId } : await findWorkflow(github, action);
  if (workflow.id !== run.workflowId)
    throw new Refused("run_not_found", 200, `Run ${runId} is not a run of ${action.workflow}. Check the id.`);
  return { workflow: locate(workflow), run, defaultBranch: repository.defaultBranch };
}

function locate({ repository, id }: Pick<Workflow, "repository" | "id">): WorkflowLocation {
  return {
    repository: repository.name,
    repositoryId: repository.id,
    repositoryUrl: repository.url,
    workflowId: id,
  };
}
