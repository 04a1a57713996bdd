import type { PlannedWorkflow, Source } from "./task.ts";
import type { Inputs } from "./values.ts";

type Asked = Pick<PlannedWorkflow, "inputsFrom" | "shaFrom" | "shaInput">;

export const COMMIT = /^[0-9a-f]{40}$/;

/** A value as it is compared with commit ids. */
export const asCommit = (value: string): string => value.trim().toLowerCase();

export const namesCommit = ({ sha, shaFrom }: Pick<PlannedWorkflow, "sha" | "shaFrom">): boolean =>
  sha !== undefined || shaFrom !== undefined;

/** Stands in where only a commit's length matters. */
export const ANY_COMMIT = "0".repeat(40);

export function sourcesOf({ inputsFrom, shaFrom }: Asked): Source[] {
  return [...Object.values(inputsFrom ?? {}), ...(shaFrom ? [shaFrom] : [])];
}

/** As the caller and the target gave them: a value that comes from elsewhere is its path. */
export function inputsAsRequested(
  { inputsFrom }: Asked,
  given: Inputs,
): Record<string, string | { from: string }> {
  const paths = Object.entries(inputsFrom ?? {}).map(([name, { path }]) => [name, { from: path }] as const);
  return paths.length === 0 ? given : { ...given, ...Object.fromEntries(paths) };
}

export function inputsToSend(
  { shaInput }: Asked,
  given: Inputs,
  taken: Inputs | undefined,
  sha: string | undefined,
): Inputs {
  if (!taken && shaInput === undefined) return given;
  return { ...given, ...taken, ...(shaInput !== undefined && sha !== undefined && { [shaInput]: sha }) };
}
