import { warnOnce } from "#shared/logger";
import { requireValue } from "#shared/store/read-values";
import type { SlackAttempt } from "#shared/task/state/attempt";
import { findAttempt } from "#shared/task/state/lookups";
import type { SlackAction, Task } from "#shared/task/state/task";
import type { WorkOf } from "#shared/task/work";
import { again, done, failed, type JobContext, type JobResult } from "../context.ts";
import { type Conclusion, planAndApply, planOnly } from "../slack/apply.ts";
import { type Session, SlackRefused, SlackError, SlackUnavailable } from "../slack/calls.ts";
import { Lease, LeaseLost } from "../slack/lease.ts";
import { recordFailedCall, recordWait, waitAndAskAgain, waitInLine } from "./waiting.ts";

const LEASE_RETRY_MS = 1000;

class Cancelled extends Error {}

/** Reconciles one workspace's user groups. Applies go one at a time, in the order they were asked for. */
export async function slack(
  job: JobContext,
  task: Task,
  { attempt, step: { action } }: WorkOf<"slack">,
): Promise<JobResult> {
  const { settings } = job;
  if (task.dryRun) return reconcile(job, task, action, attempt, null);
  if (!settings.dispatchEnabled && attempt.phase === "queued")
    return waitAndAskAgain(job, task, attempt, { kind: "dispatch_disabled" }, settings.pollMs);

  const lease = new Lease(job, attempt.id);
  await job.replicas.requirePresent();
  const taken = await job.replicas.confirming(() => lease.take());
  if (taken.outcome === "blocked")
    return waitInLine(job, task, attempt, taken.block, { kind: "workspace_turn" });
  const current = taken.task && findAttempt(taken.task, attempt.id)?.attempt;
  if (!taken.task || current?.kind !== "slack" || current.phase === "ended")
    return done("Another worker finished it.");
  if (!lease.isHeld) return again(LEASE_RETRY_MS, "Another job's call may still be under way.");
  try {
    return await reconcile(job, taken.task, action, current, lease);
  } finally {
    await lease.release();
  }
}

async function reconcile(
  job: JobContext,
  task: Task,
  action: SlackAction,
  attempt: SlackAttempt,
  lease: Lease | null,
): Promise<JobResult> {
  const workspace = job.slack.get(action.workspace);
  const session: Session = {
    stopping: job.stopping,
    async onRateLimit(seconds) {
      job.note(`Slack's rate limit asks for a wait of ${seconds} s.`);
      warnOnce(
        job.log,
        { task_id: task.id },
        `Slack's rate limit is holding up workspace ${action.workspace}.`,
      );
      const { task: latest } = await recordWait(job, task.id, attempt, { kind: "slack_rate_limit" });
      const now = latest && findAttempt(latest, attempt.id)?.attempt;
      if (!now || now.cancel || now.ending) throw new Cancelled();
    },
    async beforeCall() {
      job.stopping.throwIfAborted();
      await lease?.confirm();
    },
  };

  let conclusion: Conclusion;
  try {
    if (!workspace) throw new SlackRefused("the worker's policy file has no such workspace");
    const planned = { ...action, usergroups: await requireValue(job.db, task, action.usergroups) };
    const writing = attempt.writing && (await requireValue(job.db, task, attempt.writing));
    conclusion = lease
      ? await planAndApply(
          job,
          workspace,
          planned,
          { attemptId: attempt.id, applier: lease.applier, writing },
          session,
        )
      : await planOnly(workspace, planned, session);
  } catch (error) {
    if (job.stopping.aborted || error instanceof LeaseLost)
      return again(0, "Interrupted. The next worker plans again.");
    if (error instanceof SlackUnavailable && !attempt.cancel) {
      const failure = { code: "unreachable", message: `${error.message.replace(/\.$/, "")}.` } as const;
      return recordFailedCall(job, task, attempt, {
        failure,
        status: null,
        waitingFor: "Slack to be reachable",
      });
    }
    if (error instanceof Cancelled)
      return conclude(job, task, attempt, lease, { results: {}, errors: [], interrupted: true });
    if (!(error instanceof SlackError)) throw error;
    const errors = [`Workspace ${action.workspace} could not be read: ${error.message}.`];
    warnOnce(
      job.log,
      { task_id: task.id },
      `Slack's workspace ${action.workspace} could not be read: ${error.message}.`,
    );
    conclusion = { results: {}, errors, interrupted: attempt.cancel !== null };
  }
  return conclude(job, task, attempt, lease, conclusion);
}

async function conclude(
  job: JobContext,
  task: Task,
  attempt: SlackAttempt,
  lease: Lease | null,
  { errors, ...rest }: Conclusion,
): Promise<JobResult> {
  const failures = errors.map((message) => ({ code: "reconcile_failed" as const, message }));
  const fact = {
    type: "concluded",
    attemptId: attempt.id,
    applier: lease?.applier,
    failures,
    ...rest,
  } as const;
  if ((await job.tasks.record(task.id, fact, "worker")).outcome === "unchanged")
    return again(LEASE_RETRY_MS, "The attempt moved on meanwhile.");
  return errors.length > 0 ? failed(errors.join(" ").slice(0, 2000)) : done("The workspace is reconciled.");
}
