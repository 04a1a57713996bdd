// Works out a workflow's `${{ }}` expressions from the little that is known before a run: a value is either certain or
// UNKNOWN. GitHub's own parser reads them.
import { data, Lexer, Parser } from "@actions/expressions";
import {
  Binary,
  ContextAccess,
  type Expr,
  FunctionCall,
  Grouping,
  IndexAccess,
  Literal,
  Logical,
  Unary,
} from "@actions/expressions/ast";
import { equals, truthy } from "@actions/expressions/result";

/** Stands for text that is not known, alone or inside a longer text. */
const UNKNOWN = "\0";

type Value = string | number | boolean | null;

/** Values by their lower-case path, such as `inputs.runwait_id` or `always()`. */
export type Known = Partial<Record<string, Value>>;

const CONTEXTS = "github inputs needs steps job jobs matrix strategy vars env secrets runner".split(" ");
const FUNCTIONS = ["always", "success", "failure", "cancelled", "hashFiles"].map((name) => ({
  name,
  minArgs: 0,
  maxArgs: 255,
}));
const PLACEHOLDER = /\$\{\{((?:'[^']*'|[^'])*?)\}\}/g;

/** The text with its expressions filled in. */
export function fillIn(template: string, known: Known): string {
  return template.replace(PLACEHOLDER, (_, expression: string) => String(evaluate(expression, known) ?? ""));
}

/** Whether an `if` or a switch is on. Null if that depends on something unknown. */
export function isOn(condition: unknown, known: Known): boolean | null {
  if (typeof condition !== "string") return condition === true;
  const [first, ...others] = condition.trim().matchAll(PLACEHOLDER);
  if (!first) return truthOf(evaluate(condition, known));
  // Any text around an expression makes the whole a text, which is always true.
  return others.length > 0 || first[0] !== condition.trim() || truthOf(evaluate(first[1] ?? "", known));
}

function evaluate(expression: string, known: Known): Value {
  try {
    return valueOf(new Parser(new Lexer(expression).lex().tokens, CONTEXTS, FUNCTIONS).parse(), known);
  } catch {
    return UNKNOWN;
  }
}

const isCertain = (value: Value) => typeof value !== "string" || !value.includes(UNKNOWN);

function truthOf(value: Value): boolean | null {
  if (isCertain(value)) return truthy(asData(value));
  return String(value).replaceAll(UNKNOWN, "") === "" ? null : true;
}

const asData = (value: Value) => data.reviver("", value);

function valueOf(node: Expr, known: Known): Value {
  if (node instanceof Literal) return JSON.parse(JSON.stringify(node.literal, data.replacer)) as Value;
  if (node instanceof Grouping) return valueOf(node.group, known);
  if (node instanceof Logical) return logical(node, known);
  if (node instanceof Unary) {
    const truth = truthOf(valueOf(node.expr, known));
    return truth === null ? UNKNOWN : !truth;
  }
  if (node instanceof Binary)
    return compared(node.operator.lexeme, valueOf(node.left, known), valueOf(node.right, known));
  if (node instanceof FunctionCall && node.functionName.lexeme.toLowerCase() === "format") {
    const [pattern, ...values] = node.args.map((argument) => String(valueOf(argument, known) ?? ""));
    return (pattern ?? "").replace(/\{\{|\}\}|\{(\d+)\}/g, (brace, position?: string) =>
      position === undefined ? brace.slice(1) : (values[Number(position)] ?? ""),
    );
  }
  const value = known[pathOf(node).toLowerCase()];
  return value === undefined ? UNKNOWN : value;
}

/** `a || b` is the first true operand, and `a && b` the first false one, or else the last. */
function logical({ operator, args }: Logical, known: Known): Value {
  const stopsAt = operator.lexeme === "||";
  const values = args.map((argument) => valueOf(argument, known));
  const position = values.findIndex((value) => truthOf(value) === stopsAt);
  const passed = values.slice(0, position);
  if (passed.every((value) => truthOf(value) !== null)) return values.at(position) ?? null;
  // An unknown operand may have come first. The result is then known only to be false, or only to be true.
  if (position === -1) return UNKNOWN;
  return stopsAt ? `${UNKNOWN}true` : false;
}

function compared(operator: string, left: Value, right: Value): Value {
  if (!isCertain(left) || !isCertain(right)) return UNKNOWN;
  if (operator === "==" || operator === "!=")
    return equals(asData(left), asData(right)) === (operator === "==");
  const [a, b] = [Number(left), Number(right)];
  if (Number.isNaN(a + b)) return UNKNOWN;
  return { "<": a < b, "<=": a <= b, ">": a > b, ">=": a >= b }[operator] ?? UNKNOWN;
}

function pathOf(node: Expr): string {
  if (node instanceof ContextAccess) return node.name.lexeme;
  if (node instanceof FunctionCall) return `${node.functionName.lexeme}()`;
  return node instanceof IndexAccess && node.index instanceof Literal
    ? `${pathOf(node.expr)}.${node.index.literal.coerceString()}`
    : UNKNOWN;
}

export const ANY_MARKER = "the-runwait-id";

/** What is certain in the first start of any run that Runwait dispatches with its id. */
export const IN_OUR_RUN: Known = {
  "github.event_name": "workflow_dispatch",
  "github.run_attempt": "1",
  "inputs.runwait_id": ANY_MARKER,
  "github.event.inputs.runwait_id": ANY_MARKER,
  "always()": true,
  "cancelled()": false,
};
