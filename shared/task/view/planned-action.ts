import type { Action } from "../run/types.ts";
import type { Step, WorkflowAction } from "../types.ts";

/** What a dry run says of a step when no workflow has said more. */
export function plannedDispatch(
  step: Step,
  action: WorkflowAction,
  inputs: Record<string, string>,
  resolvedRef: string | undefined,
): Action {
  return {
    action_type: "dispatch_workflow",
    step: step.name,
    repository: action.repository,
    workflow: action.workflow,
    ref: resolvedRef ?? action.ref,
    inputs,
    needs: step.needs,
    when: step.when,
  };
}
