import type { Request, Response } from "express";
import { orderFor } from "#shared/admission/order";
import { isAllowed } from "#shared/admission/permissions";
import { titleOf } from "#shared/admission/plan-task";
import { PauseRequest, ReleaseRequest } from "#shared/schemas/requests";
import { validator } from "#shared/schemas/validator";
import { INDEX } from "#shared/store/indexes";
import { readAttempts, readIndex } from "#shared/store/read-tasks";
import { type Pause, readPauses, writePause } from "#shared/store/targets";
import { readSeats } from "#shared/store/turns";
import { seatOf } from "#shared/task/steps/turns";
import { didYouMean } from "#shared/text/similar";
import type { Api } from "../context.ts";
import { readJson } from "../http/body.ts";
import { Problem } from "../http/problem.ts";
import { sendJson } from "../http/send.ts";
import { isAbandoned, renewDeclaredInputs, targetView } from "./target-view.ts";

const validatePause = validator(PauseRequest);
const validateRelease = validator(ReleaseRequest);
const WOKEN_AT_ONCE = 50;

export async function getTargets(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identify(request);
  const allowed = [...api.policy.targets].filter(([name]) => caller.operator || isAllowed(caller, name));
  const targets = await Promise.all(
    allowed.map(async ([name, target]) => {
      await renewDeclaredInputs(api, name);
      return targetView(api, caller, name, target);
    }),
  );
  sendJson(response, 200, { targets });
}

export async function pauseTarget(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, name, target } = await targetIn(api, request);
  const reason = titleOf(validatePause(await readJson(request)).reason) ?? "no reason was given";
  await setPause(api, name, { reason, by: caller.name, at: Date.now() });
  api.log.info({ target: name, by: caller.name, reason }, "Paused the target.");
  sendJson(response, 200, await targetView(api, caller, name, target));
}

export async function resumeTarget(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, name, target } = await targetIn(api, request);
  await setPause(api, name, null);
  api.log.info({ target: name, by: caller.name }, "Resumed the target.");
  sendJson(response, 200, await targetView(api, caller, name, target));
}

export async function releaseTarget(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, name, target } = await targetIn(api, request);
  const taskId = validateRelease(await readJson(request)).task_id?.toLowerCase();
  const order = orderFor(name, target);
  const ids = [
    ...(await readIndex(api.db, INDEX.ofTarget(name, "running"))),
    ...(order ? await readSeats(api.db, order) : []),
  ];
  const holders = (
    await readAttempts(
      api,
      [...new Set(ids)].filter((id) => id !== null),
    )
  ).filter(seatOf);

  const abandoned = holders.filter(({ attempt }) => isAbandoned(attempt));
  const own = holders.filter(({ step: { action } }) => action.kind !== "slack" && action.target === name);
  const likeliest = abandoned.length > 0 ? abandoned : own.slice(0, 1);
  const confirm = api.replicas.begin();
  const released = [];
  for (const { task, attempt } of taskId === undefined
    ? likeliest
    : holders.filter(({ task }) => task.id === taskId)) {
    const { outcome } = await api.tasks.record(
      task,
      { type: "turn-released", attemptId: attempt.id },
      caller.requester,
    );
    if (outcome === "changed") released.push(task.id);
  }
  await confirm();
  sendJson(response, 200, { ...(await targetView(api, caller, name, target)), released });
}

async function targetIn(api: Api, request: Request) {
  const caller = await api.callers.identifyOperator(request);
  const name = String(request.params.name);
  // Steps may still be waiting for a target that was paused, and then taken out of the policy.
  const target =
    api.policy.targets.get(name) ??
    ((await readPauses(api.db)).has(name) && { repository: "", workflow: "" });
  if (!target)
    throw new Problem(
      404,
      "not_found",
      `There is no such target${didYouMean(name, [...api.policy.targets.keys()]) || "."}`,
    );
  return { caller, name, target };
}

/** The steps that wait are woken, so that they say what holds them now, or go. */
async function setPause({ db, replicas, tasks }: Api, name: string, pause: Pause | null): Promise<void> {
  await replicas.confirming(() => writePause(db, name, pause));
  const waiting = await readIndex(db, INDEX.ofTarget(name, "waiting"));
  for (let at = 0; at < waiting.length; at += WOKEN_AT_ONCE)
    await Promise.all(waiting.slice(at, at + WOKEN_AT_ONCE).map((id) => tasks.wake(id)));
}
