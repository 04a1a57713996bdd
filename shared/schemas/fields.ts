// Fields that requests and the policy file share. `description` doubles as the error message:
// "<field> must be <description>".
import Type, { type TObjectOptions, type TProperties, type TSchema } from "typebox";
import { LIMITS } from "../task/state/limits.ts";

export const Strict = <Properties extends TProperties>(
  properties: Properties,
  options: TObjectOptions = {},
) => Type.Object(properties, { additionalProperties: false, ...options });

export const Nullable = <Schema extends TSchema>(schema: Schema) => Type.Union([schema, Type.Null()]);

export const MapOf = <Value extends TSchema>(value: Value, options: object = {}) =>
  Type.Unsafe<Record<string, Type.Static<Value>>>({
    type: "object",
    additionalProperties: value,
    ...options,
  });

export const OneOf = <const Values extends readonly string[]>(values: Values) =>
  Type.Unsafe<Values[number]>({ type: "string", enum: values });

export const AnyObject = Type.Unsafe<Record<string, unknown>>({ type: "object", additionalProperties: true });

export const NAME_PATTERN = "^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$";

export const Name = Type.String({
  pattern: NAME_PATTERN,
  description: "a name of up to 100 letters, digits, dots, dashes and underscores",
});

export const Repository = Type.String({
  format: "repository",
  maxLength: 500,
  description: "OWNER/REPO, or the repository's URL",
});

export const Workflow = Type.Unsafe<string | number>({
  type: ["string", "integer"],
  format: "workflow",
  minimum: 1,
  maximum: Number.MAX_SAFE_INTEGER,
  maxLength: 300,
  description:
    "a workflow's file name, such as deploy.yml, its path under .github/workflows, its display name, or its numeric id",
});

export const Ref = Type.String({
  format: "ref",
  maxLength: 255,
  description: "the name of a branch or a tag (GitHub cannot dispatch on a commit SHA)",
});

export const InputName = Type.String({
  pattern: "^[A-Za-z_][A-Za-z0-9_-]{0,99}$",
  description: "an input name of letters, digits, dashes and underscores",
});

const Scalar = Type.Unsafe<string | number | boolean>({
  type: ["string", "number", "boolean"],
  description: "a string, a number or a boolean",
});

const InputsOf = <Value extends TSchema>(value: Value) =>
  MapOf(value, {
    propertyNames: InputName,
    maxProperties: LIMITS.inputs,
    description: `an object of at most ${LIMITS.inputs} workflow inputs`,
  });

export const Inputs = InputsOf(Scalar);

export const From = Strict({ from: Type.String({ maxLength: 500 }) });

export const RequestedInputs = InputsOf(
  Type.Union([Scalar, From], { description: "a string, a number or a boolean, or { from: PATH }" }),
);

export const Sha = Type.String({
  pattern: "^[0-9a-fA-F]{40}$",
  description: "a commit SHA of 40 hex digits",
});

export const StepTimeout = Type.Number({
  exclusiveMinimum: 0,
  maximum: LIMITS.maxStepTimeoutMs / 1000,
  description: `a number of seconds above 0 and at most ${LIMITS.maxStepTimeoutMs / 1000} (35 days), or a time such as 30m`,
});

export const Notify = Type.Array(Name, {
  maxItems: 20,
  description: "a list of up to 20 configured destinations",
});
