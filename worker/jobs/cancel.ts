import { shareOf } from "#shared/queues/shares";
import type { Task } from "#shared/task/state/task";
import type { WorkOf } from "#shared/task/work";
import { again, countFailedTry, done, type JobContext, type JobResult } from "../context.ts";
import { errorFor } from "../github/client/replies.ts";
import { refreshRun } from "../polling/refresh-run.ts";
import { takeWrite } from "../shares/write-limit.ts";
import { waitAndAskAgain } from "./waiting.ts";

// In reconcile intervals. GitHub has been known to refuse for weeks.
const LONGEST_BACK_OFF = 10;

export async function cancel(
  job: JobContext,
  task: Task,
  work: WorkOf<"cancel" | "force-cancel">,
): Promise<JobResult> {
  const { github, settings } = job;
  const { repository, run, attempt } = work;
  const runId = run.id;
  const force = work.kind === "force-cancel";
  const answered = { type: "cancel-answered", attemptId: attempt.id, runId, force } as const;
  const refusals = run.cancel?.refusals ?? 0;

  const write = await github.prepareWrite(repository, "cancel");
  const permit = await takeWrite(job, {
    ...shareOf(task, work),
    isRepeat: refusals + (job.notes.failedTries ?? 0) > 0,
  });
  // Once GitHub has refused, the step goes on saying that, and not why we have yet to ask again.
  if (permit.waitMs > 0 && run.state === "followed" && refusals === 0)
    return waitAndAskAgain(job, task, attempt, { kind: "write_limit" }, permit.waitMs);
  if (permit.waitMs > 0)
    return again(permit.waitMs, "The cancels' share of this minute's writes is used up.");
  const call = {
    route: `POST /repos/{owner}/{repo}/actions/runs/{run_id}/${force ? "force-cancel" : "cancel"}`,
    params: { run_id: runId },
  };
  const reply = await write(call, AbortSignal.timeout(settings.githubTimeoutMs)).catch((error: unknown) => {
    countFailedTry(job);
    throw error;
  });

  if (reply.status === 202) {
    await job.tasks.record(task, { ...answered, isAccepted: true }, "worker");
    return done(`GitHub is cancelling run ${runId}.`);
  }
  if (reply.status !== 409 && reply.status !== 404 && reply.status < 500) {
    countFailedTry(job);
    throw errorFor(reply);
  }
  // Neither 409 nor 404 proves that the run has ended: a very new run gives both. If this read fails, a poll will tell.
  await refreshRun(job, attempt, runId, "poll").catch(() => undefined);
  await job.tasks.record(task.id, { ...answered, isAccepted: false }, "worker");
  const backOffMs = Math.min(settings.pollMs * 2 ** refusals, LONGEST_BACK_OFF * settings.reconcileMs);
  return again(backOffMs, `GitHub answered ${reply.status}. Asking again unless the run has ended.`);
}
