// May this be sent? Only if it passes everything below, in this order. Each time that a dispatch's job runs, it starts
// again from the top, so nothing that was true earlier is relied on.
//
// Before any of it, a step has no attempt, and so no job, until the steps that it needs have succeeded and its
// pull-request gate is open (`shared/task/advance.ts`). Until then it has neither a turn nor a place in line.
//
// Where only a few may go at once, attempts wait in a line, and the one whose turn it is holds a seat. An attempt with
// a `dispatch` has been sent before, and is back in the queue only because a listing showed no run of that send.
import { readTask } from "#shared/store/read-tasks";
import { readPauses } from "#shared/store/targets";
import type { FactOf } from "#shared/task/changes/facts";
import { awaitsRead, needsApproval } from "#shared/task/pull-request/gate";
import type { Send } from "#shared/task/state/attempt";
import { nextTryAt } from "#shared/task/state/failed-calls";
import { taskIdOf } from "#shared/task/state/ids";
import { currentWait } from "#shared/task/state/lookups";
import { sentenceFor } from "#shared/task/state/waits";
import { needsSeat, orderOf } from "#shared/task/steps/turns";
import { again, againAt, againAtOnce, done, type JobContext, type JobResult, throttle } from "../context.ts";
import { checkCommit } from "../github/workflows/commit-check.ts";
import { readPullRequest } from "../jobs/pull-request.ts";
import { askAgainMs, recordFailedCall, recordWait, waitInLine } from "../jobs/waiting.ts";
import { takeWrite } from "../shares/write-limit.ts";
import { commitWanted } from "./commit-wanted.ts";
import { findTurn, firstInWorkflowLine } from "./lines.ts";
import { callUnderWay, type PendingSend } from "./pending-send.ts";
import { supersedeEarlier } from "./supersede.ts";

/**
 * Null lets the dispatch go on to the next check. A check throws if GitHub fails, refuses or has no room in its rate
 * limit. The job then records that on the attempt and tries again, until a refusal proves permanent and fails the step.
 */
type Check = (send: PendingSend) => Promise<JobResult | null>;

/** These also run once more at the deadline of a wait for a turn. */
export const TARGET_CHECKS: Check[] = [supersedeOlderSteps, targetIsNotPaused, hasGroupTurn];

const CHECKS: Check[] = [
  dispatchIsEnabled,
  replicasAnswer,
  ...TARGET_CHECKS,
  gitHubIsReady,
  hasWorkflowTurn,
  hasWritePermit,
  // Last, since these can change at any moment.
  approvalStillHolds,
  commitIsRight,
  // Another process may have changed something while the checks ran, so the claim confirms them in one atomic write.
  claimSend,
];

/** Returns what the job should do instead of sending, or null if every check passed. */
export async function runChecks(send: PendingSend, checks = CHECKS): Promise<JobResult | null> {
  for (const check of checks) {
    const instead = await check(send);
    if (instead) return instead;
  }
  return null;
}

async function dispatchIsEnabled(send: PendingSend) {
  const { dispatchEnabled, pollMs } = send.job.settings;
  return dispatchEnabled ? null : send.wait({ kind: "dispatch_disabled" }, pollMs);
}

async function replicasAnswer(send: PendingSend) {
  const { replicas, settings } = send.job;
  return (await succeeds(replicas.requirePresent()))
    ? null
    : send.wait({ kind: "replicas" }, settings.pollMs);
}

/** Under `mode: latest`. It comes before the pause, so that only the latest step is left when a pause ends. */
async function supersedeOlderSteps(send: PendingSend) {
  const { job, task, step, attempt } = send;
  const hasCompared = attempt.isFit !== undefined;
  if (orderOf(step)?.mode === "latest" && needsSeat(send) && !hasCompared)
    await supersedeEarlier(job, task, send);
  return null;
}

async function targetIsNotPaused(send: PendingSend) {
  const { job, target } = send;
  const pause = target !== null && (await readPauses(job.db)).get(target);
  if (!pause) return null;
  const result = await send.wait({ kind: "paused", target, reason: pause.reason }, job.settings.reconcileMs);
  // A resume wakes the steps that say that they wait. One that came just before this step said so did not wake it.
  return (await readPauses(job.db)).has(target) ? result : againAtOnce("The pause has ended meanwhile.");
}

async function hasGroupTurn(send: PendingSend) {
  const { job, task, step, attempt } = send;
  const order = orderOf(step);
  if (!order || send.target === null || !needsSeat(send)) return null;
  const turn = await findTurn(job, order, attempt.id);
  if (turn.kind === "turn") return send.wait(turn, askAgainMs(job, turn.place));

  const fact = { type: "turn-taken", attemptId: attempt.id, seat: turn.seat } as const;
  const taken = await job.tasks.record(task, fact, "worker", () =>
    Promise.resolve({ passing: turn.passing }),
  );
  if (taken.outcome !== "changed") return againAtOnce("The line has moved meanwhile.");
  send.update(taken.task);
  return null;
}

/** The workflow exists, GitHub has not blocked dispatches, and the budget has room for the call. */
async function gitHubIsReady(send: PendingSend) {
  await send.prepare();
  return null;
}

/**
 * If neither GitHub's reply nor a marker will name the run, only one dispatch of the workflow may be unmatched at
 * a time.
 */
