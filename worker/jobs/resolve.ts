import { INDEX } from "#shared/store/indexes";
import { readOwners, readScores, readTasks } from "#shared/store/read-tasks";
import { readInputs } from "#shared/store/read-values";
import { recordCertainRun } from "#shared/store/record-run";
import type { AttemptFact, RunSnapshot } from "#shared/task/changes/facts";
import {
  type Finding,
  inferRun,
  isEvidence,
  markedRuns,
  onSendersClock,
  searchStart,
} from "#shared/task/runs/matching";
import type { Dispatch, DispatchAttempt } from "#shared/task/state/attempt";
import { taskIdOf, workflowAtRef } from "#shared/task/state/ids";
import { currentWait, findAttempt, requiredCommit, type StepAttempt } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import { runClaim } from "#shared/task/steps/claims";
import type { WorkOf } from "#shared/task/work";
import { again, againOnBeat, done, type JobContext, type JobResult } from "../context.ts";
import type { ReadOptions } from "../github/client/github.ts";
import { listWorkflowRuns } from "../github/runs.ts";
import { describeWorkflow } from "../github/workflows/describe.ts";

export async function resolve(job: JobContext, task: Task, work: WorkOf<"resolve">): Promise<JobResult> {
  const { settled, summary } = await searchForRun(job, task, work, { poll: job.meter });
  return settled ? done(summary) : againOnBeat(job.settings.pollMs, summary);
}

/** Watches for a marked run that turns up after its attempt has moved on. */
export async function findLateRun(
  job: JobContext,
  task: Task,
  work: WorkOf<"find-late-run">,
): Promise<JobResult> {
  const { summary } = await searchForRun(job, task, work, { poll: job.meter });
  return again(job.settings.reconcileMs, summary);
}

/** Reads the workflow's runs once. `settled` means that the attempt is no longer searching. */
export async function searchForRun(
  job: JobContext,
  task: Task,
  subject: StepAttempt<DispatchAttempt>,
  options: ReadOptions,
) {
  const { id: attemptId, dispatch, phase } = subject.attempt;
  if (!dispatch) return { settled: true, summary: "Nothing was sent." };
  const since = searchStart(dispatch, job.settings.matchWindowMs);
  const listed = await listWorkflowRuns(job.github, dispatch.route, since, options);
  const listing = { ...listed, askedAt: onSendersClock(listed.askedAt, job.github.clockOffsetMs, dispatch) };
  const searching = phase === "searching";

  const marked = markedRuns(listing, attemptId, dispatch.route);
  let found = false;
  for (const run of marked) {
    const fact = { type: "run-found", attemptId, run, matchedBy: "marker" } as const;
    found = (await recordCertainRun(job, task.id, fact, run.id, "search")).outcome === "changed" || found;
  }
  const infers = marked.length === 0 && searching && isEvidence(listing, dispatch);
  const finding = infers ? await infer(job, task, subject, dispatch, listing.runs) : null;
  if (searching && currentWait(subject.attempt))
    await job.tasks.record(task.id, { type: "waiting", attemptId, reason: null }, "search");
  if (marked.length > 0)
    return { settled: found, summary: `The marker is on run ${marked.map(({ id }) => id).join(", ")}.` };
  if (!finding) return { settled: false, summary: "No listed run shows the marker." };

  const recorded = await job.tasks.record(
    task.id,
    factOf(finding, attemptId, dispatch, listing.askedAt),
    "search",
  );
  const settled = !recorded.task || findAttempt(recorded.task, attemptId)?.attempt.phase !== "searching";
  return { settled, summary: SUMMARIES[finding.kind] };
}

const SUMMARIES = {
  inferred: "Exactly one run fits, and no other attempt wants it.",
  absent: "After the settle time, no listed run could be ours.",
  ambiguous: "Some listed runs could be ours, but none for certain.",
};

function factOf(finding: Finding, attemptId: string, { sends }: Dispatch, listedAt: number): AttemptFact {
  if (finding.kind === "inferred")
    return { type: "run-found", attemptId, run: finding.run, matchedBy: "time_window" };
  if (finding.kind === "ambiguous") return { type: "ambiguity-seen", attemptId };
  return { type: "absence-shown", attemptId, call: sends.at(-1)?.call ?? 0, listedAt };
}

async function infer(
  job: JobContext,
  task: Task,
  { step, attempt }: StepAttempt<DispatchAttempt>,
  dispatch: Dispatch,
  runs: RunSnapshot[],
) {
  const { db, github } = job;
  const { route } = dispatch;
  const address = {
    repository: route.repository,
    workflow: route.workflowId,
    ref: route.ref,
    followsRename: true,
  };
  const actorIsKnown = dispatch.sends.every((send) => send.actor !== null);
  const [actor, workflow] = await Promise.all([
    actorIsKnown ? null : github.actor(),
    describeWorkflow(github, address),
  ]);
  // The file may have lost its marker just before our send, while we held an earlier copy.
  const showsMarker = route.showsMarker && workflow.file.kind === "valid" && workflow.file.showsMarker;

  // Read the rivals before the owners, so that a rival which takes its run between the two reads is seen in at least one.
  const rivals = await readRivals(job, attempt.id, dispatch);
  const owners = await readOwners(
    db,
    runs.map(({ id }) => runClaim(id)),
  );

  const { action } = step;
  const wasAccepted = dispatch.sends.some(({ outcome }) => outcome === "accepted");
  return inferRun({
    attemptId: attempt.id,
    dispatch: { ...dispatch, route: { ...route, showsMarker } },
    // Unless GitHub accepted a send, a run on another commit is likelier to be someone else's than a lost race.
    headSha: action.headSha ?? (wasAccepted ? null : (requiredCommit({ step, attempt }) ?? null)),
    inputs: await readInputs(db, task, action, attempt),
    actor,
    plainTitle: workflow.name,
    windowMs: job.settings.matchWindowMs,
    runs,
    claimedRunIds: new Set(runs.filter((_, position) => owners[position] !== null).map(({ id }) => id)),
    rivals,
  });
}

/** The other attempts that could lay claim to a run of this workflow. */
async function readRivals(job: JobContext, attemptId: string, ours: Dispatch): Promise<Dispatch[]> {
  const seeking = (await readScores(job.db, INDEX.seeking(workflowAtRef(ours.route)))).filter(
    ([id]) => id !== attemptId,
  );
  const tasks = await readTasks(job, [...new Set(seeking.map(([id]) => taskIdOf(id)))]);
  return seeking.flatMap(([id, sentAt]) => {
    const task = tasks.find((read) => read.id === taskIdOf(id));
    if (task) return findAttempt(task, id)?.attempt.dispatch ?? [];
    // A rival whose task cannot be read has still sent a dispatch, and the index says when.
    const sends = ours.sends.map((send) => ({
      ...send,
      startedAt: sentAt,
      endedAt: sentAt + ours.limits.callMs,
    }));
    return { ...ours, sends };
  });
}
