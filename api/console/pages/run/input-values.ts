// The values of a workflow's inputs. They are kept by name and apart from the fields, since the fields change with
// the workflow and its branch, and become a box of lines when the workflow's file cannot be read.
import type { DeclaredInputView } from "#shared/schemas/service-replies";

interface Value {
  name: string;
  value: string;
  /** False for a default that was kept when the branch changed. */
  isTyped: boolean;
}

export interface Inputs {
  values: Value[];
  /** The box's text as it was typed, mistakes included. Null if the box was not the last thing to be edited. */
  lines: string | null;
}

export const NO_INPUTS: Inputs = { values: [], lines: null };

// A workflow reads its inputs without regard to case.
const isSame = (a: { name: string }, b: { name: string }) => a.name.toLowerCase() === b.name.toLowerCase();

export const storedValue = ({ values }: Inputs, input: DeclaredInputView): Value | undefined =>
  values.find((value) => isSame(value, input));

export function shownValue(inputs: Inputs, input: DeclaredInputView): string {
  const value = storedValue(inputs, input)?.value;
  if (input.type !== "boolean") return value ?? input.default ?? "";
  if (!value) return String(input.default?.toLowerCase() === "true");
  return /^(true|false)$/i.test(value) ? value.toLowerCase() : value;
}

/** Null for an input that takes any text. */
export function optionsOf({ type, options }: DeclaredInputView): string[] | null {
  if (type === "boolean") return ["true", "false"];
  return type === "choice" ? options : null;
}

/** A value that was given for another branch or workflow may not be one of this input's options. */
export const fits = (input: DeclaredInputView, value: string): boolean =>
  value === "" || (optionsOf(input)?.includes(value) ?? true);

export function withValue({ values }: Inputs, name: string, value: string): Inputs {
  const typed = { name, value, isTyped: true };
  return { values: [...values.filter((other) => !isSame(other, typed)), typed], lines: null };
}

/** Another branch may have other defaults. Nobody expects a change of branch to change what the fields say. */
export function keepingDefaults(inputs: Inputs, declared: DeclaredInputView[]): Inputs {
  const defaults = declared
    .filter((input) => !storedValue(inputs, input) && shownValue(inputs, input) !== "")
    .map((input) => ({ name: input.name, value: shownValue(inputs, input), isTyped: false }));
  return defaults.length > 0 ? { values: [...inputs.values, ...defaults], lines: null } : inputs;
}

/** One workflow's defaults say nothing about another's. */
export const onlyTyped = (inputs: Inputs): Inputs => ({
  ...inputs,
  values: inputs.values.filter(({ isTyped }) => isTyped),
});

const fitsOneLine = ({ value }: Value) => !value.includes("\n");

export const linesOf = ({ values, lines }: Inputs): string =>
  lines ??
  values
    .filter(fitsOneLine)
    .map(({ name, value }) => `${name}=${value}`)
    .join("\n");

export function withLines({ values }: Inputs, lines: string): Inputs {
  const typed = lines.split("\n").flatMap((line) => valueIn(line) ?? []);
  const notInBox = values.filter(
    (value) => !fitsOneLine(value) && !typed.some((other) => isSame(value, other)),
  );
  return { values: [...notInBox, ...typed], lines };
}

function valueIn(line: string): Value | null {
  const at = line.indexOf("=");
  const name = line.slice(0, Math.max(0, at)).trim();
  return name === "" ? null : { name, value: line.slice(at + 1).trim(), isTyped: true };
}

/** The names of typed values that have no field now. `declared` is null for the box. */
export function namesLeftOut({ values }: Inputs, declared: DeclaredInputView[] | null): string[] {
  const isShown = (value: Value) => declared?.some((input) => isSame(input, value)) ?? fitsOneLine(value);
  return values
    .filter((value) => value.isTyped && value.value !== "" && !isShown(value))
    .map(({ name }) => name);
}

/** Exactly what the fields or the box show, even if the workflow's defaults have changed since they were read. */
export function inputsToSend(inputs: Inputs, declared: DeclaredInputView[] | null): Record<string, string> {
  if (declared === null) return inputsInBox(linesOf(inputs));
  const pairs = declared.flatMap((input): [string, string][] => {
    const shown = shownValue(inputs, input);
    if (!fits(input, shown)) throw new Error(`Choose a value for ${input.name}.`);
    const isVerbatim = shown === input.default || shown.includes("\n") || optionsOf(input) !== null;
    const value = isVerbatim ? shown : shown.trim();
    return value === "" && !input.default ? [] : [[input.name, value]];
  });
  return Object.fromEntries(pairs);
}

function inputsInBox(text: string): Record<string, string> {
  const values: Value[] = [];
  for (const [index, line] of text.split("\n").entries()) {
    if (line.trim() === "") continue;
    const value = valueIn(line);
    if (!value) throw new Error(`Line ${index + 1} of the inputs must be written key=value.`);
    if (values.some((other) => isSame(other, value))) throw new Error(`The inputs give ${value.name} twice.`);
    values.push(value);
  }
  return Object.fromEntries(values.map(({ name, value }) => [name, value]));
}
