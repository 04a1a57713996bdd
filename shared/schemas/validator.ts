import { Ajv, type ErrorObject } from "ajv";
import type { Static, TSchema } from "typebox";
import { similarTo } from "../text/similar.ts";
import { asMeant } from "./as-meant.ts";
import { FORMATS } from "./github-names.ts";

export interface FieldError {
  /** Such as `steps[2].inputs.replicas`. Empty for the whole value. */
  field: string;
  message: string;
}

const MOST_REPORTED = 50;

export class InvalidInput extends Error {
  readonly errors: FieldError[];

  constructor(errors: FieldError[]) {
    const reported = errors.slice(0, MOST_REPORTED);
    const more = errors.length > reported.length ? [`And ${errors.length - reported.length} more.`] : [];
    super(
      [
        ...reported.map(
          ({ field, message }) => `${field || "The top level"} ${message}${message.endsWith("?") ? "" : "."}`,
        ),
        ...more,
      ].join(" "),
    );
    this.errors = reported;
  }
}

export function rejectIfAny(errors: FieldError[]): void {
  if (errors.length > 0) throw new InvalidInput(errors);
}

export const fieldIn = (parent: string, child: string): string => (parent ? `${parent}.${child}` : child);

const OPTIONS = { verbose: true, allowUnionTypes: true, ownProperties: true, formats: FORMATS };
// The first stops at a mistake, and counts a list before it looks inside. The second finds every mistake.
const quick = new Ajv(OPTIONS);
const thorough = new Ajv({ ...OPTIONS, allErrors: true });
/** In anything larger, naming every mistake could take seconds. */
const MOST_EXAMINED = 10_000;

/** A function that returns its argument as the schema's type, or throws naming every bad field. */
export function validator<Schema extends TSchema>(schema: Schema): (value: unknown) => Static<Schema> {
  return (value) => {
    // Ajv caches by schema, so this compiles once, on first use.
    let validate = quick.compile<Static<Schema>>(schema);
    if (validate(value)) return value;
    if (isSmall(value)) (validate = thorough.compile<Static<Schema>>(schema))(value);
    const errors = validate.errors ?? [];
    // A choice that describes itself says more than what each of its alternatives lacks.
    const choices = errors.filter(
      ({ keyword, parentSchema }) => keyword === "anyOf" && parentSchema?.description,
    );
    const alternatives = [...new Set(choices.map(({ schemaPath }) => `${schemaPath}/`))];
    const described = errors
      .filter(
        ({ keyword, schemaPath }) =>
          keyword !== "propertyNames" && !alternatives.some((path) => schemaPath.startsWith(path)),
      )
      .map(describe);
    throw new InvalidInput([...new Map(described.map((error) => [error.field, error])).values()]);
  };
}

/** The same for what people write by hand, which is read as it was meant. */
export function lenientValidator<Schema extends TSchema>(schema: Schema): (value: unknown) => Static<Schema> {
  const validate = validator(schema);
  return (value) =>
    quick.compile<Static<Schema>>(schema)(value)
      ? value
      : validate(isSmall(value) ? asMeant(schema, value) : value);
}

function isSmall(value: unknown): boolean {
  const found = [value];
  for (const part of found) {
    if (typeof part !== "object" || part === null) continue;
    const children: unknown[] = Array.isArray(part) ? part : Object.values(part);
    if (found.length + children.length > MOST_EXAMINED) return false;
    found.push(...children);
  }
  return true;
}

function describe(error: ErrorObject): FieldError {
  const path = error.instancePath
    .split("/")
    .slice(1)
    .map((part) => part.replaceAll("~1", "/").replaceAll("~0", "~").slice(0, 100))
    .reduce((path, part) => (/^\d+$/.test(part) ? `${path}[${part}]` : fieldIn(path, part)), "");
  const child = (name: unknown) => fieldIn(path, String(name).slice(0, 100));
  const params: Record<string, unknown> = error.params;

  if (error.keyword === "required") return { field: child(params.missingProperty), message: "is required" };
  if (error.keyword === "additionalProperties") {
    const known = Object.keys((error.parentSchema?.properties ?? {}) as object);
    const meant = similarTo(String(params.additionalProperty).slice(0, 100), known);
    return {
      field: child(params.additionalProperty),
      message: `is not a known field${meant === undefined ? "" : `; did you mean ${meant}`}`,
    };
  }
  const field = error.propertyName === undefined ? path : child(error.propertyName);
  if (Array.isArray(params.allowedValues))
    return { field, message: `must be one of ${params.allowedValues.join(", ")}` };
  const description: unknown = error.parentSchema?.description;
  return {
    field,
    message: typeof description === "string" ? `must be ${description}` : inPlainWords(error),
  };
}

const TYPE_NAMES: Partial<Record<string, string>> = {
  object: "a map of names and values",
  array: "a list",
  string: "a string",
  boolean: "true or false",
  integer: "a whole number",
  number: "a number",
};

function inPlainWords({ keyword, params, data, message = "is invalid" }: ErrorObject): string {
  const { type, limit } = params as { type?: string | string[]; limit?: number };
  const words: Partial<Record<string, string>> = {
    minimum: `must be at least ${String(limit)}`,
    maximum: `must be at most ${String(limit)}`,
    minLength: "is empty. Give it a value, or leave it out",
    maxLength: `must have at most ${String(limit)} characters`,
    maxItems: `must have at most ${String(limit)} entries`,
  };
  if (keyword !== "type") return words[keyword] ?? message;

  const wanted = [type ?? []].flat();
  const expected = `must be ${wanted.flatMap((name) => TYPE_NAMES[name] ?? []).join(", or ")}`;
  if (data === null) return `${expected}, and is empty`;
  if (Array.isArray(data))
    return `${expected}, not a list. ${wanted.includes("object") ? "Write each entry as NAME: VALUE, with no dash before it" : "Give one value"}`;
  return typeof data === "object" && wanted.includes("array")
    ? `${expected}, not a map. Write it as [one, two]`
    : expected;
}
