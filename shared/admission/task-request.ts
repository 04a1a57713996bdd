import { canonicalRepository, canonicalWorkflow, runIn } from "../schemas/github-names.ts";
import { type StepRequest, TaskRequest, WORKFLOW_FIELDS } from "../schemas/requests.ts";
import { type FieldError, fieldIn, InvalidInput, lenientValidator } from "../schemas/validator.ts";
import { MARKER_INPUT } from "../task/state/ids.ts";
import { LIMITS } from "../task/state/limits.ts";
import type { Source } from "../task/state/task.ts";
import { readPath } from "./paths.ts";
import { invalidIfAny, type Refused } from "./refusals.ts";

/** A request as a pipeline, with names in their one spelling. It depends on no policy, so it can be fingerprinted. */
export interface PipelineRequest extends Pick<TaskRequest, "title" | "pull_request" | "commit_status"> {
  dry_run: boolean;
  notify: string[];
  steps: PipelineStep[];
}

export interface PipelineStep extends Omit<StepRequest, "workflow" | "inputs" | "sha" | "watch"> {
  watch?: { event: string; runId: string | null; ref?: string };
  /** Where the step's fields are in the request, for messages. */
  path: string;
  workflow?: string;
  inputs: Record<string, string>;
  sha?: string;
  shaFrom?: Source;
  inputsFrom?: Record<string, Source>;
}

const validate = lenientValidator(TaskRequest);

export function readTaskRequest(
  body: unknown,
): { request: PipelineRequest; totpCode: string | undefined } | Refused {
  const shapeErrors = shapeErrorsIn(body);
  let valid;
  try {
    valid = validate(body);
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    return { refused: "invalid", errors: [...error.errors, ...shapeErrors] };
  }

  const {
    title,
    steps,
    pull_request,
    commit_status: commit,
    dry_run = false,
    notify = [],
    totp_code,
    ...single
  } = valid;
  const given = steps ?? [{ name: "main", ...single }];
  const pathErrors: FieldError[] = [];
  const canonical = (step: StepRequest, index: number) => {
    const path = steps ? `steps[${index}]` : "";
    return canonicalStep(step, path, (field, from) => {
      const source = readPath(from, step, given, pull_request !== undefined);
      if (typeof source !== "string") return source;
      pathErrors.push({ field: fieldIn(path, `${field}.from`), message: source });
      return undefined;
    });
  };
  const request: PipelineRequest = {
    title,
    dry_run,
    notify,
    pull_request: pull_request && {
      ...pull_request,
      repository: canonicalRepository(pull_request.repository),
    },
    commit_status: commit && {
      repository: canonicalRepository(commit.repository),
      sha: commit.sha.toLowerCase(),
      ...(commit.name !== undefined && { name: commit.name.trim() }),
    },
    steps: given.map(canonical),
  };
  const errors = [
    ...shapeErrors,
    ...pathErrors,
    ...request.steps.flatMap((step) => stepErrors(step, request)),
    ...cycleErrors(request.steps),
  ];
  return invalidIfAny(errors) ?? { request, totpCode: totp_code };
}

function canonicalStep(
  step: StepRequest,
  path: string,
  sourceOf: (field: string, from: string) => Source | undefined,
): PipelineStep {
  if (step.watch) {
    const { run_url, event = "push", ref, ...where } = step.watch;
    const named = run_url === undefined ? null : runIn(run_url);
    const address = named ? { repository: named.repository } : where;
    const inner = canonicalStep({ ...step, ...address, watch: undefined }, path, (field, from) =>
      sourceOf(`watch.${field}`, from),
    );
    return { ...inner, watch: { event, runId: named?.runId ?? null, ...(ref !== undefined && { ref }) } };
  }
  const given: [string, string][] = [];
  const taken: [string, Source][] = [];
  for (const [name, value] of Object.entries(step.inputs ?? {})) {
    const source = typeof value === "object" && sourceOf(`inputs.${name}`, value.from);
    if (source) taken.push([name, source]);
    else if (typeof value !== "object") given.push([name, String(value)]);
  }
  const { sha } = step;
  return {
    path,
    ...step,
    watch: undefined,
    sha: typeof sha === "string" ? sha.toLowerCase() : undefined,
    shaFrom: typeof sha === "object" ? sourceOf("sha", sha.from) : undefined,
    inputsFrom: taken.length > 0 ? Object.fromEntries(taken) : undefined,
    repository: step.repository === undefined ? undefined : canonicalRepository(step.repository),
    workflow: step.workflow === undefined ? undefined : canonicalWorkflow(step.workflow),
    inputs: Object.fromEntries(given),
  };
}

