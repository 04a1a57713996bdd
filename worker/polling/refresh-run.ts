import type { RunSnapshot } from "#shared/task/changes/facts";
import { followedRunOf } from "#shared/task/runs/ownership";
import type { Attempt } from "#shared/task/state/attempt";
import { taskIdOf } from "#shared/task/state/ids";
import { currentWait, findAttempt, locationOf } from "#shared/task/state/lookups";
import type { JobContext } from "../context.ts";
import type { ReadOptions } from "../github/client/github.ts";
import { fetchLatestAttempt, fetchRun } from "../github/runs.ts";
import { readRepository } from "../github/workflows/describe.ts";

/** Reads one of an attempt's runs now, and records what GitHub says. */
export async function refreshRun(
  job: JobContext,
  attempt: Attempt,
  runId: string,
  by: string,
): Promise<void> {
  const repository = locationOf(attempt)?.repository ?? "";
  const run = await readRunOrAbsence(job, repository, { runId, latest: attempt.kind === "follow" }, {});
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

/** Returns whether the task changed. */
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
  const subject = task && findAttempt(task, attemptId);
  if (run && task && subject?.attempt.phase === "tracking" && currentWait(subject.attempt)) {
    // A wait that holds up a cancel is for the cancel's job to end.
    const owesCancel = followedRunOf(subject.step, subject.attempt)?.cancel?.isSent === false;
    if (!owesCancel) await tasks.record(task, { type: "waiting", attemptId, reason: null }, by);
  }
  return outcome === "changed";
}
