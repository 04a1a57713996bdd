import type { WorkflowAddress } from "#shared/queues/jobs";
import type { Failure } from "#shared/task/state/error-codes";
import type { FailedCall } from "#shared/task/state/failed-calls";
import { MARKER_INPUT } from "#shared/task/state/ids";
import { LIMITS } from "#shared/task/state/limits";
import { Refused } from "../client/errors.ts";
import type { GitHub } from "../client/github.ts";
import { readRef } from "../commits.ts";
import { checkCommit, type CommitWanted } from "./commit-check.ts";
import { describeWorkflow, type Workflow } from "./describe.ts";
import { remedies, renamings } from "./refusals.ts";
import { type DeclaredInput, declaresMarker } from "./workflow-file.ts";

/** Null stands for a value that is not known yet. */
type KnownInputs = Record<string, string | null>;

interface Findings {
  workflow: Workflow | null;
  sha: string | undefined;
  failures: Failure[];
  /** Set if some of the failures rest on a refusal, which may pass. */
  doubt: FailedCall | null;
}

/** Every reason for which GitHub would refuse this dispatch, found without sending it. */
export async function checkWorkflow(
  github: GitHub,
  address: WorkflowAddress,
  inputs: KnownInputs | null,
  commit?: Omit<CommitWanted, "repository" | "ref">,
): Promise<Findings> {
  const found: Refused[] = [];
  const orNoteRefusal = <Value>(asking: Promise<Value>) =>
    asking.catch((error: unknown) => {
      if (!(error instanceof Refused)) throw error;
      found.push(error);
      return null;
    });

  const workflow = await orNoteRefusal(describeWorkflow(github, address));
  const subject = { ...address, ref: workflow?.ref ?? address.ref };
  const note = (code: keyof typeof remedies, status: number, prefix = "") =>
    found.push(new Refused(code, status, prefix + remedies[code](subject)));
  if (workflow && !workflow.enabled) note("workflow_disabled", 200);

  const readable = workflow
    ? workflow.file.kind !== "forbidden"
    : found[0]?.failure.code === "workflow_not_found";
  const refFound =
    readable && subject.ref !== null
      ? await orNoteRefusal(readRef(github, address.repository, subject.ref).then(Boolean))
      : null;
  if (refFound === false) note("ref_not_found", 404);

  const where = { repository: workflow?.repository.name ?? address.repository, ref: subject.ref ?? "" };
  const sha = commit && refFound ? await orNoteRefusal(checkCommit(github, { ...where, ...commit })) : null;

  const file = workflow?.file;
  if (file?.kind === "forbidden") {
    found.push(
      new Refused("permission_denied", 403, `A dry run must read the workflow file. ${file.problem}`),
    );
  } else if (file?.kind === "invalid") {
    note("workflow_invalid", 200, `${file.problem}. `);
  } else if (file?.kind === "missing" && refFound) {
    const message = `${address.workflow} does not exist at ${subject.ref ?? ""}. Add it there, or choose another ref.`;
    found.push(new Refused("workflow_not_dispatchable", 404, message));
  } else if (file?.kind === "valid" && !file.dispatchable) {
    note("workflow_not_dispatchable", 200);
  } else if (file?.kind === "valid" && file.inputs.length > LIMITS.inputs) {
    const counting = declaresMarker(file.inputs) ? `, counting ${MARKER_INPUT}` : "";
    const message = `${address.workflow} declares ${file.inputs.length} inputs${counting}, and GitHub allows ${LIMITS.inputs}. Merge some into one that holds JSON.`;
    found.push(new Refused("workflow_invalid", 200, message));
  }
  const misfits =
    file?.kind === "valid" && file.dispatchable && inputs ? inputProblems(file.inputs, inputs) : [];
  return {
    workflow,
    sha: sha ?? undefined,
    failures: [...found.map(({ failure }) => failure), ...misfits],
    doubt: found.findLast(({ failedCall }) => failedCall.status !== 200)?.failedCall ?? null,
  };
}

function inputProblems(declared: DeclaredInput[], inputs: KnownInputs): Failure[] {
  const given = new Map(Object.entries(inputs));
  const failures: Failure[] = [...given.keys()]
    .filter((name) => !declared.some((input) => input.name === name))
    .map((name) => ({
      code: "unexpected_inputs",
      message: `The workflow has no input "${name}". ${renamings([name], [...given.keys()], declared) ?? remedies.unexpected_inputs()}`,
    }));

  for (const input of declared.filter(({ name }) => name !== MARKER_INPUT && given.get(name) !== null)) {
    const value = given.get(input.name) ?? "";
    const expected = value === "" ? null : expectation(input, value);
    if (value === "" && input.needsValue) {
      failures.push({
        code: "missing_input",
        message: `Input "${input.name}" is required. ${remedies.missing_input()}`,
      });
    } else if (expected !== null) {
      const message = `Input "${input.name}" must be ${expected}, not ${JSON.stringify(value.slice(0, 100))}.`;
      failures.push({ code: "invalid_input", message });
    }
  }
  return failures;
}

/** GitHub may take an empty input for a missing one. */
export function emptyInputWarnings(declared: DeclaredInput[], inputs: KnownInputs): string[] {
  return declared
    .filter(({ name, fallback }) => inputs[name] === "" && fallback)
    .map(({ name }) => `Input "${name}" is empty, so GitHub may give the workflow its default instead.`);
}

function expectation({ type, options }: DeclaredInput, value: string): string | null {
  if (type === "choice" && !options.includes(value)) return `one of ${options.join(", ")}`;
  if (type === "boolean" && value !== "true" && value !== "false") return "true or false";
  if (type === "number" && !/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(value)) return "a number";
  return null;
}
