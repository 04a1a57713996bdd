import { setTimeout as sleep } from "node:timers/promises";
import { shareOf } from "#shared/queues/shares";
import { isRedisOutage } from "#shared/store/connection/outages";
import { readTask } from "#shared/store/read-tasks";
import { requireValue } from "#shared/store/read-values";
import { recordCertainRun } from "#shared/store/record-run";
import { DISPATCH_SWITCH, WRITE_LIMIT } from "#shared/task/attempt/holds";
import { TURN_WAITS } from "#shared/task/attempt/turns";
import { findAttempt } from "#shared/task/basics/attempts";
import { taskIdOf } from "#shared/task/basics/ids";
import { nextTryAt } from "#shared/task/basics/trouble";
import type { DispatchAnswer, FactOf } from "#shared/task/facts";
import { isGated } from "#shared/task/pipeline/gate";
import type { Send } from "#shared/task/run/types";
import type { Attempt, Task } from "#shared/task/types";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import type { PreparedDispatch } from "../github/workflows/dispatcher.ts";
import { takeWrite } from "../shares/write-limit.ts";
import { awaitTurn, firstInLane } from "./await-turn.ts";
import { hold, setBack } from "./hold.ts";
import { readPullRequest } from "./pull-request.ts";

const ANSWER_MARGIN_MS = 1000;
// A throttle holds the whole queue, so this is the longest that it keeps a job with a better claim waiting.
const THROTTLE_MS = 400;
const RECORD_RETRY_MS = 250;
const REPLICAS = "Redis's replicas to answer (RUNWAIT_REDIS_REPLICAS)";

/** Prepare, claim, call once, record. Running it twice cannot call twice: only one claim succeeds. */
export async function dispatch(job: JobContext, task: Task, work: WorkOf<"dispatch">): Promise<JobResult> {
  const { attempt, action } = work;
  const inherited = attempt.phase === "sending" && attempt.dispatch?.sends.at(-1);
  if (inherited) return accountForCall(job, task, attempt.id, inherited);
  if (!job.settings.dispatchEnabled) return hold(job, task, attempt, DISPATCH_SWITCH, job.settings.pollMs);
  if (!(await succeeds(job.replicas.requirePresent())))
    return hold(job, task, attempt, REPLICAS, job.settings.pollMs);

  const inputs = await requireValue(job.db, task, action.inputs);
  const prepared = await job.dispatcher.prepare(job.github, { ...action, inputs }, attempt.id);
  const block = prepared.route.oneAtATime && (await firstInLane(job, task, work, prepared.spellings));
  if (block) return awaitTurn(job, task, attempt, block, TURN_WAITS.workflow);

  const isRepeat = attempt.heldBy === WRITE_LIMIT || attempt.dispatch !== null;
  const slot = await takeWrite(job, { ...shareOf(task, work), isRepeat });
  if (slot.waitMs > 0) return awaitWrite(job, task, attempt, slot.waitMs);

  const claimed = await claim(job, task, work, prepared).catch(async (error: unknown) => {
    await slot.giveBack();
    throw error;
  });
  if (!("send" in claimed)) {
    await slot.giveBack();
    return claimed;
  }

  const { call, endedAt } = claimed.send;
  const answer = await prepared.send(endedAt);
  await recordAnswer(job, claimed.task, { type: "dispatch-answered", attemptId: attempt.id, call, answer });
  return resultOf(answer);
}

async function awaitWrite(job: JobContext, task: Task, attempt: Attempt, waitMs: number): Promise<JobResult> {
  const { id: attemptId, dispatch, heldBy } = attempt;
  const because = "This minute's writes to GitHub are used up.";
  if (dispatch) {
    // Only an attempt that has been sent before has a clock to stop.
    await job.tasks.record(
      task,
      { type: "paused", attemptId, until: Date.now() + waitMs, reason: WRITE_LIMIT },
      "worker",
    );
    return again(waitMs, because);
  }
  if (heldBy === WRITE_LIMIT) return { throttleMs: Math.min(waitMs, THROTTLE_MS), because };
  await job.tasks.record(task, { type: "parked", attemptId }, "worker");
  return { done: `${because} A new job waits for one.` };
}

