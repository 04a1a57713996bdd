import { setTimeout as sleep } from "node:timers/promises";
import Type from "typebox";
import { validator } from "#shared/schemas/validator";
import type { Explanation } from "#shared/task/changes/facts";
import type { FailedJob } from "#shared/task/state/attempt";
import { isFailedCall, isGitHubError, OverBudget, Refused, Unavailable } from "../client/errors.ts";
import { fetchJobs, MaybeText, type Source } from "../jobs.ts";
import { causesAmong, firstFailedStep, isBlamed, type Job } from "./job-causes.ts";
import { type FailedStep, LogExcerpt } from "./log-excerpt.ts";

const MOST_JOBS = 10;
const MOST_LOGS = 3;
const MOST_ANNOTATIONS = 10;
const ANNOTATION_CHARACTERS = 2000;
// Enough to reach the smallest page size.
const TRIES = 4;
const RETRY_MS = 400;

const validateAnnotations = validator(
  Type.Array(Type.Object({ annotation_level: MaybeText, message: MaybeText })),
);

/**
 * Why a start of a run failed, as far as GitHub says before the signal aborts. What could not be read is listed as
 * a problem.
 */
export async function explainFailure(
  source: Source,
  runId: string,
  { attempt = 1, showsLogs = true } = {},
): Promise<Explanation> {
  const jobs = await retryBriefly(source, () => fetchJobs(source, runId, attempt));
  if (jobs instanceof Error) {
    return { failedJobs: [], problems: [`The failed jobs could not be read: ${jobs.message}`], warnings: [] };
  }
  const explained = await Promise.all(
    causesAmong(jobs)
      .slice(0, MOST_JOBS)
      .map((job, position) => explainJob(source, job, showsLogs && position < MOST_LOGS, showsLogs)),
  );
  const warnings = [...new Set(explained.flatMap((job) => job.warnings))];
  return { failedJobs: explained.map(({ failedJob }) => failedJob), problems: [], warnings };
}

async function explainJob(source: Source, job: Job, withLog: boolean, withAnnotations: boolean) {
  const [log, annotations] = await Promise.all([
    withLog ? retryBriefly(source, () => fetchLog(source, job)) : [],
    withAnnotations ? retryBriefly(source, () => fetchAnnotations(source, job)) : [],
  ]);
  const logTail = log instanceof Error ? [] : log;
  const failedJob: FailedJob = {
    name: job.name,
    url: job.url,
    conclusion: job.conclusion,
    steps: job.steps.filter(isBlamed).map(({ name }) => name),
    logTail,
    annotations: annotations instanceof Error ? [] : annotations,
    neverStarted: job.steps.length === 0 && logTail.length === 0,
  };

  const warnings = [];
  if (log instanceof Error && !failedJob.neverStarted)
    warnings.push(`The log of job "${job.name}" could not be read: ${log.message}`);
  // Annotations are optional, so warn of them only where the job has no log to explain it.
  if (annotations instanceof Error && withLog && (logTail.length === 0 || job.conclusion !== "failure"))
    warnings.push(
      `The reason may be in the job's annotations, which could not be read: ${annotations.message}`,
    );
  return { failedJob, warnings };
}

/** The verdict waits for this, so it is tried only a few times, and GitHub's last error is returned instead of thrown. */
export async function retryBriefly<Value>(
  { signal }: Source,
  fetch: () => Promise<Value>,
): Promise<Value | Error> {
  for (let tries = 1; ; tries += 1) {
    try {
      return await fetch();
    } catch (error) {
      if (!isGitHubError(error) || error instanceof OverBudget) throw error;
      const denied = error instanceof Refused && error.failure.code === "permission_denied";
      if (!isFailedCall(error) || tries === (denied ? 2 : TRIES) || signal.aborted) return error;
      await sleep(RETRY_MS * tries);
    }
  }
}

/** The end of the first failed step's log. */
export async function fetchLog(source: Source, job: Job): Promise<string[]> {
  const own = await fetchStepLog(source, job);
  if (own.length > 0) return own;

  const call = { route: "GET /repos/{owner}/{repo}/actions/jobs/{job_id}/logs", params: { job_id: job.id } };
  const stream = await source.github.download(source.repository, call, source.signal);
  if (stream) return excerptOf(stream, firstFailedStep(job));
  if (job.steps.length === 0) return [];
  throw new Unavailable("GitHub has none, as when a job has lost its runner.");
}

/** Parallel steps are mixed in a job's log, so the step's own is better. Not every server has it, and then this is empty. */
async function fetchStepLog({ github, repository, signal }: Source, job: Job): Promise<string[]> {
  const position = job.steps.findIndex(isBlamed);
  if (position === -1) return [];
  const call = {
    route: "GET /repos/{owner}/{repo}/actions/jobs/{job_id}/steps/{position}/logs",
    params: { job_id: job.id, position },
  };
  try {
    const stream = await github.download(repository, call, signal);
    return stream ? await excerptOf(stream, null) : [];
  } catch (error) {
    if (isFailedCall(error) && !signal.aborted) return [];
    throw error;
  }
}

async function excerptOf(stream: AsyncIterable<Uint8Array>, step: FailedStep | null): Promise<string[]> {
  const excerpt = new LogExcerpt(step);
  for await (const chunk of stream) {
    excerpt.add(chunk);
    if (excerpt.complete) break;
  }
  return excerpt.finish();
}

async function fetchAnnotations({ github, repository, signal }: Source, job: Job): Promise<string[]> {
  const call = {
    route: "GET /repos/{owner}/{repo}/check-runs/{check_run_id}/annotations",
    params: { check_run_id: job.id, per_page: 100 },
  };
  const project = (data: unknown) =>
    validateAnnotations(data)
      .flatMap(({ annotation_level, message }) =>
        annotation_level === "failure" && message ? [message] : [],
      )
      .slice(0, MOST_ANNOTATIONS)
      .map((message) => message.slice(0, ANNOTATION_CHARACTERS));
  return (await github.read(repository, call, project, { signal }))?.value ?? [];
}
