import { readAttempts, readIndex } from "#shared/store/read-tasks";
import { type Pause, readPauses } from "#shared/store/targets";
import { clearIfDamaged, readSeats, readWaitingFor } from "#shared/store/turns";
import type { Attempt, Order, Task } from "#shared/task/state/task";
import { groupLine, needsSeat, seatOf } from "#shared/task/steps/turns";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { askAgainMs } from "./await-turn.ts";
import { supersedeEarlier } from "./supersede.ts";

/** What was read has changed meanwhile, so the answer is neither yes nor no. */
const outrun = (because: string) => ({ ...again(0, because), isOutrun: true });

/** Holds a dispatch while its target is paused, and until its group's turn. Returns the task once it may go. */
export async function awaitTarget(
  job: JobContext,
  task: Task,
  work: WorkOf<"dispatch">,
): Promise<Task | JobResult | ReturnType<typeof outrun>> {
  const { step, attempt, action } = work;
  if (task.dryRun || action.target === null) return task;
  const { order, target } = action;
  const isInLine = order !== undefined && needsSeat({ step, attempt });
  const readLine = () => readIndex(job.db, groupLine(order?.group ?? ""));
  // Even during a pause, so that only the latest is left when that ends.
  if (isInLine && order.mode === "latest" && attempt.isFit === undefined)
    await supersedeEarlier(job, task, work, await readLine());

  const pauses = await readPauses(job.db);
  const pause = pauses.get(target);
  if (pause) return holdForPause(job, task, attempt, target, pause);
  return isInLine ? takeTurn(job, task, attempt, order, await readLine(), [...pauses.keys()]) : task;
}

async function holdForPause(job: JobContext, task: Task, { id }: Attempt, target: string, { reason }: Pause) {
  await job.tasks.record(task, { type: "target-paused", attemptId: id, reason }, "worker");
  // A resume wakes those who say that they wait. One that came before this said so woke nobody.
  const isOver = !(await readPauses(job.db)).has(target);
  return isOver
    ? outrun("The pause has ended meanwhile.")
    : again(job.settings.reconcileMs, `Waiting for target ${target} to be resumed (${reason}).`);
}

async function takeTurn(
  job: JobContext,
  task: Task,
  { id: attemptId }: Attempt,
  order: Order,
  line: string[],
  pausedTargets: string[],
) {
  const { db, tasks } = job;
  const [seats, { ahead, passing }] = await Promise.all([
    readSeats(db, order),
    placeIn(job, line, attemptId, pausedTargets),
  ]);
  const seat = seats.indexOf(null);
  if (seat >= 0 && ahead.length < order.limit) {
    const taken = await tasks.record(task, { type: "turn-taken", attemptId, seat }, "worker", () =>
      Promise.resolve({ passing }),
    );
    return taken.outcome === "changed" ? taken.task : outrun("The line has moved meanwhile.");
  }

  const waiting = ahead.filter((id) => !seats.includes(id));
  const holders = await readAttempts(job, waiting.length === 0 ? seats.filter((id) => id !== null) : []);
  await clearDamaged(job, order, seats, ahead);
  const isHeldForLostRun = holders.some((holder) => holder.attempt.phase === "ended" && seatOf(holder));
  await tasks.record(
    task,
    { type: "turn-awaited", attemptId, place: waiting.length + 1, isHeldForLostRun },
    "worker",
  );
  return again(
    askAgainMs(job, waiting.length + 1),
    `Waiting for its turn in group ${order.group}, at place ${waiting.length + 1} in line.`,
  );
}

/** Whether it would have a turn if every holder gave theirs up. */
export async function isNext(job: JobContext, order: Order, attemptId: string): Promise<boolean> {
  const [line, pauses] = await Promise.all([readIndex(job.db, groupLine(order.group)), readPauses(job.db)]);
  const { ahead } = await placeIn(job, line, attemptId, [...pauses.keys()]);
  return ahead.length < 2 * order.limit;
}

/** Who is ahead in a line, and how many it passes because a pause keeps them from taking their turn. */
async function placeIn({ db }: JobContext, line: string[], attemptId: string, pausedTargets: string[]) {
  const paused = await readWaitingFor(db, pausedTargets);
  const before = line.slice(0, line.includes(attemptId) ? line.indexOf(attemptId) : undefined);
  const ahead = before.filter((id) => !paused.has(id));
  return { ahead, passing: before.length - ahead.length };
}

/** A damaged holder's run may be going, so its seat waits for an operator. One that only waits is dropped. */
async function clearDamaged({ db }: JobContext, { group }: Order, seats: (string | null)[], ahead: string[]) {
  const first = ahead.find((id) => !seats.includes(id));
  if (first !== undefined) await clearIfDamaged(db, { kind: "behind", line: groupLine(group), ahead: first });
}