/** The right to make one call, or why there is none. */
async function claim(
  job: JobContext,
  task: Task,
  { step, attempt }: WorkOf<"dispatch">,
  { route, actor }: PreparedDispatch,
): Promise<{ task: Task; send: Send } | JobResult> {
  // An approval can be taken back, so it is read once more. A merge cannot.
  const unconfirmed =
    isGated(task, step) && step.when === "approved" && (await readPullRequest(job, task, {}));
  if (unconfirmed) {
    const { setback, trouble } = unconfirmed;
    return setback.status === null
      ? setBack(job, task, attempt, setback)
      : hold(job, task, attempt, setback.waitingFor, nextTryAt(trouble) - Date.now());
  }

  const { githubTimeoutMs: callMs, settleMs, resolveMs, maxSends } = job.settings;
  const limits = { callMs, settleMs, resolveMs, maxSends };
  const { clockOffsetMs } = job.github;
  const fact = { type: "sending", attemptId: attempt.id, route, actor, limits, clockOffsetMs } as const;
  const confirm = job.replicas.begin();
  const recorded = await job.tasks.record(task, fact, "worker");
  if (recorded.outcome === "blocked")
    return awaitTurn(job, task, attempt, recorded.block, TURN_WAITS.workflow);
  const send = recorded.outcome === "changed" && sendUnderWay(recorded.task, attempt.id);
  if (!send)
    return { done: `Nothing sent: ${"reason" in recorded ? recorded.reason : "the task moved on"}.` };
  return (await succeeds(confirm())) ? { task: recorded.task, send } : takeBack(job, attempt.id, send);
}

function sendUnderWay(task: Task | null, attemptId: string): Send | undefined {
  const attempt = task ? findAttempt(task, attemptId)?.attempt : undefined;
  return attempt?.phase === "sending" ? attempt.dispatch?.sends.at(-1) : undefined;
}

const succeeds = (step: Promise<void>) =>
  step.then(
    () => true,
    () => false,
  );

/** Spares a search for a call that was never made. A failover may have lost our claim, and let in another's. */
async function takeBack(job: JobContext, attemptId: string, { call, startedAt }: Send): Promise<JobResult> {
  const task = await readTask(job.db, taskIdOf(attemptId));
  if (!task || sendUnderWay(task, attemptId)?.startedAt !== startedAt)
    return again(0, "Nothing sent: Redis lost the claim.");
  const answer = { kind: "not-sent", reason: REPLICAS, retryAt: Date.now() } as const;
  await job.tasks.record(task, { type: "dispatch-answered", attemptId, call, answer }, "worker");
  return resultOf(answer);
}

/** The call was claimed by a worker that may have died. It may have reached GitHub, so it is never repeated here. */
export async function accountForCall(
  job: JobContext,
  task: Task,
  attemptId: string,
  send: Send,
): Promise<JobResult> {
  const overAt = send.endedAt + ANSWER_MARGIN_MS;
  if (Date.now() < overAt)
    return { againAt: overAt, because: "Another worker's call may still be under way." };
  const answer = { kind: "unknown", reason: "The worker that was sending stopped." } as const;
  await job.tasks.record(task, { type: "dispatch-answered", attemptId, call: send.call, answer }, "worker");
  return resultOf(answer);
}

/** GitHub's answer exists only in this process, so it is worth waiting out a Redis outage for. */
async function recordAnswer(job: JobContext, task: Task, fact: FactOf<"dispatch-answered">): Promise<void> {
  const { answer } = fact;
  const giveUpAt = Date.now() + job.settings.resolveMs;
  for (;;) {
    try {
      if (answer.kind === "accepted" && answer.runId !== null) {
        const recorded = await recordCertainRun(job, task, fact, answer.runId, "worker");
        if (recorded.outcome !== "blocked") return;
      }
      // If the run is another attempt's for good, it must still be known that ours was accepted.
      const withoutRun = answer.kind === "accepted" ? { ...answer, runId: null } : answer;
      await job.tasks.record(task, { ...fact, answer: withoutRun }, "worker");
      return;
    } catch (error) {
      if (!isRedisOutage(error) || job.stopping.aborted || Date.now() > giveUpAt) throw error;
      await sleep(RECORD_RETRY_MS);
    }
  }
}

function resultOf(answer: DispatchAnswer): JobResult {
  switch (answer.kind) {
    case "accepted":
      return {
        done: `GitHub accepted the dispatch ${answer.runId ? `as run ${answer.runId}` : "without naming the run"}.`,
      };
    case "refused":
      return { failed: answer.setback.failure.message };
    case "unknown":
      return { failed: `${answer.reason} The run may exist, so a resolve job searches for it.` };
    case "not-sent":
      return { done: `Nothing was started. A new job waits for ${answer.reason}.` };
  }
}
