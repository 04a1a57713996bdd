import type { Request, Response } from "express";
import { ordersIn } from "#shared/admission/order";
import { NoMemory, TooLargeForHeap } from "#shared/memory-budget";
import { bandStart } from "#shared/queues/priorities";
import { RANK } from "#shared/queues/shares";
import { CancelRequest, RetryRequest, SyncQuery, SyncRequest } from "#shared/schemas/requests";
import { InvalidInput, rejectIfAny, validator } from "#shared/schemas/validator";
import { readTask } from "#shared/store/read-tasks";
import { joinSyncRequest } from "#shared/store/sync-requests";
import type { Recorded } from "#shared/store/tasks";
import type { FactOf } from "#shared/task/changes/facts";
import { refusedFollowUps } from "#shared/task/requests/retry";
import { findRun } from "#shared/task/runs/ownership";
import { attemptsOf } from "#shared/task/state/lookups";
import type { Task } from "#shared/task/state/task";
import { statusUrlOf } from "#shared/task/view/summary";
import type { Caller } from "../auth/caller.ts";
import type { Api } from "../context.ts";
import { MIB, parseJson, readBody, readJson } from "../http/body.ts";
import { idempotencyOf, replayOf } from "../http/idempotency.ts";
import { forbidden, noSuchTask, Problem } from "../http/problem.ts";
import { sendTask } from "../http/send-task.ts";
import { holdRequest, waitForTask } from "../waiting/wait.ts";
import { admitRound, problemForBlock, requireDispatchEnabled } from "./admit.ts";
import { visibleTask } from "./visible-task.ts";

const SYNC_MS = 10_000;
const validateCancel = validator(CancelRequest);
const validateRetry = validator(RetryRequest);
const validateSync = validator(SyncRequest);
const validateSyncQuery = validator(SyncQuery);

export async function cancelTask(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, task } = await visibleTask(api, request);
  const { force = false } = validateCancel(await readOptions(request));
  const cancel = () => api.tasks.record(task.id, { type: "cancel", force }, caller.requester);
  await accept(api, response, taskIn(await api.replicas.confirming(cancel)));
}

/** A cancel goes through whatever its body, unless that tries to say something about force. */
async function readOptions(request: Request): Promise<unknown> {
  const bytes = await readBody(request, MIB);
  return bytes.toString().replaceAll("\0", "").includes("force") ? parseJson(bytes) : {};
}

export async function retryTask(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, task } = await visibleTask(api, request);
  const {
    steps = null,
    force = false,
    with_dependents,
    run_id,
    totp_code,
  } = validateRetry(await readJson(request));
  const runId = run_id === undefined ? undefined : String(run_id);
  rejectIfAny(
    (steps ?? []).flatMap((step, index) =>
      task.steps.some(({ name }) => name === step)
        ? []
        : [{ field: `steps[${index}]`, message: `names no step: "${step}"` }],
    ),
  );

  const idempotency = idempotencyOf(request, caller, {
    retry: task.id,
    steps,
    force,
    runId,
    ...(with_dependents && { with_dependents }),
  });
  const replay = () => replayOf(api.db, idempotency, response);
  const fact = {
    type: "retry",
    steps: runId === undefined ? steps : [stepToFollow(caller, task, steps, runId)],
    runId,
    force,
    withDependents: with_dependents,
    idempotency,
  } as const;
  const retry = async () => {
    const recorded = await startRound(api, caller, task, fact, totp_code);
    // A request with the same key may have got in since we looked.
    return (recorded.outcome === "changed" ? null : await replay()) ?? taskIn(recorded);
  };
  await api.replicas.requirePresent();
  await accept(api, response, await api.replicas.confirming(async () => (await replay()) ?? retry()));
}

function stepToFollow(caller: Caller, task: Task, names: string[] | null, runId: string): string {
  const [step, ...others] = task.steps.filter(({ name }) => names?.includes(name) ?? true);
  if (!step || others.length > 0)
    throw new InvalidInput([{ field: "steps", message: "must name one step when run_id is given" }]);
  if (task.dryRun || step.action.kind !== "dispatch")
    throw new InvalidInput([
      { field: "run_id", message: "is only for a step that really starts a workflow" },
    ]);
  if (!caller.operator && !findRun(step, runId))
    throw forbidden(`Run ${runId} is not one of this step's. Only an operator may give it another.`);
  return step.name;
}

export async function syncTask(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, task } = await visibleTask(api, request);
  const repair = ["1", "true"].includes(validateSyncQuery(request.query).repair ?? "");
  const { totp_code } = validateSync(await readJson(request));
  const giveUpAt = Date.now() + Math.min(SYNC_MS, api.settings.maxWaitMs);

  const steps = repair ? refusedFollowUps(task) : [];
  if (steps.length > 0) {
    const fact = { type: "retry", steps, force: false, idempotency: null } as const;
    const recorded = await api.replicas.confirming(() => startRound(api, caller, task, fact, totp_code));
    // Nothing to retry means that another repair got there first.
    if (recorded.outcome !== "refused" || recorded.refusal.code !== "nothing_to_retry") taskIn(recorded);
  }

  const synced = await askWorkerToSync(api, response, task.id, repair, giveUpAt - Date.now());
  const hasDetails = (current: Task) =>
    attemptsOf(current).every(({ attempt }) => attempt.phase !== "collecting");
  const answer =
    synced && (await waitForTask(api, response, task.id, Math.max(0, giveUpAt - Date.now()), hasDetails));
  const current = answer ?? (await readTask(api.db, task.id));
  if (!current) throw noSuchTask();
  await sendTask(api, response, current, { status: answer ? 200 : 202 });
}

async function askWorkerToSync(api: Api, response: Response, taskId: string, repair: boolean, ms: number) {
  const requestId = await joinSyncRequest(api.db, taskId, repair);
  let queued: Promise<unknown> | undefined;
  return holdRequest<true>(api, response, {
    subject: requestId,
    ms,
    listen: (settle, fail) => (wake) => {
      // Queued only now that we are listening for the answer.
      queued ??= api.reminders.queues.reconcile
        .add(
          `sync ${taskId}`,
          { kind: "sync", taskId, requestId, repair },
          { priority: bandStart(RANK.spare, false), deduplication: { id: requestId } },
        )
        .catch(fail);
      if (wake === "final") settle(true);
    },
  });
}

function startRound(
  api: Api,
  caller: Caller,
  task: Task,
  fact: FactOf<"retry">,
  totpCode: string | undefined,
) {
  requireDispatchEnabled(api);
  return api.tasks.record(
    task,
    { ...fact, orders: ordersIn(api.policy) },
    caller.requester,
    (before, after) => admitRound(api, caller, before, after, totpCode),
  );
}

function taskIn(recorded: Recorded): Task {
  if (recorded.outcome === "missing") throw noSuchTask();
  if (recorded.outcome === "blocked") throw problemForBlock(recorded.block);
  if (recorded.outcome === "refused") throw new Problem(409, recorded.refusal.code, recorded.refusal.detail);
  return recorded.task;
}

async function accept(api: Api, response: Response, task: Task): Promise<void> {
  response.setHeader("location", statusUrlOf(task));
  await sendTask(api, response, task, { status: 202, warnsOfNoWorker: true }).catch((error: unknown) => {
    if (!(error instanceof NoMemory || error instanceof TooLargeForHeap)) throw error;
    throw new Problem(
      503,
      "too_many_bytes",
      `The request took effect, but the task cannot be shown. ${error.message}`,
    );
  });
}
