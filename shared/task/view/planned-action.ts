import type { Action, StepPlan, WorkflowAction } from "../types.ts";

/** What a dry run says of a step when no workflow has said more. */
export function plannedDispatch(
  step: StepPlan,
  action: WorkflowAction,
  resolvedRef: string | undefined,
): Action {
  return {
    action_type: "dispatch_workflow",
    step: step.name,
    repository: action.repository,
    workflow: action.workflow,
    ref: resolvedRef ?? action.ref,
    inputs: action.inputs,
    needs: step.needs,
    when: step.when,
  };
}
