import { inputsAsRequested } from "../state/inputs.ts";
import type { Action } from "../state/run.ts";
import type { Step, WorkflowAction } from "../state/task.ts";

/** What a dry run says of a step when no workflow has said more. */
export function plannedDispatch(
  step: Step,
  action: WorkflowAction,
  inputs: Record<string, string>,
  resolvedRef: string | undefined,
  resolvedSha: string | undefined,
): Action {
  const sha = action.shaFrom ? { from: action.shaFrom.path } : (resolvedSha ?? action.sha);
  if (action.watch) {
    const { event, runId, ref } = action.watch;
    const which =
      runId === null
        ? { workflow: action.workflow, sha, event, ...(ref !== undefined && { ref }) }
        : { run_id: runId };
    return {
      action_type: "watch_run",
      step: step.name,
      repository: action.repository,
      ...which,
      needs: step.needs,
      when: step.when,
    };
  }
  return {
    action_type: "dispatch_workflow",
    step: step.name,
    repository: action.repository,
    workflow: action.workflow,
    ref: resolvedRef ?? action.ref,
    ...(sha !== undefined && { sha }),
    inputs: {
      ...inputsAsRequested(action, inputs),
      ...(action.shaInput && sha && { [action.shaInput]: sha }),
    },
    needs: step.needs,
    when: step.when,
  };
}
