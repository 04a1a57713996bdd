import { type Behaviour, type GitRef, Rejection, type Repository, type Workflow } from "./model.ts";
import { dispatchInputsOf, type InputDefinition, parseWorkflow } from "./workflow-yaml.ts";

const refuse = (message: string) => new Rejection(422, message);

export function findRef({ refs }: Repository, name: string): [string, GitRef] | undefined {
  const candidates = name.startsWith("refs/")
    ? [name.slice("refs/".length)]
    : [`heads/${name}`, `tags/${name}`, name];
  return candidates.flatMap((key): [string, GitRef][] => {
    const ref = refs.get(key);
    return ref ? [[key, ref]] : [];
  })[0];
}

/** Refuses what GitHub refuses, in its words. */
export function checkDispatch(
  repository: Repository,
  workflow: Workflow,
  body: Record<string, unknown>,
  behaviour: Behaviour,
) {
  const permitted = ["ref", "inputs", ...(behaviour.runDetails === "refused" ? [] : ["return_run_details"])];
  const stranger = Object.keys(body).find((key) => !permitted.includes(key));
  if (stranger !== undefined) throw refuse(`Invalid request.\n\n"${stranger}" is not a permitted key.`);
  if (typeof body.ref !== "string") throw refuse('Invalid request.\n\n"ref" wasn\'t supplied.');

  const sent = Object.entries(body.inputs ?? {});
  if (sent.length > behaviour.maxInputs) {
    throw refuse(
      `Invalid request.\n\nNo more than ${behaviour.maxInputs} properties are allowed; ${sent.length} were supplied.`,
    );
  }
  if (JSON.stringify(body.inputs ?? {}).length > 65_535) throw refuse("inputs are too large.");
  const notText = sent.find(([, value]) => typeof value !== "string");
  if (notText) throw refuse(`Invalid value for input '${notText[0]}'`);
  if (!workflow.enabled) throw refuse("Cannot trigger a 'workflow_dispatch' on a disabled workflow");

  const [ref, { files } = { files: undefined }] = findRef(repository, body.ref) ?? [];
  if (ref === undefined) throw refuse(`No ref found for: ${body.ref}`);
  const declared = dispatchInputsOf(parseWorkflow(files?.get(workflow.file) ?? ""));
  if (!declared) throw refuse("Workflow does not have 'workflow_dispatch' trigger");
  if (declared.size > 25)
    throw refuse(
      "failed to parse workflow: you may only define up to 25 `inputs` for a `workflow_dispatch` event",
    );
  const inputs = new Map(sent as [string, string][]);
  checkInputs(declared, inputs);
  return { ref: `refs/${ref}`, inputs: Object.fromEntries(inputs) };
}

function checkInputs(declared: Map<string, InputDefinition>, inputs: Map<string, string>): void {
  const unexpected = [...inputs.keys()].filter((name) => !declared.has(name));
  if (unexpected.length > 0)
    throw refuse(`Unexpected inputs provided: ${JSON.stringify(unexpected).replaceAll(",", ", ")}`);

  for (const [name, { type, required, default: fallback, options = [] }] of declared) {
    const value = inputs.get(name) ?? "";
    if (value === "") {
      if (required && (fallback ?? null) === null) throw refuse(`Required input '${name}' not provided`);
    } else if (
      type === "choice"
        ? ![options].flat().some((option) => option === value || JSON.stringify(option) === value)
        : type === "boolean" && !/^(true|false)$/.test(value)
    ) {
      throw refuse(`Provided value '${value}' for input '${name}' not in the list of allowed values`);
    } else if (type === "number" && Number.isNaN(Number(value))) {
      throw refuse(`Invalid value for input '${name}'`);
    }
  }
}
