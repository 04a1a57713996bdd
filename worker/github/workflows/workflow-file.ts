import { FAILSAFE_SCHEMA, load, Type } from "js-yaml";
import { Lexer } from "yaml";
import { MARKER_INPUT } from "#shared/task/state/ids";
import { decodeText } from "#shared/text/decode";
import { messageOf } from "#shared/text/message-of";
import { fieldsOf, parseYaml } from "#shared/text/yaml";
import { ANY_MARKER, fillIn, IN_OUR_RUN } from "./expressions.ts";
import { checkGuard, type Finding } from "./guard-check.ts";

export interface DeclaredInput {
  name: string;
  type: string;
  /** Required, and without a default to fall back on. */
  needsValue: boolean;
  options: string[];
  description: string | null;
  fallback: string | null;
}

/** Such as `paths` under `on.push`. */
interface TriggerFilter {
  event: string;
  name: string;
  patterns: string[];
}

export type WorkflowFile =
  | { kind: "invalid"; problem: string }
  | {
      kind: "valid";
      dispatchable: boolean;
      triggers: string[];
      filters: TriggerFilter[];
      inputs: DeclaredInput[];
      /** The title is sure to show the id. One that only may show it still matches, but its absence proves nothing. */
      showsMarker: boolean;
      /** What `doctor` has to say about its guard. */
      guardFindings: Finding[];
      /** A breach of YAML's rules that other parsers let pass. */
      oddity?: string;
    };

// Parsing holds up the whole worker. This is about 15,000 lines of keys and values, and takes a second.
const MOST_TOKENS = 100_000;
const LONGEST_DESCRIPTION = 1000;

const scalar = (name: string, pattern: RegExp, construct: (text: string) => unknown) =>
  new Type(`tag:yaml.org,2002:${name}`, {
    kind: "scalar",
    resolve: (text: string) => pattern.test(text),
    construct,
  });
/** It expands no alias, and keeps numbers as they were typed. */
const AS_TYPED = FAILSAFE_SCHEMA.extend({
  implicit: [
    scalar("null", /^(~|null)$/i, () => null),
    scalar("bool", /^(true|false)$/i, (text) => /^t/i.test(text)),
  ],
});

export function readWorkflowFile(bytes: Uint8Array): WorkflowFile {
  let parsed;
  try {
    parsed = parse(decodeText(bytes));
  } catch (error) {
    return { kind: "invalid", problem: messageOf(error).split("\n")[0]?.replace(/:$/, "") ?? "" };
  }

  const workflow = fieldsOf(parsed.value);
  const { on } = workflow;
  const triggers = typeof on === "string" ? [on] : Array.isArray(on) ? on : Object.keys(fieldsOf(on));
  const declared = fieldsOf(fieldsOf(fieldsOf(on).workflow_dispatch).inputs);
  const inputs = Object.entries(declared).map(([name, input]) => declaredInput(name, fieldsOf(input)));
  const runName = workflow["run-name"];
  return {
    kind: "valid",
    dispatchable: triggers.includes("workflow_dispatch"),
    triggers: triggers.filter((trigger) => typeof trigger === "string"),
    filters: filtersIn(fieldsOf(on)),
    inputs,
    showsMarker:
      declaresMarker(inputs) &&
      typeof runName === "string" &&
      fillIn(runName, IN_OUR_RUN).includes(ANY_MARKER),
    guardFindings: checkGuard(workflow, declaresMarker(inputs)),
    oddity: parsed.oddity,
  };
}

export const declaresMarker = (inputs: DeclaredInput[]): boolean =>
  inputs.some(({ name }) => name === MARKER_INPUT);

function parse(text: string): { value: unknown; oddity?: string } {
  const tokens = new Lexer().lex(text);
  for (let count = 0; !tokens.next().done; count += 1) {
    if (count === MOST_TOKENS) throw new Error(`it has more than ${MOST_TOKENS} YAML tokens`);
  }
  const yaml = parseYaml(text);
  const [error] = yaml.document.errors;
  if (!error) return { value: yaml.value() };
  const oddity = `line ${yaml.lineAt(error.pos[0])}: ${error.message}`;
  try {
    // A parser of the older, laxer kind.
    return { value: load(text, { schema: AS_TYPED }), oddity };
  } catch (cause) {
    throw new Error(oddity, { cause });
  }
}

const FILTER_NAME = /^((branches|tags|paths)(-ignore)?|types|workflows)$/;

function filtersIn(triggers: Record<string, unknown>): TriggerFilter[] {
  return Object.entries(triggers).flatMap(([event, trigger]) =>
    Object.entries(fieldsOf(trigger))
      .filter(([name]) => FILTER_NAME.test(name))
      .map(([name, patterns]) => ({
        event,
        name,
        patterns: [patterns]
          .flat()
          .flatMap(optionText)
          .map((text) => text.slice(0, 100)),
      })),
  );
}

function declaredInput(
  name: string,
  { type, required, default: fallback, options, description }: Record<string, unknown>,
) {
  return {
    name,
    type: typeof type === "string" ? type : "string",
    needsValue: (required === true || required === "true") && (fallback === undefined || fallback === null),
    options: Array.isArray(options) ? options.flatMap(optionText) : [],
    description: typeof description === "string" ? description.slice(0, LONGEST_DESCRIPTION) : null,
    fallback: optionText(fallback ?? undefined)[0] ?? null,
  };
}

/** A list or a map among the options is a mistake in the file, and no value can equal it. */
function optionText(option: unknown): string[] {
  if (option === null) return [""];
  return typeof option === "string" || typeof option === "boolean" ? [String(option)] : [];
}
