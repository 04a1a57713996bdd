import { takeWriteSlot } from "#shared/store/github-budget";
import type { Task } from "#shared/task/types";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { errorFor } from "../github/client/replies.ts";
import { lookAtRun } from "./track.ts";

export async function cancel(
  job: JobContext,
  task: Task,
  work: WorkOf<"cancel" | "force-cancel">,
): Promise<JobResult> {
  const { github, settings } = job;
  const { repository, runId } = work;
  const attemptId = work.attempt.id;
  const force = work.kind === "force-cancel";
  const write = await github.prepareWrite(repository);
  // A cancel counts against the write limit, but does not queue behind the dispatches that it may be undoing.
  await takeWriteSlot(job.db, Number.MAX_SAFE_INTEGER);
  const call = {
    route: `POST /repos/{owner}/{repo}/actions/runs/{run_id}/${force ? "force-cancel" : "cancel"}`,
    params: { run_id: runId },
  };
  const reply = await write(call, AbortSignal.timeout(settings.githubTimeoutMs));

  if (reply.status === 202) {
    await job.tasks.record(task, { type: "cancel-sent", attemptId, runId, force }, "worker");
    return { done: `GitHub is cancelling run ${runId}.` };
  }
  if (reply.status !== 409 && reply.status !== 404) throw errorFor(reply);
  // Neither 409 nor 404 proves that the run has ended: a very new run gives both.
  await lookAtRun(job, repository, { runId, attemptId }, {}, "poll");
  return again(settings.pollMs, `GitHub answered ${reply.status}. Asking again unless the run has ended.`);
}
