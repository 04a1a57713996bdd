import { INDEX } from "#shared/store/indexes";
import { readIndex, readTask } from "#shared/store/read-tasks";
import { DISPATCH_SWITCH } from "#shared/task/attempt/holds";
import { findAttempt } from "#shared/task/basics/attempts";
import type { Attempt, SlackAction, Task } from "#shared/task/types";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { type Conclusion, planAndApply, planOnly } from "../slack/apply.ts";
import { LockLost, lockWorkspace } from "../slack/lock.ts";
import { type Session, SlackRefused, SlackUnavailable } from "../slack/workspace.ts";
import { hold, setBack } from "./hold.ts";

const TURN_RETRY_MS = 1000;

/** Reconciles one workspace's user groups. Applies go one at a time, in the order they were asked for. */
export async function slack(
  job: JobContext,
  task: Task,
  { attempt, action }: WorkOf<"slack">,
): Promise<JobResult> {
  const { db, settings } = job;
  if (task.dryRun) return reconcile(job, task, action, attempt, () => Promise.resolve());
  if (!settings.dispatchEnabled && attempt.phase === "queued")
    return hold(job, task, attempt, DISPATCH_SWITCH, settings.pollMs);

  const [first] = await readIndex(db, INDEX.slackTurns(action.workspace));
  const lock = first === attempt.id ? await lockWorkspace(db, action.workspace) : null;
  if (!lock)
    return hold(job, task, attempt, "its turn in the workspace", Math.min(settings.pollMs, TURN_RETRY_MS));
  try {
    // The lock's last holder may have been working on this very attempt.
    const current = findAttempt((await readTask(db, task.id)) ?? task, attempt.id)?.attempt;
    if (!current || current.phase === "ended") return { done: "Another worker finished it." };
    return await reconcile(job, task, action, current, () => lock.confirm());
  } finally {
    await lock.release();
  }
}

async function reconcile(
  job: JobContext,
  task: Task,
  action: SlackAction,
  attempt: Attempt,
  confirmTurn: () => Promise<void>,
): Promise<JobResult> {
  const workspace = job.slack.get(action.workspace);
  const session: Session = {
    stopping: job.stopping,
    note: (line) => {
      job.note(line);
    },
    async beforeCall() {
      job.stopping.throwIfAborted();
      await confirmTurn();
    },
  };

  let conclusion: Conclusion;
  try {
    if (!workspace) throw new SlackRefused("the worker's policy file has no such workspace");
    conclusion = task.dryRun
      ? await planOnly(workspace, action, session)
      : await planAndApply(job, workspace, action, attempt, session);
  } catch (error) {
    if (job.stopping.aborted || error instanceof LockLost)
      return again(0, "Interrupted. The next worker plans again.");
    if (error instanceof SlackUnavailable && attempt.cancel === "no") {
      const failure = { code: "unreachable", message: `${error.message.replace(/\.$/, "")}.` } as const;
      return setBack(job, task, attempt, { failure, status: null, waitingFor: "Slack to be reachable" });
    }
    if (!(error instanceof SlackRefused || error instanceof SlackUnavailable)) throw error;
    const errors = [`Workspace ${action.workspace} could not be read: ${error.message}.`];
    conclusion = { results: {}, errors, interrupted: attempt.cancel !== "no" };
  }

  const { errors, ...rest } = conclusion;
  const failures = errors.map((message) => ({ code: "reconcile_failed" as const, message }));
  await job.tasks.record(task.id, { type: "concluded", attemptId: attempt.id, failures, ...rest }, "worker");
  return errors.length > 0
    ? { failed: errors.join(" ").slice(0, 2000) }
    : { done: "The workspace is reconciled." };
}
