import { readTarget } from "#shared/store/targets";
import { webhooksArrive } from "#shared/store/webhook-records";
import type { RunSnapshot } from "#shared/task/changes/facts";
import { fitsRoute } from "#shared/task/runs/matching";
import { isRunOf } from "#shared/task/runs/ownership";
import { isSought, soughtBy } from "#shared/task/runs/sought";
import { markersIn } from "#shared/task/state/ids";
import type { StepAttempt } from "#shared/task/state/lookups";
import type { Route } from "#shared/task/state/run";
import type { Attempt, Step, Task, WorkflowAction } from "#shared/task/state/task";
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
  await seek(job, task, work, attempt.dispatch ? { poll: job.meter } : {});
  const relaxed = attempt.dispatch && (await webhooksArrive(job.db, attempt.dispatch.route.repository));
  // A job whose attempt has moved on finds that out before it calls anyone.
  return againOnBeat(relaxed ? reconcileMs : pollMs, `Looked for ${soughtBy(work)}.`);
}

export async function seek(
  job: JobContext,
  task: Task,
  { step, attempt }: StepAttempt,
  options: ReadOptions,
): Promise<void> {
  const { action } = step;
  if (action.kind === "slack") return;
  const runId = attempt.follows?.runId ?? null;
  const found =
    runId === null
      ? await onCommit(job, action, attempt, options)
      : await (action.watch ? byId(job, action, runId) : givenRun(job, task, step, action, runId));
  const { githubTimeoutMs: callMs, settleMs, resolveMs } = job.settings;
  const limits = { callMs, settleMs, resolveMs, maxSends: 0 };
  await job.tasks.record(task.id, { type: "run-sought", attemptId: attempt.id, limits, ...found }, "search");
}

async function onCommit(job: JobContext, action: WorkflowAction, attempt: Attempt, options: ReadOptions) {
  const { github, notes, settings } = job;
  const route = attempt.dispatch?.route ?? routeTo(await findWorkflow(github, action));
  const now = Date.now();
  const isThorough =
    !attempt.dispatch || !options.poll || now >= (notes.thoroughAt ?? attempt.dueAt) + settings.reconcileMs;
  // A run is listed late, but no later than the settle time.
  const since = attempt.dispatch
    ? (notes.soughtAt ?? attempt.dueAt) + github.clockOffsetMs - settings.settleMs
    : 0;
  const fits = (run: RunSnapshot) => isSought(action, attempt, run);
  const wanted = { sha: attempt.sha ?? "", event: action.watch?.event ?? "", since, isThorough, fits };
  const { run, otherEvent } = await findNewestRun(github, route, wanted, options);
  Object.assign(notes, { soughtAt: now }, isThorough && { thoroughAt: now });
  if (run) return { route, run };
  if (otherEvent !== undefined)
    notes.hint = `that commit has a ${otherEvent} run, which "event" would choose`;
  else if (isThorough) notes.hint ??= await lackOfTrigger(job, action, wanted.event);
  return { route, run, hint: notes.hint };
}

/** Only a hint: the commit's own copy of the workflow decides. */
async function lackOfTrigger({ github }: JobContext, action: WorkflowAction, event: string) {
  const { file } = await describeWorkflow(github, action);
  return file.kind === "valid" && !file.triggers.includes(event)
    ? `on its default branch it has no ${event} trigger`
    : undefined;
}

/** A run that is not known to be the step's must be one that its dispatch could have started. */
async function givenRun(job: JobContext, task: Task, step: Step, action: WorkflowAction, runId: string) {
  const { route, run, defaultBranch } = await byId(job, action, runId);
  const refuse = (why: string) => new Refused("run_not_found", 200, `Run ${runId} ${why}. Check the id.`);
  if (!isRunOf(task, step, runId)) {
    const [ref, markers] = [action.ref ?? defaultBranch, markersIn(run.title)];
    if (!fitsRoute(run, { ...route, ref })) throw refuse(`was not dispatched on ${ref}`);
    if (markers.length > 0 && !step.attempts.some(({ id }) => markers.includes(id)))
      throw refuse("shows another step's marker");
  }
  const last = action.target === null ? null : await readTarget(job.db, action.target, "last-success");
  // GitHub's times, and so our idea of its clock, are cut to the second. A tie keeps what is recorded.
  const isHistory =
    run.status === "completed" && last !== null && run.updatedAt - job.github.clockOffsetMs <= last.at + 1000;
  return { route, run, isHistory };
}

export async function byId({ github }: JobContext, action: WorkflowAction, runId: string) {
  const repository = await findRepository(github, action);
  const run = await fetchLatestAttempt(github, repository.name, runId, {});
  if (!run) throw new Refused("run_not_found", 404, `${repository.name} has no run ${runId}. Check the id.`);
  const workflow = action.watch
    ? { repository, id: run.workflowId, path: "" }
    : await findWorkflow(github, action);
  if (workflow.id !== run.workflowId)
    throw new Refused("run_not_found", 200, `Run ${runId} is not a run of ${action.workflow}. Check the id.`);
  return { route: routeTo(workflow), run, defaultBranch: repository.defaultBranch };
}

function routeTo({ repository, id, path }: Pick<Workflow, "repository" | "id" | "path">): Route {
  const where = { repository: repository.name, repositoryId: repository.id, repositoryUrl: repository.url };
  return {
    ...where,
    workflowId: id,
    workflowPath: path,
    ref: "",
    carriesId: false,
    showsMarker: false,
    oneAtATime: false,
  };
}
