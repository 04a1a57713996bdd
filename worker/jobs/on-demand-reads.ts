// Reads that a caller asked for, and that no task depends on. One that fails is tried again only when someone asks
// again.
import type { ReadRequest } from "#shared/queues/jobs";
import { RANK } from "#shared/queues/shares";
import type { DeclaredInputView } from "#shared/schemas/service-replies";
import {
  deferReadRequests,
  type OnDemandValues,
  readOnDemand,
  saveOnDemand,
} from "#shared/store/on-demand-reads";
import { writeTarget } from "#shared/store/targets";
import { again, chargedTo, done, type JobContext, type JobResult } from "../context.ts";
import { isGitHubError, Refused } from "../github/client/errors.ts";
import { fetchJobs } from "../github/jobs.ts";
import type { Timed } from "../github/results/job-causes.ts";
import { describeWorkflow, type Workflow } from "../github/workflows/describe.ts";
import { paced } from "../polling/pace.ts";
import type { PoolEntry } from "../shares/job-pool.ts";

const MOST_JOBS = 300;
const MOST_STEPS = 100;
const LONGEST_NAME = 200;
const READ_MS = 8000;

/** Everyone who lists targets shares the reads of their inputs. */
const requesterOfRead = (read: ReadRequest) => (read.kind === "describe" ? "targets" : read.requester);

export function poolEntryOfRead(read: ReadRequest): PoolEntry {
  const requester = requesterOfRead(read);
  return { subject: `reads for ${requester}`, requester, rank: RANK.spare };
}

export function performRead(context: JobContext, read: ReadRequest): Promise<JobResult> {
  const job = chargedTo(context, {
    purpose: "on-demand",
    requester: requesterOfRead(read),
    isOptional: true,
  });
  if (read.kind === "describe") return describeTarget(job, read.target);
  if (read.kind === "jobs") return readJobs(job, read);
  return readAndSave(job, "inputs", read.name, async () =>
    inputsOf(await describeWorkflow(job.github, read.address)),
  );
}

/**
 * If the budget has no room, its job waits for some. Otherwise the first targets in a long list would always take
 * it all.
 */
async function describeTarget({ db, github, policy }: JobContext, name: string): Promise<JobResult> {
  const target = policy.targets.get(name);
  if (!target) return done("This worker's policy file has no such target.");
  const inputs = inputsOf(
    await describeWorkflow(github, { ...target, ref: target.ref ?? null, followsRename: true }),
  );
  await writeTarget(db, name, "declared-inputs", inputs);
  return done(`It declares ${inputs.length} input(s).`);
}

function inputsOf({ file, ref }: Workflow): DeclaredInputView[] {
  if (file.kind !== "valid")
    throw new Refused(
      "workflow_invalid",
      200,
      file.kind === "missing" ? `There is no such file at ${ref}.` : file.problem,
    );
  return file.inputs.map(({ name, type, description, needsValue, fallback, options }) => {
    return { name, type, description, required: needsValue, default: fallback, options };
  });
}

/**
 * It is paced like any poll. Instead of running again by itself, it holds back the next request for a read until
 * then.
 */
async function readJobs(job: JobContext, read: Extract<ReadRequest, { kind: "jobs" }>): Promise<JobResult> {
  const { name, requester, repository, runId, attempt } = read;
  const source = { github: job.github, repository, signal: AbortSignal.timeout(READ_MS), poll: job.meter };
  const fetch = async () =>
    (await fetchJobs(source, runId, attempt)).slice(0, MOST_JOBS).map((found) => ({
      ...progressOf(found),
      url: found.url,
      steps: found.steps.slice(0, MOST_STEPS).map(progressOf),
    }));
  let result: JobResult = done("");
  const next = await paced(job, { kind: "watches", requester, name }, async () => {
    result = await readAndSave(job, "jobs", name, fetch);
    return again(job.settings.pollMs, "");
  });
  if (next.kind === "again") await deferReadRequests(job.db, `jobs ${name}`, next.at);
  return result;
}

function progressOf({ name, status = "completed", conclusion, startedAt, completedAt }: Timed) {
  return {
    name: name.slice(0, LONGEST_NAME),
    status,
    conclusion: conclusion || null,
    started_at: startedAt && `${startedAt}Z`,
    completed_at: completedAt && `${completedAt}Z`,
  };
}

async function readAndSave<Kind extends keyof OnDemandValues>(
  { db }: JobContext,
  kind: Kind,
  name: string,
  fetch: () => Promise<OnDemandValues[Kind]>,
): Promise<JobResult> {
  try {
    await saveOnDemand(db, kind, name, { read: { value: await fetch(), at: Date.now() }, problem: null });
    return done(`Read its ${kind}.`);
  } catch (error) {
    if (!isGitHubError(error)) throw error;
    const { read = null } = (await readOnDemand(db, kind, name)) ?? {};
    await saveOnDemand(db, kind, name, { read, problem: error.message });
    return done(`Its ${kind} could not be read. ${error.message}`);
  }
}
