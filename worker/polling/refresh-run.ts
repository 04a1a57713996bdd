import type { RunSnapshot } from "#shared/task/changes/facts";
import { taskIdOf } from "#shared/task/state/ids";
import { findAttempt } from "#shared/task/state/lookups";
import type { Attempt } from "#shared/task/state/task";
import type { JobContext } from "../context.ts";
import type { ReadOptions } from "../github/client/github.ts";
import { fetchLatestAttempt, fetchRun } from "../github/runs.ts";
import { readRepository } from "../github/workflows/describe.ts";

export async function refreshRun(
  job: JobContext,
  repository: string,
  { runId, attempt }: { runId: string; attempt: Attempt },
  options: ReadOptions,
  by: string,
): Promise<void> {
  const run = await readRunOrAbsence(
    job,
    repository,
    { runId, latest: attempt.follows !== undefined },
    options,
  );
  await recordRunRead(job, { runId, attemptId: attempt.id }, run, by);
}

/** Null means that the repository has no such run. */
export async function readRunOrAbsence(
  { github }: JobContext,
  repository: string,
  { runId, latest }: { runId: string; latest: boolean },
  options: ReadOptions,
) {
  const run = await (latest ? fetchLatestAttempt : fetchRun)(github, repository, runId, options);
  // A credential that has lost the repository gets 404 too. This throws if so.
  if (!run) await readRepository(github, repository);
  return run;
}

/** Says whether the look was news. */
export async function recordRunRead(
  { tasks }: JobContext,
  { runId, attemptId }: { runId: string; attemptId: string },
  run: RunSnapshot | null,
  by: string,
): Promise<boolean> {
  const fact = run
    ? ({ type: "run-seen", attemptId, run } as const)
    : ({ type: "run-vanished", attemptId, runId } as const);
  const { task, outcome } = await tasks.record(taskIdOf(attemptId), fact, by);
  const attempt = task && findAttempt(task, attemptId)?.attempt;
  // What holds up a cancel is the cancel job's to clear.
  if (run && task && attempt?.phase === "tracking" && attempt.heldBy && !attempt.cancel.endsWith("wanted"))
    await tasks.record(task, { type: "held", attemptId, reason: null }, by);
  return outcome === "changed";
}
