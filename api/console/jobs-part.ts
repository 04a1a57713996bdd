import type { Progress, RunJobs } from "#shared/schemas/replies";
import { type Child, h, link } from "./dom.ts";
import { between, plainWords } from "./format.ts";

const LOOKS: Partial<Record<string, [tone: string, mark: string]>> = {
  success: ["good", "✓"],
  skipped: ["quiet", "–"],
  in_progress: ["busy", "●"],
};

function line(part: Progress, name: Child, ...below: Child[]): HTMLElement {
  const { status, conclusion, started_at, completed_at } = part;
  const [tone, mark] = LOOKS[conclusion ?? status] ?? (conclusion ? ["bad", "✕"] : ["quiet", "○"]);
  const hasBegun = started_at !== null && (status === "in_progress" || completed_at !== null);
  return h(
    "li",
    { "data-tone": tone },
    h("span", { class: "mark", role: "img", "aria-label": plainWords(conclusion ?? status) }, mark),
    name,
    hasBegun && h("span", { class: "muted" }, ` ${between(started_at, completed_at)}`),
    ...below,
  );
}

/** Every job, with the steps of those that are running. */
export function jobsPart({ jobs, problem }: RunJobs): Child[] {
  const stepsOf = ({ status, steps }: RunJobs["jobs"][number]) =>
    status === "in_progress" && h("ul", { class: "jobs" }, ...steps.map((step) => line(step, step.name)));
  return [
    h("ul", { class: "jobs" }, ...jobs.map((job) => line(job, link(job.url, job.name), stepsOf(job)))),
    problem !== null && h("p", { class: "muted" }, `Its jobs are not up to date. ${problem}`),
  ];
}
