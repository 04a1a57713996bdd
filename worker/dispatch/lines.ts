// Where an attempt stands in the lines that it can wait in: its concurrency group's, and its workflow's.
import type { Block } from "#shared/store/commit";
import { readAttempts, readIndex } from "#shared/store/read-tasks";
import { readPauses } from "#shared/store/targets";
import { clearIfDamaged, firstOfAll, readSeats, readWaitingFor } from "#shared/store/turns";
import type { DispatchAttempt } from "#shared/task/state/attempt";
import type { StepAttempt } from "#shared/task/state/lookups";
import type { Order, Task } from "#shared/task/state/task";
import type { WaitReason } from "#shared/task/state/waits";
import { groupLine, seatOf, type Spelling, workflowLine } from "#shared/task/steps/turns";
import type { JobContext } from "../context.ts";

/** The seat that the attempt may take now, and how many it passes for it. Otherwise, what it must wait for. */
export async function findTurn(
  job: JobContext,
  order: Order,
  attemptId: string,
): Promise<{ kind: "free"; seat: number; passing: number } | Extract<WaitReason, { kind: "turn" }>> {
  const [seats, { ahead, passing }] = await Promise.all([
    readSeats(job.db, order),
    placeInGroup(job, order, attemptId),
  ]);
  const seat = seats.indexOf(null);
  if (seat >= 0 && ahead.length < order.limit) return { kind: "free", seat, passing };

  const { group } = order;
  const waiting = ahead.filter((id) => !seats.includes(id));
  // A damaged task that only waits is dropped. One that holds a seat may have a run going, and is left to an operator.
  if (waiting[0]) await clearIfDamaged(job.db, { kind: "behind", line: groupLine(group), ahead: waiting[0] });
  const holders = await readAttempts(job, waiting.length === 0 ? seats.filter((id) => id !== null) : []);
  const isHeldForLostRun = holders.some((holder) => holder.attempt.phase === "ended" && seatOf(holder));
  return { kind: "turn", group, place: waiting.length + 1, isHeldForLostRun };
}

/** Whether it would have a turn if every holder gave theirs up. */
export async function isNext(job: JobContext, order: Order, attemptId: string): Promise<boolean> {
  return (await placeInGroup(job, order, attemptId)).ahead.length < 2 * order.limit;
}

/** Who is ahead in the line, and how many it may pass because their targets are paused. */
async function placeInGroup({ db }: JobContext, { group }: Order, attemptId: string) {
  const [line, pauses] = await Promise.all([readIndex(db, groupLine(group)), readPauses(db)]);
  const paused = await readWaitingFor(db, [...pauses.keys()]);
  const before = line.slice(0, line.includes(attemptId) ? line.indexOf(attemptId) : undefined);
  const ahead = before.filter((id) => !paused.has(id));
  return { ahead, passing: before.length - ahead.length };
}

/** Who goes before a dispatch: any real one before a dry run, and otherwise whoever joined a line first. */
export async function firstInWorkflowLine(
  { db }: JobContext,
  { dryRun }: Task,
  { step, attempt }: StepAttempt<DispatchAttempt>,
  spellings: Spelling[],
): Promise<Block | null> {
  const linesOf = (dry: boolean) =>
    [step.action, ...spellings].map((spelling) => workflowLine(spelling, dry));
  const first =
    (dryRun ? await firstOfAll(db, linesOf(false)) : null) ?? (await firstOfAll(db, linesOf(dryRun)));
  return first && first.attemptId !== attempt.id
    ? { kind: "behind", line: first.line, ahead: first.attemptId }
    : null;
}
