import type { Task } from "../client/index.ts";
import { inert, quoted } from "./text.ts";

/** The service may be older than this command. */
export type FromAnyRelease = Omit<Task, Added> & Partial<Pick<Task, Added>>;
type Added = "warnings" | "title" | "requester";

const valueText = (value: unknown) => (typeof value === "string" ? value : JSON.stringify(value));

/** The end of a run as a person wants to read it: what was or would be done, or why it failed. */
export function resultLines(task: FromAnyRelease): string[] {
  const { actions, outputs, errors, dry_run } = task;
  const lines: string[] = [];
  if (actions.length > 0) {
    lines.push(
      dry_run
        ? `${actions.length} action(s) would be taken:`
        : `${actions.length} action(s), ${task.applied_count} applied:`,
    );
    lines.push(...actions.map((action) => `  - ${inert(describeAction(action))}`));
  } else if (dry_run && task.status === "success") {
    lines.push("Nothing would be done.");
  }
  if (Object.keys(outputs).length > 0) {
    lines.push(
      "Outputs:",
      ...Object.entries(outputs).map(([name, value]) => `  - ${inert(`${name}: ${valueText(value)}`)}`),
    );
  }

  for (const step of task.steps.filter(({ error_code }) => error_code !== null)) {
    for (const { name, failed_steps, url, log_tail, annotations } of step.attempts.at(-1)?.failed_jobs ??
      []) {
      const at = failed_steps[0] === undefined ? "" : ` at step "${failed_steps[0]}"`;
      lines.push(inert(`Job "${name}" failed${at}: ${url ?? ""}`), ...log_tail.flatMap(quoted));
      lines.push(...notInLog(annotations, log_tail).flatMap(quoted));
    }
  }
  if (task.warnings?.length) lines.push("Warnings:", ...task.warnings.flatMap(quoted));
  if (errors) lines.push("Errors:", ...errors.flatMap(quoted));
  return [...lines, verdict(task)];
}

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
