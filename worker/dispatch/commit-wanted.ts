import type { Runtime } from "#shared/runtime";
import { readTarget } from "#shared/store/targets";
import type { Attempt } from "#shared/task/state/attempt";
import type { Task, WorkflowAction } from "#shared/task/state/task";

/** What an attempt asks of its commit. A dry run has no order of its own, and is judged as a real run would be. */
export async function commitWanted(
  { db, policy }: Runtime,
  { dryRun }: Task,
  action: WorkflowAction,
  { sha }: Attempt,
) {
  const { target, shaInput, rollback, order } = action;
  const forwardOnly = dryRun ? policy.targets.get(target ?? "")?.forward_only : order?.forwardOnly;
  const last =
    target !== null && forwardOnly && !rollback ? await readTarget(db, target, "last-success") : null;
  // A target that now names another repository starts afresh.
  return { sha, shaInput, notBefore: last?.repository === action.repository ? last.sha : null };
}
