import type { RunSnapshot } from "../changes/facts.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Attempt, WorkflowAction } from "../state/task.ts";

export function soughtBy({ step: { action }, attempt: { follows, sha } }: StepAttempt): string {
  if (action.kind === "slack" || follows?.runId) return `run ${follows?.runId ?? ""}`;
  return `a ${action.watch?.event ?? ""} run of ${action.workflow} on ${sha ?? ""}`;
}

export const isSought = ({ watch }: WorkflowAction, { sha }: Attempt, run: RunSnapshot): boolean =>
  run.headSha === sha && run.event === watch?.event;
