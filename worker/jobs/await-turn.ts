import type { Block } from "#shared/store/commit";
import { clearIfDamaged, placeIn } from "#shared/store/turns";
import type { Attempt, Task } from "#shared/task/types";
import type { JobContext, JobResult } from "../context.ts";
import { hold } from "./hold.ts";

const ASK_AGAIN_MS = 1000;

/** Null if nobody is before the attempt. Only the commit that takes the turn can say so for certain. */
export async function firstBefore({ db }: JobContext, line: string, { id }: Attempt): Promise<Block | null> {
  const { ahead, first } = await placeIn(db, line, id);
  return ahead > 0 && first !== undefined ? { kind: "behind", line, ahead: first } : null;
}

/** Whoever gives a turn up wakes the next. Asking again is for when that is lost, so those far back ask seldom. */
export async function awaitTurn(
  job: JobContext,
  task: Task,
  attempt: Attempt,
  block: Block,
  reason: string,
): Promise<JobResult> {
  const { db, settings } = job;
  if (block.kind === "behind" || block.kind === "taken") await clearIfDamaged(db, block);
  await hold(job, task, attempt, reason, 0);
  // Read once the attempt says that it waits: a turn that came before that was offered to nobody.
  const ahead = block.kind === "behind" ? (await placeIn(db, block.line, attempt.id)).ahead : 1;
  return {
    againAt: Date.now() + Math.min(ahead * Math.min(settings.pollMs, ASK_AGAIN_MS), settings.reconcileMs),
    because: `Waiting for ${reason}.`,
  };
}
