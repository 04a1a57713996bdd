import { consoleUrlOf } from "#shared/config/settings";
import { RANK, shareOf } from "#shared/queues/shares";
import { offerStatus } from "#shared/store/commit-statuses";
import { blockWarning } from "#shared/store/github-budget";
import { readTasks } from "#shared/store/read-tasks";
import { type CommitStatus, owedStatuses } from "#shared/task/announcements/commit-status";
import { areDifferentChecks } from "#shared/task/announcements/status-context";
import type { StatusResult } from "#shared/task/changes/facts";
import { LIMITS } from "#shared/task/state/limits";
import type { Step, Task } from "#shared/task/state/task";
import type { WorkOf } from "#shared/task/work";
import { again, done, failed, type JobContext, type JobResult } from "../context.ts";
import { isFailedCall, Refused, Unavailable, WritesBlocked } from "../github/client/errors.ts";
import type { GitHub } from "../github/client/github.ts";
import { errorFor } from "../github/client/replies.ts";
import { repositoryNotFound } from "../github/workflows/refusals.ts";
import { takeWrite } from "../shares/write-limit.ts";

const BUSY_MS = 200;
const LEASE_MARGIN_MS = 1000;

/** Brings one step's commit status up to date. Nothing that goes wrong here touches the verdict. */
export async function postStatus(job: JobContext, task: Task, work: WorkOf<"status">): Promise<JobResult> {
  const owed = owedStatuses(task).find(({ step }) => step === work.step);
  if (!owed || !task.commitStatus) return done("No longer owed.");
  const { signature, tries } = owed;
  const status = { target_url: consoleUrlOf(job.settings, task.id) ?? undefined, ...owed.status };
  const record = async (result: StatusResult): Promise<JobResult> => {
    await job.tasks.record(
      task,
      { type: "status-tried", step: work.step.name, signature, tries, result },
      "worker",
    );
    return result.kind === "failed" ? failed(result.reason) : done(`${status.context} is up to date.`);
  };

  // A run's verdict takes its place among real work. That a step is pending, or that a hundred are skipped, can wait.
  const isVerdict = status.state !== "pending" && owed.status.target_url !== undefined;
  const share = { ...shareOf(task, work), isRepeat: false };
  try {
    const send = await job.github.prepareWrite(task.commitStatus.repository, "status");
    const permit = await takeWrite(job, isVerdict ? share : { ...share, rank: RANK.spare });
    if (permit.waitMs > 0) return again(permit.waitMs, "This minute's writes to GitHub are used up.");
    const result = await offerAndWrite(job, [task, work.step], task.commitStatus, status, {
      send,
      giveBack: permit.giveBack,
    });
    return result === "busy"
      ? again(BUSY_MS, "Another write of this status is under way.")
      : await record(result);
  } catch (error) {
    if (error instanceof WritesBlocked)
      return record({
        kind: "failed",
        reason: blockWarning("status"),
        isRefusal: false,
        notBefore: error.until,
      });
    if (!isFailedCall(error)) throw error;
    return record({ kind: "failed", reason: error.message, isRefusal: error instanceof Refused });
  }
}

async function offerAndWrite(
  job: JobContext,
  [task, step]: [Task, Step],
  commit: NonNullable<Task["commitStatus"]>,
  status: CommitStatus,
  { send, giveBack }: { send: Awaited<ReturnType<GitHub["prepareWrite"]>>; giveBack: () => Promise<unknown> },
): Promise<StatusResult | "busy"> {
  const { db, settings, replicas } = job;
  const { id, requestedAt, version } = task;
  const rank = `${String(requestedAt).padStart(14, "0")} ${id} ${String(version).padStart(9, "0")}`;
  const times = {
    leaseMs: settings.githubTimeoutMs + LEASE_MARGIN_MS,
    doubtMs: settings.settleMs,
    keepMs: settings.retentionMs + LIMITS.unattendedMs,
  };
  const offered = await replicas.confirming(() =>
    offerStatus(db, commit, { rank, taskId: id, status }, times),
  );
  if (offered !== "busy" && offered.rivalId !== null && !step.sharesStatus)
    await warnIfDifferentChecks(job, [task, step], offered.rivalId);
  if (offered === "busy" || !offered.write) {
    await giveBack();
    return offered === "busy" ? offered : { kind: offered.kind, againAt: null };
  }

  const { write, kind } = offered;
  try {
    const call = {
      route: "POST /repos/{owner}/{repo}/statuses/{sha}",
      params: { sha: commit.sha },
      body: write.status,
    };
    const reply = await send(
      call,
      AbortSignal.timeout(Math.max(write.until - LEASE_MARGIN_MS - Date.now(), 0)),
    );
    if (reply.status === 404) throw repositoryNotFound(commit.repository);
    if (reply.status >= 300) throw errorFor(reply);
  } catch (error) {
    await write.finish(error instanceof Unavailable && !error.neverConnected ? "unknown" : "unsent");
    throw error;
  }
  return { kind, againAt: await write.finish("posted") };
}

/** Two steps with one context have the same name, or names that differ only in case. */
async function warnIfDifferentChecks(
  job: JobContext,
  [task, step]: [Task, Step],
  rivalId: string,
): Promise<void> {
  const [rival] = await readTasks(job, [rivalId]);
  const rivalStep = rival?.steps.find(({ name }) => name.toLowerCase() === step.name.toLowerCase());
  if (!rival || !rivalStep || !areDifferentChecks([task, step], [rival, rivalStep])) return;
  await job.tasks.record(rival, { type: "status-shared", step: rivalStep.name }, "worker");
  await job.tasks.record(task.id, { type: "status-shared", step: step.name }, "worker");
}
