import { INDEX } from "#shared/store/indexes";
import { readAttempts, readIndex } from "#shared/store/read-tasks";
import type { Task } from "#shared/task/types";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { Refused } from "../github/client/errors.ts";
import { isAncestor, readHead } from "../github/commits.ts";
import { checkCommit } from "../github/workflows/commit-check.ts";
import { readRepository } from "../github/workflows/describe.ts";
import { commitWanted } from "./commit-wanted.ts";

// `mode: latest`: a step that is still waiting gives way to a later one for the same target.

type Rival = Awaited<ReturnType<typeof readAttempts>>[number];

/** Ends this attempt if a later one replaces it. False if it goes on. */
export async function yieldToLater(
  job: JobContext,
  task: Task,
  { attempt, action }: WorkOf<"dispatch">,
  line: string[],
): Promise<JobResult | false> {
  const ofTarget = new Set(await readIndex(job.db, INDEX.ofTarget(action.target ?? "", "waiting")));
  if (!ofTarget.has(attempt.id)) return false;
  const waiting = line.filter((id) => ofTarget.has(id));
  const place = waiting.indexOf(attempt.id);
  const judged = job.notes.notReplacedBy ?? [];

  for (const id of waiting
    .slice(place + 1)
    .reverse()
    .filter((id) => !judged.includes(id))) {
    const [rival] = await readAttempts(job, [id]);
    if (rival && (await replaces(job, rival, { action, attempt }))) {
      await job.tasks.record(
        task,
        { type: "superseded", attemptId: attempt.id, byTaskId: rival.task.id },
        "worker",
      );
      return again(0, "A later step replaces this one, unless it has gone meanwhile.");
    }
    job.notes.notReplacedBy = [...(job.notes.notReplacedBy ?? []), id];
  }
  // Each judges for itself, and those ahead may not look again for a while.
  if (attempt.wait?.for !== "turn")
    await Promise.all(waiting.slice(0, place).map((id) => job.tasks.offerTurn(id)));
  return false;
}

/** A step that would be refused, or whose commit is older, must not cost ours its place. */
async function replaces(
  job: JobContext,
  { task, step: { action }, attempt }: Rival,
  ours: Pick<WorkOf<"dispatch">, "action" | "attempt">,
): Promise<boolean> {
  const { github } = job;
  if (action.kind === "slack" || attempt.phase !== "queued" || action.repository !== ours.action.repository)
    return false;
  if (attempt.sha === ours.attempt.sha && action.ref === ours.action.ref) return true;

  const { name: repository, defaultBranch } = await readRepository(github, action.repository);
  const [ref, ourRef] = [action.ref ?? defaultBranch, ours.action.ref ?? defaultBranch];
  try {
    await checkCommit(github, { repository, ref, ...(await commitWanted(job, task, action, attempt)) });
    const theirs = attempt.sha ?? (await readHead(github, repository, ref));
    const mine = ours.attempt.sha ?? (await readHead(github, repository, ourRef));
    return (await isAncestor(github, repository, theirs, mine)) === false;
  } catch (error) {
    if (error instanceof Refused) return false;
    throw error;
  }
}
