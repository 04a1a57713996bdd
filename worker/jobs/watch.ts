import { readTarget } from "#shared/store/targets";
import { webhooksArrive } from "#shared/store/webhook-records";
import { soughtBy, wantedBy } from "#shared/task/attempts/following";
import type { FactOf } from "#shared/task/changes/facts";
import { fitsRoute } from "#shared/task/runs/matching";
import { findRun } from "#shared/task/runs/ownership";
import type { FollowAttempt, WorkflowLocation } from "#shared/task/state/attempt";
import { markersIn } from "#shared/task/state/ids";
import type { StepAttempt } from "#shared/task/state/lookups";
import type { Step, Task, WorkflowAction } from "#shared/task/state/task";
import type { WorkOf } from "#shared/task/work";
import { againAt, againOnBeat, type JobContext, type JobResult } from "../context.ts";
import { Refused } from "../github/client/errors.ts";
import type { ReadOptions } from "../github/client/github.ts";
import { fetchLatestAttempt } from "../github/runs.ts";
import { findRepository, findWorkflow, type Workflow } from "../github/workflows/describe.ts";
import { findCommitRun } from "../watch/find-run.ts";
import { obstaclesToRun } from "../watch/obstacles.ts";

/** Finds the run of an attempt that starts none. From there it is followed like any other. */
export async function watch(job: JobContext, task: Task, work: WorkOf<"watch">): Promise<JobResult> {
  const { attempt } = work;
  const { pollMs, reconcileMs } = job.settings;
  const lookAgainBy = await seek(job, task, work, attempt.search ? { poll: job.meter } : {});
  const hasWebhooks = attempt.search && (await webhooksArrive(job.db, attempt.search.workflow.repository));
  // A job whose attempt has moved on finds that out before it calls anyone.
  const onBeat = againOnBeat(
    hasWebhooks || attempt.run ? reconcileMs : pollMs,
    `Looked for ${soughtBy(work)}.`,
  );
  return onBeat.kind === "again" && lookAgainBy < onBeat.at ? againAt(lookAgainBy, onBeat.message) : onBeat;
}

/** Returns the time at which the choice of a run will change, if no new run is listed before. */
export async function seek(
  job: JobContext,
  task: Task,
  subject: StepAttempt<FollowAttempt>,
  options: ReadOptions,
): Promise<number> {
  const {
    step,
    attempt: { id: attemptId, runId, by },
  } = subject;
  const { until = Infinity, ...found }: Sighting =
    runId === null
      ? await onCommit(job, subject, options)
      : await (by === "watch" ? byId(job, step.action, runId) : givenRun(job, step, runId));
  const { settleMs } = job.settings;
  await job.tasks.record(task.id, { type: "run-sought", attemptId, settleMs, ...found }, "search");
  return until;
}

type Sighting = Omit<FactOf<"run-sought">, "type" | "attemptId" | "settleMs"> & { until?: number };

async function onCommit(
  job: JobContext,
  subject: StepAttempt<FollowAttempt>,
  options: ReadOptions,
): Promise<Sighting> {
  const { github, notes, settings } = job;
  const {
    attempt: { search, dueAt, sha, run },
    step: { action },
  } = subject;
  const { workflow, defaultBranch } =
    search?.defaultBranch === undefined
      ? await locateWatched(job, action)
      : { workflow: search.workflow, defaultBranch: search.defaultBranch };
  const now = Date.now();
  const isThorough = !search || !options.poll || now >= (notes.thoroughAt ?? dueAt) + settings.reconcileMs;
  const { choice, candidateIds } = await findCommitRun(
    github,
    {
      workflow,
      wanted: { ...wantedBy(subject), defaultBranch },
      knownIds: [search?.candidateIds ?? [], run?.id ?? []].flat(),
      searchingSince: search?.since ?? now,
      lastLookAt: isThorough ? null : (notes.soughtAt ?? dueAt),
      settleMs: settings.settleMs,
    },
    options,
  );
  Object.assign(notes, { soughtAt: now }, isThorough && { thoroughAt: now });

  const found = { workflow, defaultBranch, candidateIds, run: null };
  if (choice.kind === "follow") return { ...found, run: choice.run, warning: choice.warning };
  if (choice.kind === "wait") return { ...found, hint: choice.reason, until: choice.until };
  if (candidateIds.length > 0 || run) return { ...found, hint: choice.reason };
  // A quick look sees only the newest runs, so it keeps what the last thorough one found.
  if (isThorough || choice.reason !== undefined) notes.hint = choice.reason;
  if (isThorough || !notes.obstacles) notes.obstacles = await obstaclesToRun(github, action, sha);
  return { ...found, hint: [notes.hint ?? [], notes.obstacles].flat().join(", and ") || undefined };
}

async function locateWatched({ github }: JobContext, action: WorkflowAction) {
  const workflow = await findWorkflow(github, action);
  return { workflow: locate(workflow), defaultBranch: workflow.repository.defaultBranch };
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
