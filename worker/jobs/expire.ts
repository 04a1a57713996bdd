import { isRedisOutage } from "#shared/store/connection/outages";
import { readAttempts, readIndex } from "#shared/store/read-tasks";
import { readSeats } from "#shared/store/turns";
import { attemptDeadline } from "#shared/task/attempt/deadlines";
import { groupLine } from "#shared/task/attempt/turns";
import type { StepAttempt } from "#shared/task/basics/attempts";
import { patienceFor, type Setback, STRAY_REPLY_MS } from "#shared/task/basics/trouble";
import type { Attempt, Order, Task } from "#shared/task/types";
import { neededWork, type WorkOf } from "#shared/task/work";
import { again, countFailedTry, type JobContext, type JobResult } from "../context.ts";
import { Paused } from "../github/client/errors.ts";
import { lookAtRun } from "../polling/look-at-run.ts";
import { setbackOf } from "../setback-of.ts";
import { awaitTarget } from "../targets/turn.ts";
import { accountForCall } from "./dispatch.ts";
import { setBack } from "./hold.ts";
import { searchForRun } from "./resolve.ts";
import { seek } from "./watch.ts";

const LOOK_AGAIN_MS = 1000;
// Several who are overdue may each pick the same one of a group's free seats.
const MOST_ASKS = 100;

/** Enforces a deadline, after a last look: a run that ended while no worker was up has not timed out. */
export async function expire(job: JobContext, task: Task, { step }: WorkOf<"expire">): Promise<JobResult> {
  const attempt = step.attempts.at(-1);
  if (attempt?.dispatch && Date.now() >= attemptDeadline(step)) {
    const unanswered = attempt.phase === "sending" && attempt.dispatch.sends.at(-1);
    if (unanswered) {
      const result = await accountForCall(job, task, attempt.id, unanswered);
      return "againAt" in result
        ? result
        : again(0, "The call's worker stopped, so a last search comes first.");
    }
    const setback = await lookOnceMore(job, task, { step, attempt });
    if (setback) {
      await setBack(job, task, attempt, setback);
      const mayPass = countFailedTry(job) * LOOK_AGAIN_MS < patienceFor(setback, STRAY_REPLY_MS);
      if (mayPass) return again(LOOK_AGAIN_MS, `The last look failed: ${setback.failure.message}`);
    }
  }
  // The turn may have come while no worker was up to take it.
  const notYet = attempt?.wait?.for === "turn" && (await askForTurnOnceMore(job, task, attempt));
  if (notYet && countFailedTry(job) < MOST_ASKS) return notYet;
  const recorded = await job.tasks.record(task.id, { type: "time-passed", step: step.name }, "timer");
  const told = recorded.outcome === "changed" && recorded.events[0]?.message;
  return { done: told === false ? "The deadline no longer applies." : (told ?? "") };
}

/** Takes the turn if it can. Returns a result only if the asking must be repeated. */
async function askForTurnOnceMore(job: JobContext, task: Task, attempt: Attempt): Promise<JobResult | null> {
  const unsent = neededWork(task).find((work) => "attempt" in work && work.attempt === attempt);
  if (unsent?.kind !== "dispatch") return null;
  const { order } = unsent.action;
  if (order && (await isHolderEnding(job, order, attempt)))
    return again(LOOK_AGAIN_MS, "The run that has the turn has ended, and its verdict comes first.");
  const asked = await awaitTarget(job, task, unsent);
  return "isOutrun" in asked ? asked : null;
}

/** Looks at the runs that have the turn, for one who is next: without webhooks, nobody may have seen them end. */
async function isHolderEnding(job: JobContext, order: Order, { id }: Attempt): Promise<boolean> {
  const line = await readIndex(job.db, groupLine(order.group));
  if (line.indexOf(id) >= 2 * order.limit) return false;
  const holderIds = (await readSeats(job.db, order)).filter((holder) => holder !== null);
  for (const { task, ...holder } of await readAttempts(job, holderIds))
    if (holder.attempt.phase === "tracking") await lookOnceMore(job, task, holder);
  return (await readAttempts(job, holderIds)).some(({ attempt }) => attempt.phase === "collecting");
}

/** Whatever the look throws, the deadline is still enforced. Only a pause or an outage of Redis puts it off. */
async function lookOnceMore(job: JobContext, task: Task, subject: StepAttempt): Promise<Setback | null> {
  const { id: attemptId, phase, run, dispatch } = subject.attempt;
  try {
    if (phase === "searching") await (subject.attempt.follows ? seek : searchForRun)(job, task, subject, {});
    if (phase === "tracking" && run && dispatch)
      await lookAtRun(
        job,
        dispatch.route.repository,
        { attempt: subject.attempt, runId: run.id },
        {},
        "poll",
      );
    return null;
  } catch (error) {
    if (error instanceof Paused) {
      const { until, reason } = error;
      await job.tasks.record(task.id, { type: "paused", attemptId, until, reason }, "worker");
    }
    if (error instanceof Paused || isRedisOutage(error)) throw error;
    return setbackOf(job, task.id, error);
  }
}
