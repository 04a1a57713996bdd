import { data, Evaluator, Lexer, Parser } from "@actions/expressions";
import { CORE_SCHEMA, dump, load } from "js-yaml";
import { type Document, parseDocument, visit } from "yaml";
import { Rejection, type Run } from "./model.ts";

type Scalar = string | boolean;
type Permissions = string | Record<string, string> | null;

export interface InputDefinition {
  type?: string;
  required?: boolean;
  default?: Scalar | null;
  options?: unknown;
}

export interface StepDefinition {
  id?: string;
  name?: string;
  if?: Scalar;
  "continue-on-error"?: Scalar;
  run?: Scalar;
  uses?: string;
  with?: Record<string, string | undefined>;
}

export interface JobDefinition {
  name?: string;
  needs?: string | string[];
  if?: Scalar;
  "continue-on-error"?: Scalar;
  environment?: string | { name?: string } | null;
  "timeout-minutes"?: string;
  permissions?: Permissions;
  steps?: StepDefinition[] | null;
}

export interface Definition {
  name?: string;
  "run-name"?: Scalar | null;
  on?:
    | string
    | string[]
    | {
        workflow_dispatch?: { inputs?: Record<string, InputDefinition | null> | null } | null;
        push?: Partial<Record<string, string | string[]>> | null;
      };
  permissions?: Permissions;
  concurrency?: string | { group?: Scalar; "cancel-in-progress"?: Scalar } | null;
  jobs?: Record<string, JobDefinition | null> | null;
}

const MOST_VALUES = 50_000;
const OPTIONS = { merge: true, logLevel: "silent" } as const;
const parsed = new Map<string, Definition>();

export function parseWorkflow(text: string): Definition {
  const known = parsed.get(text);
  if (known) return known;
  const strict = parseDocument(text, OPTIONS);
  const document = strict.errors[0] ? parseDocument(reindented(text), OPTIONS) : strict;
  if (document.errors[0]) throw new Rejection(422, `failed to parse workflow: ${document.errors[0].code}`);
  visit(document, {
    Scalar(_, node) {
      if (typeof node.value === "number") node.value = node.source;
    },
  });
  const definition = expand(document) as Definition;
  parsed.set(text, definition);
  return definition;
}

/** GitHub lets a quoted value or a bracket go on at any indentation, as this parser does. */
function reindented(text: string): string {
  try {
    return dump(load(text, { schema: CORE_SCHEMA }));
  } catch {
    return text;
  }
}

/** As plain JSON. Writing it out is what would multiply nested aliases, so that is where they are counted. */
function expand(document: Document): unknown {
  let values = 0;
  const count = (_: string, value: unknown) => {
    if ((values += 1) > MOST_VALUES) throw new RangeError("Too many values.");
    return value;
  };
  try {
    return JSON.parse(JSON.stringify(document.toJS({ maxAliasCount: MOST_VALUES }) ?? {}, count));
  } catch {
    throw new Rejection(422, "failed to parse workflow: its aliases cannot be expanded");
  }
}

/** Null if the workflow cannot be dispatched. */
export function dispatchInputsOf({ on }: Definition): Map<string, InputDefinition> | null {
  if (typeof on === "string" || Array.isArray(on))
    return [on].flat().includes("workflow_dispatch") ? new Map() : null;
  if (on?.workflow_dispatch === undefined) return null;
  return new Map(
    Object.entries(on.workflow_dispatch?.inputs ?? {}).map(([name, input]) => [name, input ?? {}]),
  );
}

/** How far a run has got, as expressions see it. Before a job begins, its status is that of the jobs that it needs. */
export interface Progress {
  job: { status: string };
  needs: Record<string, { result: string }>;
  steps: Record<string, { outcome: string; conclusion: string }>;
}
const NOT_BEGUN: Progress = { job: { status: "success" }, needs: {}, steps: {} };

/** Fills in `${{ … }}` with GitHub's own evaluator. What it cannot evaluate comes out empty. */
export function interpolate(
  text: Scalar,
  definition: Definition,
  run: Run,
  progress: Progress = NOT_BEGUN,
): string {
  return String(text).replace(/\$\{\{(.*?)\}\}/gs, (_, expression: string) => {
    const context = { ...contextOf(definition, run), ...progress };
    try {
      const tree = new Parser(new Lexer(expression).lex().tokens, Object.keys(context), []).parse();
      return new Evaluator(tree, JSON.parse(JSON.stringify(context), data.reviver) as data.Dictionary)
        .evaluate()
        .coerceString();
    } catch {
      return "";
    }
  });
}

/** Whether a condition or a switch is on. It may be written with or without `${{ }}`. */
export function holds(condition: Scalar, definition: Definition, run: Run, progress = NOT_BEGUN): boolean {
  const expression = String(condition)
    .replace(/^\s*\$\{\{(.*)\}\}\s*$/s, "$1")
    .replace(/\b(always|failure|success|cancelled)\(\)/g, (_, name) =>
      String(name === "always" || name === progress.job.status),
    );
  return !["", "false", "0"].includes(interpolate(`\${{ ${expression} }}`, definition, run, progress));
}

function contextOf(definition: Definition, run: Run) {
  const declared = [...(dispatchInputsOf(definition) ?? [])];
  const asText = Object.fromEntries(
    declared.map(([name, input]) => [name, run.inputs[name] ?? String(input.default ?? "")]),
  );
  return {
    inputs: Object.fromEntries(
      declared.map(([name, { type }]) => [name, type === "boolean" ? asText[name] === "true" : asText[name]]),
    ),
    github: {
      actor: run.actor,
      event: { inputs: asText },
      event_name: run.event,
      ref: `refs/${run.ref}`,
      ref_name: run.ref.replace(/^\w+\//, ""),
      ref_type: run.ref.startsWith("tags/") ? "tag" : "branch",
      repository: run.repository.name,
      run_id: String(run.id),
      run_number: String(run.number),
      sha: run.sha,
      workflow: run.workflow.name,
    },
  };
}