async function hasWorkflowTurn(send: PendingSend) {
  const { job, task, attempt } = send;
  const { route, spellings } = await send.prepare();
  const block = route.oneAtATime && (await firstInWorkflowLine(job, task, send, spellings));
  return block ? waitInLine(job, task, attempt, block, { kind: "earlier_dispatch" }) : null;
}

// A throttle holds the whole queue, including any job with a better claim, so it is kept short.
const THROTTLE_MS = 400;

async function hasWritePermit(send: PendingSend) {
  const { job, task, attempt } = send;
  const hasWaited = currentWait(attempt)?.kind === "write_limit";
  const { waitMs, giveBack } = await takeWrite(job, {
    ...send.share,
    isRepeat: hasWaited || attempt.dispatch !== null,
  });
  if (waitMs === 0) {
    send.giveBackPermit = giveBack;
    return null;
  }
  const message = "This minute's writes to GitHub are used up.";
  // A second send keeps its job, and the time does not count against finding the first send's run.
  if (attempt.dispatch) {
    await recordWait(job, task, attempt, { kind: "write_limit" }, Date.now() + waitMs);
    return again(waitMs, message);
  }
  if (hasWaited) return throttle(Math.min(waitMs, THROTTLE_MS), message);
  await recordWait(job, task, attempt, { kind: "write_limit" });
  return done(`${message} A new job waits for one.`);
}

/** An approval can be withdrawn, so the pull request is read once more. A merge cannot. */
async function approvalStillHolds({ job, task, step, attempt }: PendingSend) {
  const failedRead = needsApproval(task, step) && (await readPullRequest(job, task, {}));
  if (!failedRead) return null;
  const { failedCall, failureStreak } = failedRead;
  if (failedCall.status === null) return recordFailedCall(job, task, attempt, failedCall);
  // The gate fails if a refusal proves permanent. For the attempt it is an outage, which only its timeout ends.
  const failure = { ...failedCall.failure, code: "unreachable" } as const;
  const result = await recordFailedCall(job, task, attempt, { ...failedCall, failure });
  return result.kind === "again"
    ? againAt(Math.min(result.at, nextTryAt(failureStreak)), result.message)
    : result;
}

/** The ref must be at the step's commit, or contain it, and a `forward_only` target must not go back. */
async function commitIsRight(send: PendingSend) {
  const { job, task, step, attempt } = send;
  const { route } = await send.prepare();
  send.sha = await checkCommit(job.github, {
    ...route,
    ...(await commitWanted(job, task, step.action, attempt)),
  });
  return null;
}

/**
 * Records that the call is about to be made. The write is refused if the target has been paused, or the workflow's turn
 * has been taken. It changes nothing if the attempt was cancelled or lost its turn, if its gate has closed, or if the
 * listing that allows a second send has become too old.
 */
async function claimSend(send: PendingSend) {
  const { job, task, step, attempt, target, sha } = send;
  const { route, actor, warnings } = await send.prepare();
  const { githubTimeoutMs: callMs, settleMs, resolveMs, maxSends } = job.settings;
  const fact: FactOf<"sending"> = {
    ...{ type: "sending", attemptId: attempt.id, queuedAt: attempt.queuedAt, route, actor, sha, warnings },
    limits: { callMs, settleMs, resolveMs, maxSends },
    clockOffsetMs: job.github.clockOffsetMs,
  };
  const confirmOnReplicas = job.replicas.begin();
  const recorded = await job.tasks.record(task, fact, "worker", () =>
    Promise.resolve({ unpaused: target ?? undefined }),
  );

  if (recorded.outcome === "blocked") {
    return recorded.block.kind === "barred"
      ? againAtOnce("The target has just been paused.")
      : waitInLine(job, task, attempt, recorded.block, { kind: "earlier_dispatch" });
  }
  const claimed = recorded.outcome === "changed" && callUnderWay(recorded.task, attempt.id);
  if (!claimed) {
    return recorded.task && awaitsRead(recorded.task, step)
      ? againAtOnce("There is news of the pull request, so it is read again.")
      : done(`Nothing sent: ${recorded.outcome === "unchanged" ? recorded.reason : "the task moved on"}.`);
  }
  send.update(recorded.task);
  // A failover that lost the claim would let another worker send too.
  return (await succeeds(confirmOnReplicas())) ? null : withdrawClaim(job, attempt.id, claimed);
}

/** Records that the claimed call was never made, which spares a search for its run. */
async function withdrawClaim(
  job: JobContext,
  attemptId: string,
  { call, startedAt }: Send,
): Promise<JobResult> {
  const task = await readTask(job.db, taskIdOf(attemptId));
  if (!task || callUnderWay(task, attemptId)?.startedAt !== startedAt)
    return againAtOnce("Nothing sent: Redis lost the claim.");
  const answer = { kind: "not-sent", reason: { kind: "replicas" }, retryAt: Date.now() } as const;
  await job.tasks.record(task, { type: "dispatch-answered", attemptId, call, answer }, "worker");
  return done(`Nothing was started. A new job waits for ${sentenceFor(answer.reason)}.`);
}

const succeeds = (step: Promise<void>) =>
  step.then(
    () => true,
    () => false,
  );
