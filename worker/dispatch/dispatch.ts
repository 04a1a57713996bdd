import { setTimeout as sleep } from "node:timers/promises";
import { shareOf } from "#shared/queues/shares";
import { isRedisOutage } from "#shared/store/connection/outages";
import { readInputs } from "#shared/store/read-values";
import { recordCertainRun } from "#shared/store/record-run";
import { DISPATCH_SWITCH, WRITE_LIMIT } from "#shared/task/attempts/waiting";
import { requiredCommit } from "#shared/task/attempts/wrong-commit";
import type { DispatchAnswer, FactOf } from "#shared/task/changes/facts";
import { ANY_COMMIT, inputsToSend } from "#shared/task/state/inputs";
import { findAttempt } from "#shared/task/state/lookups";
import type { Send } from "#shared/task/state/run";
import type { Attempt, Task } from "#shared/task/state/task";
import { TURN_WAITS } from "#shared/task/steps/turns";
import type { WorkOf } from "#shared/task/work";
import { again, type JobContext, type JobResult } from "../context.ts";
import { fetchRun } from "../github/runs.ts";
import { hold } from "../jobs/waiting.ts";
import { recordRunRead } from "../polling/refresh-run.ts";
import { takeWrite } from "../shares/write-limit.ts";
import { awaitTurn, firstInLane } from "./await-turn.ts";
import { claimSend, REPLICAS, succeeds } from "./claim-send.ts";
import { awaitTarget } from "./group-turn.ts";

const ANSWER_MARGIN_MS = 1000;
// A throttle holds the whole queue, so this is the longest that it keeps a job with a better claim waiting.
const THROTTLE_MS = 400;
const RECORD_RETRY_MS = 250;

/** Prepare, claim, call once, record. Running it twice cannot call twice: only one claim succeeds. */
export async function dispatch(job: JobContext, task: Task, work: WorkOf<"dispatch">): Promise<JobResult> {
  const { attempt } = work;
  const inherited = attempt.phase === "sending" && attempt.dispatch?.sends.at(-1);
  if (inherited) return accountForCall(job, task, attempt.id, inherited);
  if (!job.settings.dispatchEnabled) return hold(job, task, attempt, DISPATCH_SWITCH, job.settings.pollMs);
  if (!(await succeeds(job.replicas.requirePresent())))
    return hold(job, task, attempt, REPLICAS, job.settings.pollMs);

  const cleared = await awaitTarget(job, task, work);
  if (!("id" in cleared)) return cleared;
  return send(job, cleared, { ...work, ...findAttempt(cleared, attempt.id) });
}

async function send(job: JobContext, task: Task, work: WorkOf<"dispatch">): Promise<JobResult> {
  const { attempt, action } = work;
  const inputs = await readInputs(job.db, task, action, { ...attempt, sha: ANY_COMMIT });
  const prepared = await job.dispatcher.prepare(job.github, { ...action, inputs }, attempt.id);
  const block = prepared.route.oneAtATime && (await firstInLane(job, task, work, prepared.spellings));
  if (block) return awaitTurn(job, task, attempt, block, TURN_WAITS.workflow);

  const isRepeat = attempt.heldBy === WRITE_LIMIT || attempt.dispatch !== null;
  const permit = await takeWrite(job, { ...shareOf(task, work), isRepeat });
  if (permit.waitMs > 0) return awaitWrite(job, task, attempt, permit.waitMs);

  const claimed = await claimSend(job, task, work, prepared).catch(async (error: unknown) => {
    await permit.giveBack();
    throw error;
  });
  if (!("send" in claimed)) {
    await permit.giveBack();
    return claimed;
  }

  const { call, endedAt } = claimed.send;
  const answer = await prepared.send(inputsToSend(action, inputs, undefined, claimed.sha), endedAt);
  await recordAnswer(job, claimed.task, { type: "dispatch-answered", attemptId: attempt.id, call, answer });
  if (answer.kind === "accepted" && answer.runId !== null && requiredCommit(work) !== undefined)
    await refreshNewRun(job, prepared.route.repository, { attemptId: attempt.id, runId: answer.runId });
  return resultOf(answer);
}

/** If a push won the race, the run should be cancelled before it starts. The polls repeat a look that fails. */
async function refreshNewRun(
  job: JobContext,
  repository: string,
  followed: { attemptId: string; runId: string },
) {
  const run = await fetchRun(job.github, repository, followed.runId, {}).catch(() => null);
  if (run) await recordRunRead(job, followed, run, "worker");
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
      return { failed: answer.failedCall.failure.message };
    case "unknown":
      return { failed: `${answer.reason} The run may exist, so a resolve job searches for it.` };
    case "not-sent":
      return { done: `Nothing was started. A new job waits for ${answer.reason}.` };
  }
}
