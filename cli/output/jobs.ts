import type { Progress } from "#shared/schemas/replies";
import { spanText } from "#shared/text/duration";
import type { RunJobs } from "../client/index.ts";
import { inert } from "./text.ts";

const MARKS: Partial<Record<string, string>> = { success: "✓", skipped: "-", in_progress: "●" };

const markOf = ({ status, conclusion }: Progress) => MARKS[conclusion ?? status] ?? (conclusion ? "✗" : "○");
const wordsOf = ({ status, conclusion }: Progress) =>
  (conclusion ?? status).replace("in_progress", "running").replaceAll("_", " ");

/** GitHub gives a queued job a start too. */
function elapsed({ status, started_at, completed_at }: Progress, now: number): string {
  if (started_at === null || (status !== "in_progress" && completed_at === null)) return "";
  return ` (${spanText((completed_at === null ? now : Date.parse(completed_at)) - Date.parse(started_at))})`;
}

/** For a terminal: every job, with the steps of those that are running. If `isBrief`, only what is running. */
export function jobTree({ jobs, problem }: RunJobs, now: number, isBrief: boolean): string[] {
  const isRunning = ({ status }: Progress) => status === "in_progress";
  const shown = <Part extends Progress>(parts: Part[]) => (isBrief ? parts.filter(isRunning) : parts);
  const line = (indent: string, part: Progress) =>
    inert(`${indent}${markOf(part)} ${part.name}${elapsed(part, now)}`);
  return [
    ...shown(jobs).flatMap((job) => [
      line("    ", job),
      ...shown(isRunning(job) ? job.steps : []).map((step) => line("        ", step)),
    ]),
    ...(problem === null ? [] : [inert(`    Its jobs are not up to date. ${problem}`)]),
  ];
}

/** For a log: a line for each job and step that has begun, under a key that changes when the line is news. */
export function jobNews({ step, run_id, run_attempt, jobs }: RunJobs): [key: string, line: string][] {
  const news = (key: string, path: string, part: Progress): [string, string] => [
    `${run_id} ${run_attempt} ${key}`,
    inert(`${step}: ${path}: ${wordsOf(part)}${part.completed_at === null ? "" : elapsed(part, 0)}`),
  ];
  return jobs.flatMap((job, position) => {
    const key = job.url ?? String(position);
    const steps = job.steps.flatMap((part, at) =>
      part.status === "in_progress" || part.status === "completed"
        ? [news(`${key} ${at}`, `${job.name} / ${part.name}`, part)]
        : [],
    );
    return job.conclusion === null
      ? [news(key, job.name, job), ...steps]
      : [...steps, news(key, job.name, job)];
  });
}
