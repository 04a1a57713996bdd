import type { StepAttempt } from "../basics/attempts.ts";
import type { RunSnapshot } from "../facts.ts";
import type { Attempt, WorkflowAction } from "../types.ts";

export function soughtBy({ step: { action }, attempt: { follows, sha } }: StepAttempt): string {
  if (action.kind === "slack" || follows?.runId) return `run ${follows?.runId ?? ""}`;
  return `a ${action.watch?.event ?? ""} run of ${action.workflow} on ${sha ?? ""}`;
}

export const isSought = ({ watch }: WorkflowAction, { sha }: Attempt, run: RunSnapshot): boolean =>
  run.headSha === sha && run.event === watch?.event;
