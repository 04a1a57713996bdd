import { warnOnce } from "#shared/logger";
import type { FactOf } from "#shared/task/changes/facts";
import { taskIdOf } from "#shared/task/state/ids";
import { findAttempt } from "#shared/task/state/lookups";
import type { Action } from "#shared/task/state/run";
import type { PlannedSlack } from "#shared/task/state/task";
import type { JobContext } from "../context.ts";
import { type Session, SlackRefused, SlackError } from "./calls.ts";
import { planWorkspace } from "./plan.ts";
import type { SlackWorkspace } from "./workspace.ts";

export type Conclusion = Pick<FactOf<"concluded">, "results" | "interrupted"> & { errors: string[] };

export async function planOnly(
  workspace: SlackWorkspace,
  action: PlannedSlack,
  session: Session,
): Promise<Conclusion> {
  const state = await workspace.read(action.usergroups, session);
  const { writes, errors } = planWorkspace(action.workspace, action.usergroups, state);
  return {
    results: { actions: writes.map((write) => write.action) },
    errors: errors.map(({ message }) => message),
  };
}

/** Always plans from what Slack holds now, so that an apply that was cut short can simply be run again. */
export async function planAndApply(
  job: JobContext,
  workspace: SlackWorkspace,
  action: PlannedSlack,
  {
    attemptId,
    applier,
    writing: interruptedWrite,
  }: { attemptId: string; applier: string; writing: Action | null },
  session: Session,
): Promise<Conclusion> {
  const state = await workspace.read(action.usergroups, session);
  const plan = planWorkspace(action.workspace, action.usergroups, state);
  const errors = plan.errors.map(({ message }) => message);
  const groups = new Map(state.usergroups.map((group) => [group.handle.toLowerCase(), group]));

  // The write that a crash interrupted went through if the new plan has no need of it.
  const stillNeeded = ({ usergroup, action_type }: Action) =>
    plan.errors.some(({ handle }) => handle === usergroup) ||
    plan.writes.some(({ handle, write }) => handle === usergroup && write.action_type === action_type);
  let applied = interruptedWrite && !stillNeeded(interruptedWrite) ? interruptedWrite : null;

  /** Stores the last write and announces the next. False means stop. */
  async function progress(writing: Action | null): Promise<boolean> {
    const fact = { type: "apply-progressed", attemptId, applier, applied, writing } as const;
    const { task } = await job.tasks.record(taskIdOf(attemptId), fact, "worker");
    applied = null;
    const attempt = task && findAttempt(task, attemptId)?.attempt;
    return (
      attempt?.kind === "slack" &&
      attempt.phase === "applying" &&
      attempt.applier?.id === applier &&
      !attempt.cancel
    );
  }

  for (const { handle, write, action: shown } of plan.writes) {
    if (!groups.has(handle) && write.action_type !== "create") continue;
    if (!(await progress(shown))) return { results: {}, errors, interrupted: true };
    try {
      groups.set(handle, await workspace.write(handle, groups.get(handle), write, session));
      applied = shown;
    } catch (error) {
      if (!(error instanceof SlackError)) throw error;
      const how = error instanceof SlackRefused ? "was refused by Slack" : "was not confirmed by Slack";
      errors.push(`${write.action_type} on @${handle} ${how}: ${error.message}.`);
      warnOnce(
        job.log,
        { task_id: taskIdOf(attemptId) },
        `A write to ${action.workspace} ${how}: ${error.message}.`,
      );
    }
  }
  if (applied) await progress(null);
  return { results: {}, errors };
}
