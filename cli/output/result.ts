import type { Task } from "../client/index.ts";
import { inert, quoted } from "./text.ts";

/** The service may be older than this command. */
export type FromAnyRelease = Omit<Task, Added> & Partial<Pick<Task, Added>>;
type Added = "warnings" | "title" | "requester";

const valueText = (value: unknown) => (typeof value === "string" ? value : JSON.stringify(value));

interface Section {
  title: string;
  /** Items are one line each. Anything else is quoted as it came. */
  kind: "items" | "text";
  entries: string[];
}

/** The end of a run as a person wants to read it: what was or would be done, or why it failed. */
export function sectionsOf(task: FromAnyRelease): Section[] {
  const { actions, outputs, errors, dry_run } = task;
  const done = dry_run
    ? `${actions.length} action(s) would be taken:`
    : `${actions.length} action(s), ${task.applied_count} applied:`;
  const failedJobs = task.steps.flatMap(({ error_code, attempts }) =>
    error_code === null ? [] : (attempts.at(-1)?.failed_jobs ?? []),
  );
  const unlessEmpty = (title: string, kind: Section["kind"], entries: string[]) =>
    entries.length > 0 ? [{ title, kind, entries }] : [];
  const isIdle = dry_run && task.status === "success" && actions.length === 0;
  return [
    ...(isIdle ? [{ title: "Nothing would be done.", kind: "items" as const, entries: [] }] : []),
    ...unlessEmpty(done, "items", actions.map(describeAction)),
    ...unlessEmpty(
      "Outputs:",
      "items",
      Object.entries(outputs).map(([name, value]) => `${name}: ${valueText(value)}`),
    ),
    ...failedJobs.map(({ name, failed_steps: [step], url, log_tail, annotations }) => ({
      title: `Job "${name}" failed${step === undefined ? "" : ` at step "${step}"`}: ${url ?? ""}`,
      kind: "text" as const,
      entries: [...log_tail, ...notInLog(annotations, log_tail)],
    })),
    ...unlessEmpty("Warnings:", "text", task.warnings ?? []),
    ...unlessEmpty("Errors:", "text", errors ?? []),
  ];
}

export const sectionLines = ({ title, kind, entries }: Section): string[] => [
  inert(title),
  ...entries.flatMap((entry) => (kind === "items" ? `  - ${inert(entry)}` : quoted(entry))),
];

export const resultLines = (task: FromAnyRelease): string[] => [
  ...sectionsOf(task).flatMap(sectionLines),
  verdict(task),
];

function describeAction({ action_type: type, ...fields }: Record<string, unknown>): string {
  const details = Object.entries(fields)
    .map(([name, value]) => [name, valueText(value)])
    .filter(([, text]) => text !== "[]" && text !== "{}")
    .map((pair) => pair.join("="));
  return [...(type === undefined ? [] : [valueText(type)]), ...details].join(" ");
}

/** Each error in a log is an annotation too. */
function notInLog(annotations: string[] | undefined, log: string[]): string[] {
  return (annotations ?? []).filter(
    (annotation) => !log.includes(`Error: ${annotation.split("\n")[0] ?? ""}`),
  );
}

function verdict({ id, title, status, state, error_code }: FromAnyRelease): string {
  const task = `Task ${id}${title ? ` (${inert(title)})` : ""}`;
  if (status === "pending")
    return `${task} is still pending (${state}). To go on waiting: runwait wait ${id}`;
  return status === "success" ? `${task} succeeded.` : `${task} failed (${error_code ?? state}).`;
}
