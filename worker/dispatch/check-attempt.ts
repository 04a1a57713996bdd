import { readInputs } from "#shared/store/read-values";
import type { Attempt } from "#shared/task/state/attempt";
import type { Task, WorkflowAction } from "#shared/task/state/task";
import type { JobContext } from "../context.ts";
import { checkWorkflow, emptyInputWarnings } from "../github/workflows/check.ts";
import { blameShaInput } from "../github/workflows/refusals.ts";
import { commitWanted } from "./commit-wanted.ts";

/** Every reason for which an attempt would be refused now. Values that it has yet to take are checked by name. */
export async function checkAttempt(
  job: JobContext,
  task: Task,
  { attempt, action }: { attempt: Attempt; action: WorkflowAction },
) {
  const toCome = [...Object.keys(action.inputsFrom ?? {}), ...(action.shaInput ? [action.shaInput] : [])];
  const known = {
    ...Object.fromEntries(toCome.map((name) => [name, null])),
    ...(await readInputs(job.db, task, action, attempt)),
  };
  const isCommitToCome = action.shaFrom !== undefined && attempt.sha === undefined;
  const commit = isCommitToCome ? undefined : await commitWanted(job, task, action, attempt);
  const findings = await checkWorkflow(job.github, action, known, commit);
  const file = findings.workflow?.file;
  const warnings =
    file?.kind === "valid"
      ? [
          ...(file.oddity === undefined
            ? []
            : [`${action.workflow} is not strict YAML (${file.oddity}). GitHub probably accepts it.`]),
          ...emptyInputWarnings(file.inputs, known),
        ]
      : [];
  return {
    ...findings,
    warnings,
    failures: findings.failures.map((failure) => blameShaInput(failure, action)),
  };
}
