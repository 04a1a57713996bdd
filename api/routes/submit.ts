import { randomUUID } from "node:crypto";
import type { Request, Response } from "express";
import { planSlack } from "#shared/admission/plan-slack";
import { planTask } from "#shared/admission/plan-task";
import type { Refused } from "#shared/admission/refusals";
import { readTaskRequest } from "#shared/admission/task-request";
import type { Accepted } from "#shared/schemas/replies";
import { SlackRequest } from "#shared/schemas/requests";
import { validator } from "#shared/schemas/validator";
import { createTask, type TaskPlan } from "#shared/task/apply";
import type { Task } from "#shared/task/state/task";
import { latestRun, statusUrlOf } from "#shared/task/view/summary";
import { warningsOf } from "#shared/task/view/warnings";
import type { Caller } from "../auth/caller.ts";
import type { Api } from "../context.ts";
import { readJson, readTaskJson } from "../http/body.ts";
import { idempotencyOf, replayOf } from "../http/idempotency.ts";
import { sendJson } from "../http/send.ts";
import { admitTask, admitted, problemForBlock, requireDispatchEnabled } from "./admit.ts";

const validateSlackRequest = validator(SlackRequest);

interface Submission {
  caller: Caller;
  meaning: object;
  totpCode?: string;
  plan(): TaskPlan | Refused;
}

export async function submitTask(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identify(request);
  const { request: meaning, totpCode } = admitted(readTaskRequest(await readTaskJson(request)));
  const plan = () => planTask(api.policy, withAskingRun(caller, request), meaning);
  await submit(api, request, response, { caller, meaning, totpCode, plan });
}

/** A job that uses a token names its run in a header, which an idempotency key does not compare. */
function withAskingRun(caller: Caller, request: Request): Caller {
  const runId = request.get("x-runwait-asking-run");
  return caller.runId === undefined && runId !== undefined && /^\d{1,19}$/.test(runId)
    ? { ...caller, runId }
    : caller;
}

export async function submitSlack(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identify(request);
  const meaning = { dry_run: true, ...validateSlackRequest(await readJson(request)) };
  await submit(api, request, response, { caller, meaning, plan: () => planSlack(api.policy, meaning) });
}

/** A repeat waits for the replicas too: the request that stored the task may have been told 503. */
async function submit(api: Api, request: Request, response: Response, submission: Submission): Promise<void> {
  await api.replicas.requirePresent();
  await sendAccepted(
    api,
    response,
    await api.replicas.confirming(() => store(api, request, response, submission)),
  );
}

async function store(api: Api, request: Request, response: Response, submission: Submission): Promise<Task> {
  const { caller } = submission;
  const idempotency = idempotencyOf(request, caller, submission.meaning);
  const earlier = await replayOf(api.db, idempotency, response);
  if (earlier) return earlier;

  requireDispatchEnabled(api);
  const origin = {
    id: randomUUID(),
    owner: caller.owner,
    requester: caller.requester,
    idempotency: idempotency ? [idempotency] : [],
  };
  const plan = admitted(submission.plan());
  const created = createTask(plan, origin, Date.now());
  const block = await api.tasks.create(
    created,
    await admitTask(api, caller, plan.steps, created.task, submission.totpCode),
  );
  if (!block) return created.task;

  // A request with the same key may have got in since we looked.
  const winner = await replayOf(api.db, idempotency, response);
  if (!winner) throw problemForBlock(block);
  return winner;
}

export async function sendAccepted(api: Api, response: Response, task: Task): Promise<void> {
  const status_url = statusUrlOf(task);
  const obstacles = await api.obstacles.inTheWayOf(task, { warnsOfNoWorker: true });
  const reply: Accepted = {
    id: task.id,
    task_id: task.id,
    status: "queued",
    status_url,
    ...latestRun(task),
    warnings: [...warningsOf(task), ...obstacles.warnings],
  };
  response.setHeader("location", status_url);
  sendJson(response, 202, reply);
}