export const inputNamesOf = ({ inputs, inputsFrom }: PipelineStep): string[] =>
  inputsFrom ? [...Object.keys(inputs), ...Object.keys(inputsFrom)] : Object.keys(inputs);

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Which fields go together. Safe on anything, so that these are reported along with the schema's. */
function shapeErrorsIn(body: unknown): FieldError[] {
  if (!isObject(body)) return [];
  const { steps, pull_request: pull } = body;
  const errors: FieldError[] = [];
  if (isObject(pull) && "number" in pull && "branch" in pull) {
    errors.push({ field: "pull_request.branch", message: "cannot be given together with number" });
  }
  if (isObject(pull) && "base" in pull && !("branch" in pull)) {
    errors.push({ field: "pull_request.base", message: "can be given only together with branch" });
  }
  if (steps === undefined) return [...errors, ...addressErrors(body, "")];
  return [
    ...errors,
    ...WORKFLOW_FIELDS.filter((field) => field in body).map((field) => ({
      field,
      message: "belongs in a step when steps is given",
    })),
    ...(Array.isArray(steps) ? steps.slice(0, LIMITS.steps) : []).flatMap((step, index) =>
      isObject(step) ? addressErrors(step, `steps[${index}]`) : [],
    ),
  ];
}

function addressErrors(step: Record<string, unknown>, path: string): FieldError[] {
  if ("watch" in step) return watchErrors(step, path);
  const hasTarget = "target" in step;
  const message = hasTarget ? "cannot be given together with target" : "is required unless target is given";
  return ["repository", "workflow"]
    .filter((field) => field in step === hasTarget)
    .map((field) => ({ field: fieldIn(path, field), message }));
}

function watchErrors(step: Record<string, unknown>, path: string): FieldError[] {
  const watch = isObject(step.watch) ? step.watch : {};
  const byUrl = "run_url" in watch;
  const message = byUrl ? "cannot be given together with run_url" : "is required unless run_url is given";
  const others = WORKFLOW_FIELDS.filter(
    (field) => field !== "watch" && field !== "timeout_seconds" && field in step,
  );
  return [
    ...others.map((field) => ({
      field: fieldIn(path, field),
      message: `cannot be given together with watch${field === "ref" || field === "sha" ? `; give watch.${field}` : ""}`,
    })),
    ...["repository", "workflow", "sha", ...(byUrl ? ["event", "ref"] : [])]
      .filter((field) => field in watch === byUrl)
      .map((field) => ({ field: fieldIn(path, `watch.${field}`), message })),
  ];
}

function stepErrors(
  step: PipelineStep,
  { steps, pull_request, commit_status }: PipelineRequest,
): FieldError[] {
  const errors: FieldError[] = [];
  const add = (field: string, message: string) => errors.push({ field: fieldIn(step.path, field), message });
  if (steps.find(({ name }) => name === step.name) !== step)
    add("name", "is also the name of an earlier step");
  else if (commit_status && steps.find(({ name }) => name.toLowerCase() === step.name.toLowerCase()) !== step)
    add("name", "differs from an earlier step's only in case, which commit statuses ignore");
  step.needs?.forEach((need, index) => {
    if (!steps.some(({ name }) => name === need)) add(`needs[${index}]`, `names no step: "${need}"`);
  });
  if ((step.when === "approved" || step.when === "merged") && !pull_request) {
    add("when", `is "${step.when}", which needs the task to have a pull_request`);
  }
  const shaInput = step.target === undefined ? step.sha_input?.toLowerCase() : undefined;
  if (shaInput === MARKER_INPUT) add("sha_input", `must not be ${MARKER_INPUT}`);
  for (const name of inputNamesOf(step)) {
    if (name.toLowerCase() === MARKER_INPUT)
      add(`inputs.${name}`, "is set by the service, and cannot be given");
    else if (name.toLowerCase() === shaInput)
      add(`inputs.${name}`, "is the sha_input. Give the commit as sha");
  }
  return errors;
}

function cycleErrors(steps: PipelineStep[]): FieldError[] {
  const cleared = new Set<PipelineStep>();
  function cycleFrom(step: PipelineStep, trail: PipelineStep[]): PipelineStep[] | null {
    if (trail.includes(step)) return [...trail.slice(trail.indexOf(step)), step];
    if (cleared.has(step)) return null;
    for (const need of steps.filter(({ name }) => step.needs?.includes(name))) {
      const cycle = cycleFrom(need, [...trail, step]);
      if (cycle) return cycle;
    }
    cleared.add(step);
    return null;
  }
  for (const step of steps) {
    const cycle = cycleFrom(step, []);
    if (cycle?.[0]) {
      return [
        {
          field: `${cycle[0].path}.needs`,
          message: `forms a cycle: ${cycle.map(({ name }) => name).join(" → ")}`,
        },
      ];
    }
  }
  return [];
}
