import { setTimeout as sleep } from "node:timers/promises";
import { isRedisOutage } from "#shared/store/connection/outages";
import { recordCertainRun } from "#shared/store/record-run";
import type { DispatchAnswer, FactOf } from "#shared/task/changes/facts";
import type { Send } from "#shared/task/state/attempt";
import { inputsToSend } from "#shared/task/state/inputs";
import { requiredCommit } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import { sentenceFor } from "#shared/task/state/waits";
import type { WorkOf } from "#shared/task/work";
import { againAt, done, failed, type JobContext, type JobResult } from "../context.ts";
import { fetchRun } from "../github/runs.ts";
import { recordRunRead } from "../polling/refresh-run.ts";
import { runChecks } from "./checks.ts";
import { callUnderWay, PendingSend } from "./pending-send.ts";

const ANSWER_MARGIN_MS = 1000;
const RECORD_RETRY_MS = 250;

/** Check, claim, call once, record. Running it twice cannot call twice, because only one claim succeeds. */
export async function dispatch(job: JobContext, task: Task, work: WorkOf<"dispatch">): Promise<JobResult> {
  const attemptId = work.attempt.id;
  const inherited = callUnderWay(task, attemptId);
  if (inherited) return accountForCall(job, task, attemptId, inherited);

  const send = new PendingSend(job, task, work);
  const instead = await runChecks(send).catch(async (error: unknown) => {
    await send.giveBackPermit?.();
    throw error;
  });
  const claimed = callUnderWay(send.task, attemptId);
  if (instead || !claimed) {
    await send.giveBackPermit?.();
    return instead ?? done("Nothing sent: the task moved on.");
  }

  const prepared = await send.prepare();
  const inputs = inputsToSend(work.step.action, prepared.inputs, undefined, send.sha);
  const answer = await prepared.send(inputs, claimed.endedAt);
  await recordAnswer(job, send.task, { type: "dispatch-answered", attemptId, call: claimed.call, answer });

  if (answer.kind === "accepted" && answer.runId !== null && requiredCommit(work) !== undefined) {
    // If a push won the race, the run should be cancelled before it starts. Should this read fail, a poll will follow.
    const run = await fetchRun(job.github, prepared.route.repository, answer.runId, {}).catch(() => null);
    if (run) await recordRunRead(job, { attemptId, runId: run.id }, run, "worker");
  }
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
  if (Date.now() < overAt) return againAt(overAt, "Another worker's call may still be under way.");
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
      // If another attempt has claimed the run, still record that GitHub accepted ours, so that it is not sent again.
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
      return done(
        `GitHub accepted the dispatch ${answer.runId ? `as run ${answer.runId}` : "without naming the run"}.`,
      );
    case "refused":
      return failed(answer.failedCall.failure.message);
    case "unknown":
      return failed(`${answer.reason} The run may exist, so a resolve job searches for it.`);
    case "not-sent":
      return done(`Nothing was started. A new job waits for ${sentenceFor(answer.reason)}.`);
  }
}
