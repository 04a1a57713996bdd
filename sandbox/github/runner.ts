import { strToU8, zipSync } from "fflate";
import type { Artifact, Job, Run, Timed } from "./model.ts";
import {
  type Definition,
  holds,
  interpolate,
  type JobDefinition,
  type Progress,
  type StepDefinition,
} from "./workflow-yaml.ts";

export interface Rehearsal {
  conclusion: "success" | "failure" | "cancelled" | "skipped";
  jobs: Job[];
  artifacts: Artifact[];
}

interface Surroundings {
  now: () => number;
  /** Never resolves if the run is over by then. */
  pass: (seconds: number) => Promise<void>;
  /** Acts out Runwait's guard or report. Resolves with why it failed, or null. */
  callRunwait: (action: "guard" | "report", inputs: Record<string, string>) => Promise<string | null>;
  nextId: () => number;
  closedEnvironments: string[];
}

/**
 * Plays a run's jobs, one after another. Nothing is executed: `sleep N`, `echo TEXT [> FILE]`, an unindented `exit N`, Runwait's
 * own two Actions and actions/upload-artifact are acted out, and any other command is logged as if it had succeeded.
 */
export async function rehearse(
  definition: Definition,
  run: Run,
  surroundings: Surroundings,
): Promise<Rehearsal> {
  const rehearsal: Rehearsal = { conclusion: "success", jobs: [], artifacts: [] };
  const { nextId, now } = surroundings;
  const progress: Progress = { job: { status: "success" }, needs: {}, steps: {} };
  const fill = (text: unknown) => interpolate(String(text), definition, run, progress);
  const files = new Map<string, string>();
  let secondsLeft = Infinity;

  function log(job: Job, text: string): void {
    const error = /^::error\b[^:]*::(.*)/.exec(text)?.[1]?.replaceAll("%0A", "\n");
    if (error !== undefined) job.annotations?.push(error);
    job.log.push({ at: now(), text: error === undefined ? text : `##[error]${error}` });
  }

  /** The step's conclusion, if this line ends it. */
  async function playLine(line: string, job: Job): Promise<string | null> {
    const [, command, argument = ""] = /^(\S+)\s*(.*)$/.exec(line.trim()) ?? [];
    if (command === "echo") {
      const [, , text = "", file] = /^(['"]?)(.*?)\1(?:\s*>\s*(\S+))?$/.exec(argument) ?? [];
      if (file === undefined) log(job, text);
      else files.set(file, text);
    }
    if (command === "sleep") return sleep(Number(argument) || 0, job);
    // An indented one is usually inside a condition, which is not acted out.
    if (!/^exit +\d+\s*(#.*)?$/.test(line)) return null;
    const code = parseInt(argument);
    if (code === 0) return "success";
    log(job, `::error::Process completed with exit code ${code}.`);
    return "failure";
  }

  async function sleep(seconds: number, job: Job): Promise<string | null> {
    await surroundings.pass(Math.min(seconds, secondsLeft));
    if ((secondsLeft -= seconds) >= 0) return null;
    secondsLeft = Infinity;
    job.annotations?.unshift("The job has exceeded the maximum execution time.");
    log(job, "::error::The operation was canceled.");
    return "cancelled";
  }

  async function playStep(step: StepDefinition, job: Job, hasIdentity: boolean): Promise<string> {
    const script = fill(step.run ?? step.uses ?? "").trim();
    log(job, `##[group]Run ${script.split("\n")[0] ?? ""}`);
    log(job, "##[endgroup]");
    const action = /\/action\/(guard|report)(@|$)/.exec(step.uses ?? "")?.[1] as
      "guard" | "report" | undefined;
    if (action) {
      const inputs = Object.entries(step.with ?? {}).map(([name, value]) => [name, fill(value)] as const);
      const failure =
        hasIdentity || step.with?.secret
          ? await surroundings.callRunwait(action, Object.fromEntries(inputs))
          : "Give the job `permissions: { id-token: write }`, or pass a token or secret.";
      if (failure !== null) log(job, `::error::${failure}`);
      return failure === null ? "success" : "failure";
    }
    if (step.run !== undefined) run.scriptsBegun.push(script);
    if (step.uses?.startsWith("actions/upload-artifact")) {
      const path = fill(step.with?.path ?? "");
      const bytes = zipSync({ [path]: strToU8(files.get(path) ?? "") });
      rehearsal.artifacts.push({
        id: nextId(),
        name: fill(step.with?.name ?? "artifact"),
        bytes,
        createdAt: now(),
      });
    }
    for (const line of script.replace(HERE_DOCUMENT, "").split("\n")) {
      const conclusion = await playLine(line, job);
      if (conclusion !== null) return conclusion;
    }
    return "success";
  }

  function applies(condition: string | boolean = true): boolean {
    const hasItsChance = progress.job.status === "success" || runsAfterFailure(String(condition));
    return hasItsChance && holds(condition, definition, run, progress);
  }

  /** A job that waits on what is not simulated, such as another job's outputs, is played. */
  const jobApplies = ({ if: condition }: JobDefinition) =>
    applies(UNKNOWN.test(String(condition)) ? true : condition);

  const mayFail = ({ "continue-on-error": given = false }: StepDefinition | JobDefinition) =>
    holds(given, definition, run);

  async function playJob(
    { environment, steps, "timeout-minutes": minutes, permissions = definition.permissions }: JobDefinition,
    job: Job,
  ): Promise<void> {
    const where = fill((typeof environment === "object" ? environment?.name : environment) ?? "");
    if (surroundings.closedEnvironments.includes(where)) {
      job.conclusion = "failure";
      job.annotations?.push(
        `This branch is not allowed to deploy to ${where} due to environment protection rules.`,
      );
      return;
    }
    // GitHub gives no identity token by default, but a sample that writes no permissions at all gets one here.
    const hasIdentity =
      typeof permissions === "object" ? permissions?.["id-token"] === "write" : permissions !== "read-all";
    secondsLeft = Number(minutes) * 60 || Infinity;
    for (const step of steps ?? []) {
      progress.job.status = job.conclusion;
      const name = fill(step.name ?? `Run ${String(step.run ?? step.uses).split("\n")[0] ?? ""}`);
      const shown: Timed = { name, conclusion: "skipped", isRunning: true, startedAt: now() };
      job.steps.push(shown);
      const linesBefore = job.log.length;
      const outcome = applies(step.if) ? await playStep(step, job, hasIdentity) : "skipped";
      const conclusion = outcome === "failure" && mayFail(step) ? "success" : outcome;
      progress.steps[step.id ?? ""] = { outcome, conclusion };
      Object.assign(shown, {
        conclusion,
        isRunning: false,
        completedAt: now(),
        log: job.log.slice(linesBefore),
      });
      if (job.conclusion === "success" && conclusion !== "skipped") job.conclusion = conclusion;
    }
    log(job, "Cleaning up orphan processes");
  }

  run.playing = rehearsal.jobs;
  for (const [key, defined] of inOrder(definition)) {
    const results = needsOf(defined).map((need) => progress.needs[need]?.result);
    progress.job.status =
      ["failure", "cancelled", "skipped"].find((result) => results.includes(result)) ?? "success";
    const skipped = !jobApplies(defined ?? {});
    const conclusion = skipped ? "skipped" : "success";
    const name = fill(defined?.name ?? key);
    const job: Job = {
      id: nextId(),
      name,
      conclusion,
      isRunning: true,
      startedAt: now(),
      steps: [],
      log: [],
      annotations: [],
    };
    rehearsal.jobs.push(job);
    if (!skipped) await playJob(defined ?? {}, job);
    Object.assign(job, { isRunning: false, completedAt: now() });
    progress.needs[key] = {
      result: job.conclusion === "failure" && mayFail(defined ?? {}) ? "success" : job.conclusion,
    };
  }
  const all = Object.values(progress.needs).map(({ result }) => result);
  const worst = (["failure", "cancelled", "success", "skipped"] as const).find((outcome) =>
    all.includes(outcome),
  );
  return { ...rehearsal, conclusion: worst ?? "success" };
}

const HERE_DOCUMENT = /<<-?\s*(['"]?)(\w+)\1[^\n]*\n[^]*?^\s*\2$/gm;
const UNKNOWN = /\.outputs\b|\bvars\.|github\.(event\.(?!inputs)|repository_owner)/;

const needsOf = (job: JobDefinition | null) => [job?.needs ?? []].flat();

/** Each after those that it needs. A circle throws, which fails the run at its start. */
function inOrder({ jobs }: Definition): [string, JobDefinition | null][] {
  const left = new Map(Object.entries(jobs ?? {}));
  return Array.from({ length: left.size }, () => {
    const next = [...left].find(([, job]) => !needsOf(job).some((need) => left.has(need)));
    if (!next) throw new Error("The jobs need each other.");
    left.delete(next[0]);
    return next;
  });
}

const runsAfterFailure = (condition: string) => /\b(always|failure|cancelled)\(\)/.test(condition);

export const ignoresCancel = ({ jobs }: Definition): boolean =>
  Object.values(jobs ?? {}).some((job) => String(job?.if).includes("always()"));
