import type { Request, Response } from "express";
import { titleOf } from "#shared/admission/plan-task";
import type { Schedule } from "#shared/config/policy-schema";
import { planSchedule } from "#shared/schedules/plan";
import { nextSlots, timetableOf } from "#shared/schedules/slots";
import { overlapping, startScheduledTask } from "#shared/schedules/start-task";
import {
  isAhead,
  type Lapse,
  lastTasksOf,
  readSchedule,
  type ScheduleState,
  type StartedTask,
  updateSchedule,
} from "#shared/schedules/state";
import { PauseRequest, ScheduleRunRequest } from "#shared/schemas/requests";
import type { ScheduledRun, ScheduleView } from "#shared/schemas/service-replies";
import { validator } from "#shared/schemas/validator";
import { readTasks } from "#shared/store/read-tasks";
import type { Task } from "#shared/task/state/task";
import { statusOf } from "#shared/task/steps/standing";
import { isoTime, isoTimeOrNull, summaryOf } from "#shared/task/view/summary";
import { didYouMean } from "#shared/text/similar";
import type { Api } from "../context.ts";
import { readJson } from "../http/body.ts";
import { idempotencyOf, replayOf } from "../http/idempotency.ts";
import { forbidden, Problem } from "../http/problem.ts";
import { sendJson } from "../http/send.ts";
import { admitted, problemForBlock, requireDispatchEnabled } from "./admit.ts";
import { sendAccepted } from "./submit.ts";

const SLOTS_SHOWN = 3;
const validateRun = validator(ScheduleRunRequest);
const validatePause = validator(PauseRequest);

export async function getSchedules(api: Api, request: Request, response: Response): Promise<void> {
  await api.callers.identifyOperator(request);
  sendJson(response, 200, {
    schedules: await Promise.all([...api.policy.schedules].map((entry) => scheduleView(api, entry))),
  });
}

/**
 * Starts its task now, even while it is paused. That takes no slot's place.
 * Slots wait only for the latest task, so after a forced run they no longer wait for a task that is stuck.
 */
export async function runSchedule(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, entry } = await scheduleIn(api, request);
  const [name, schedule] = entry;
  if (caller.dryRunOnly && !admitted(planSchedule(api.policy, name, schedule)).plan.dryRun)
    throw forbidden(`Caller ${caller.name} may only make dry runs.`);
  const { force = false } = validateRun(await readJson(request));
  const idempotency = idempotencyOf(request, caller, { schedule: name, ...(force && { force }) });
  async function start(): Promise<Task> {
    // Before the look for a repeat: one that gets in after this has changed the state too.
    const stored = await readSchedule(api.db, name);
    const earlier = await replayOf(api.db, idempotency, response);
    if (earlier) return earlier;
    requireDispatchEnabled(api);
    const pending = force ? null : await overlapping(api, schedule, stored.state);
    if (pending !== null)
      throw new Problem(
        409,
        "task_busy",
        `Its task ${pending}, or a run that it left, is still going, and its overlap is skip. To start another all the same, use force.`,
      );
    const started = await startScheduledTask(api, entry, stored, {
      slot: null,
      actor: caller.name,
      idempotency,
    });
    if ("id" in started) return started;
    if (started.kind === "barred") return start();
    throw problemForBlock(started);
  }
  await api.replicas.requirePresent();
  await sendAccepted(api, response, await api.replicas.confirming(start));
}

export async function pauseSchedule(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, entry } = await scheduleIn(api, request);
  const reason = titleOf(validatePause(await readJson(request)).reason) ?? "no reason was given";
  await change(api, entry, response, () => ({ paused: { reason, by: caller.name, at: Date.now() } }));
  api.log.info({ schedule: entry[0], by: caller.name, reason }, "Paused the schedule.");
}

/** The slots that fell in the pause are not made up. */
export async function resumeSchedule(api: Api, request: Request, response: Response): Promise<void> {
  const { caller, entry } = await scheduleIn(api, request);
  await change(api, entry, response, (state) => {
    if (isAhead(state)) return { paused: null, cursor: Date.now() };
    return state.paused ? { paused: null, cursor: Math.max(state.cursor, Date.now()) } : {};
  });
  api.log.info({ schedule: entry[0], by: caller.name }, "Resumed the schedule.");
}

async function change(
  api: Api,
  entry: [string, Schedule],
  response: Response,
  how: (state: ScheduleState) => Partial<ScheduleState>,
) {
  await api.replicas.confirming(() => updateSchedule(api.db, entry[0], how));
  sendJson(response, 200, await scheduleView(api, entry));
}

async function scheduleIn(api: Api, request: Request) {
  const caller = await api.callers.identifyOperator(request);
  const entry = [...api.policy.schedules].find(([name]) => name === request.params.name);
  if (!entry)
    throw new Problem(
      404,
      "not_found",
      `There is no such schedule${didYouMean(String(request.params.name), [...api.policy.schedules.keys()]) || "."}`,
    );
  return { caller, entry };
}

async function scheduleView(api: Api, [name, schedule]: [string, Schedule]): Promise<ScheduleView> {
  const { state } = await readSchedule(api.db, name);
  const { cursor, paused, lastTask, skipped, missed, lastSkipped, lastMissed } = state;
  const { lastSlotTask, lastManualTask } = lastTasksOf(state);
  const tasks = await readTasks(
    api,
    [lastSlotTask, lastManualTask].flatMap((started) => started?.id ?? []),
  );
  const task = tasks.find(({ id }) => id === lastTask?.id);
  const shown = (lapse: Lapse | null) => lapse && { ...lapse, slot: isoTime(lapse.slot) };
  return {
    name,
    cron: schedule.cron,
    time_zone: schedule.time_zone ?? "UTC",
    overlap: schedule.overlap ?? "skip",
    paused: paused && { ...paused, at: isoTime(paused.at) },
    next_slots: nextSlots(timetableOf(schedule, name), Math.max(cursor, Date.now()), SLOTS_SHOWN).map(
      isoTime,
    ),
    last_task: lastTask && {
      id: lastTask.id,
      status: task ? statusOf(task) : null,
      scheduled_for: isoTimeOrNull(lastTask.slot),
    },
    last_slot_run: lastSlotTask ? runView(lastSlotTask, tasks) : null,
    last_manual_run: lastManualTask ? runView(lastManualTask, tasks) : null,
    skipped,
    missed,
    last_skipped: shown(lastSkipped),
    last_missed: shown(lastMissed),
  };
}

function runView({ id, slot, manual }: StartedTask, tasks: Task[]): ScheduledRun {
  const task = tasks.find((found) => found.id === id);
  return {
    task_id: id,
    state: task ? summaryOf(task).state : null,
    at: isoTimeOrNull(slot ?? manual?.at ?? task?.requestedAt),
    by: manual?.by ?? task?.requester.actor ?? null,
  };
}
