import type { Block } from "#shared/store/commit";
import { clearIfDamaged, countAhead, firstOfAll } from "#shared/store/turns";
import type { Attempt, Task } from "#shared/task/state/task";
import { type Spelling, workflowLine } from "#shared/task/steps/turns";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { hold } from "../jobs/waiting.ts";

const ASK_AGAIN_MS = 1000;

/** Who goes before a dispatch: any real one before a dry run, and otherwise whoever joined a line first. */
export async function firstInLane(
  { db }: JobContext,
  { dryRun }: Task,
  { attempt, action }: WorkOf<"dispatch">,
  spellings: Spelling[],
): Promise<Block | null> {
  const linesOf = (dry: boolean) => [action, ...spellings].map((spelling) => workflowLine(spelling, dry));
  const first =
    (dryRun ? await firstOfAll(db, linesOf(false)) : null) ?? (await firstOfAll(db, linesOf(dryRun)));
  return first && first.attemptId !== attempt.id
    ? { kind: "behind", line: first.line, ahead: first.attemptId }
    : null;
}

/** Whoever gives a turn up wakes the next. Asking again is for when that is lost, so those far back ask seldom. */
export async function awaitTurn(
  job: JobContext,
  task: Task,
  attempt: Attempt,
  block: Block,
  reason: string,
): Promise<JobResult> {
  const { db } = job;
  if (block.kind === "behind" || block.kind === "taken") await clearIfDamaged(db, block);
  await hold(job, task, attempt, reason, 0);
  // Read once the attempt says that it waits: a turn that came before that was offered to nobody.
  const ahead = block.kind === "behind" ? await countAhead(db, block.line, attempt.id) : 1;
  return again(askAgainMs(job, ahead), `Waiting for ${reason}.`);
}

export const askAgainMs = ({ settings }: JobContext, ahead: number): number =>
  Math.min(ahead * Math.min(settings.pollMs, ASK_AGAIN_MS), settings.reconcileMs);
