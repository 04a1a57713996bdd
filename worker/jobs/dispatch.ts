import { setTimeout as sleep } from "node:timers/promises";
import { isRedisOutage } from "#shared/store/connect";
import { takeWriteSlot } from "#shared/store/github-budget";
import { recordCertainRun } from "#shared/store/record-run";
import { DISPATCH_SWITCH } from "#shared/task/attempt/holds";
import { findAttempt } from "#shared/task/basics/attempts";
import { nextTryAt } from "#shared/task/basics/trouble";
import type { DispatchAnswer, FactOf } from "#shared/task/facts";
import { isGated } from "#shared/task/pipeline/gate";
import type { Send, Task } from "#shared/task/types";
import type { WorkOf } from "#shared/task/work";
import type { JobContext, JobResult } from "../context.ts";
import { hold, setBack } from "./hold.ts";
import { readPullRequest } from "./pull-request.ts";

const ANSWER_MARGIN_MS = 1000;
const LANE_RETRY_MS = 1000;
const RECORD_RETRY_MS = 250;

/** Prepare, claim, call once, record. Running it twice cannot call twice: only one claim succeeds. */
export async function dispatch(
  job: JobContext,
  task: Task,
  { step, attempt, action }: WorkOf<"dispatch">,
): Promise<JobResult> {
  const { settings, tasks } = job;
  const attemptId = attempt.id;
  const inherited = attempt.phase === "sending" && attempt.dispatch?.sends.at(-1);
  if (inherited) return accountForCall(job, task, attemptId, inherited);
  if (!settings.dispatchEnabled) return hold(job, task, attempt, DISPATCH_SWITCH, settings.pollMs);

  const prepared = await job.dispatcher.prepare(action, attemptId);
  // An approval can be taken back, so it is read once more. A merge cannot.
  const unconfirmed =
    isGated(task, step) && step.when === "approved" && (await readPullRequest(job, task, {}));
  if (unconfirmed) {
    const { setback, trouble } = unconfirmed;
    return setback.status === null
      ? setBack(job, task, attempt, setback)
      : hold(job, task, attempt, setback.waitingFor, nextTryAt(trouble) - Date.now());
  }

  const slot = await takeWriteSlot(job.db, settings.writesPerMinute);
  if (slot.waitMs > 0) {
    // Only an attempt that has been sent before has a clock to stop.
    if (attempt.dispatch)
      await tasks.record(task, { type: "paused", attemptId, until: Date.now() + slot.waitMs }, "worker");
    else await hold(job, task, attempt, "a turn within RUNWAIT_GITHUB_WRITES_PER_MINUTE", slot.waitMs);
    return { throttleMs: slot.waitMs, because: "This minute's writes to GitHub are used up." };
  }

  const { githubTimeoutMs: callMs, settleMs, resolveMs, maxSends } = settings;
  const limits = { callMs, settleMs, resolveMs, maxSends };
  const { clockOffsetMs } = job.github;
  const claim = await tasks.record(
    task,
    { type: "sending", attemptId, route: prepared.route, actor: prepared.actor, limits, clockOffsetMs },
    "worker",
  );
  const claimed = claim.outcome === "changed" ? findAttempt(claim.task, attemptId)?.attempt : undefined;
  const send = claimed?.phase === "sending" ? claimed.dispatch?.sends.at(-1) : undefined;
  if (!claim.task || !send) {
    await slot.giveBack();
    if (claim.outcome !== "blocked")
      return { done: `Nothing sent: ${"reason" in claim ? claim.reason : "the task moved on"}.` };
    const reason = "the run of an earlier dispatch to be found, since this workflow shows no marker";
    return hold(job, task, attempt, reason, Math.min(settings.pollMs, LANE_RETRY_MS));
  }

  const answer = await prepared.send(send.endedAt);
  await recordAnswer(job, claim.task, { type: "dispatch-answered", attemptId, call: send.call, answer });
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
