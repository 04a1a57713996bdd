import { warnOnce } from "#shared/logger";
import { requireValue } from "#shared/store/read-values";
import { DISPATCH_SWITCH } from "#shared/task/attempts/waiting";
import { findAttempt } from "#shared/task/state/lookups";
import type { Attempt, SlackAction, Task } from "#shared/task/state/task";
import { TURN_WAITS } from "#shared/task/steps/turns";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { awaitTurn } from "../dispatch/await-turn.ts";
import { type Conclusion, planAndApply, planOnly } from "../slack/apply.ts";
import { type Session, SlackRefused, SlackTrouble, SlackUnavailable } from "../slack/calls.ts";
import { Lease, LeaseLost } from "../slack/lease.ts";
import { hold, recordFailedCall } from "./waiting.ts";

const LEASE_RETRY_MS = 1000;

class CalledOff extends Error {}

/** Reconciles one workspace's user groups. Applies go one at a time, in the order they were asked for. */
export async function slack(
  job: JobContext,
  task: Task,
  { attempt, action }: WorkOf<"slack">,
): Promise<JobResult> {
  const { settings } = job;
  if (task.dryRun) return reconcile(job, task, action, attempt, null);
  if (!settings.dispatchEnabled && attempt.phase === "queued")
    return hold(job, task, attempt, DISPATCH_SWITCH, settings.pollMs);

  const lease = new Lease(job, attempt.id);
  await job.replicas.requirePresent();
  const taken = await job.replicas.confirming(() => lease.take());
  if (taken.outcome === "blocked") return awaitTurn(job, task, attempt, taken.block, TURN_WAITS.workspace);
  const current = taken.task && findAttempt(taken.task, attempt.id)?.attempt;
  if (!taken.task || !current || current.phase === "ended") return { done: "Another worker finished it." };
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
  attempt: Attempt,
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
      const held = await job.tasks.record(
        task.id,
        { type: "held", attemptId: attempt.id, reason: "Slack's rate limit" },
        "worker",
      );
      const now = held.task && findAttempt(held.task, attempt.id)?.attempt;
      if (now?.cancel !== "no" || now.ending) throw new CalledOff();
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
    if (error instanceof SlackUnavailable && attempt.cancel === "no") {
      const failure = { code: "unreachable", message: `${error.message.replace(/\.$/, "")}.` } as const;
      return recordFailedCall(job, task, attempt, {
        failure,
        status: null,
        waitingFor: "Slack to be reachable",
      });
    }
    if (error instanceof CalledOff)
      return conclude(job, task, attempt, lease, { results: {}, errors: [], interrupted: true });
    if (!(error instanceof SlackTrouble)) throw error;
    const errors = [`Workspace ${action.workspace} could not be read: ${error.message}.`];
    warnOnce(
      job.log,
      { task_id: task.id },
      `Slack's workspace ${action.workspace} could not be read: ${error.message}.`,
    );
    conclusion = { results: {}, errors, interrupted: attempt.cancel !== "no" };
  }
  return conclude(job, task, attempt, lease, conclusion);
}

async function conclude(
  job: JobContext,
  task: Task,
  attempt: Attempt,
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
  return errors.length > 0
    ? { failed: errors.join(" ").slice(0, 2000) }
    : { done: "The workspace is reconciled." };
}
