import { randomUUID } from "node:crypto";
import { priceOf } from "../admission/price.ts";
import { isRefused, type Refused } from "../admission/refusals.ts";
import type { Schedule } from "../config/policy-schema.ts";
import type { Runtime } from "../runtime.ts";
import type { Block } from "../store/commit.ts";
import { readTasks } from "../store/read-tasks.ts";
import { createTask } from "../task/apply.ts";
import { isFound } from "../task/runs/ownership.ts";
import type { Idempotency, Step, Task } from "../task/state/task.ts";
import { stepsStartedBy } from "../task/steps/standing.ts";
import { planSchedule } from "./plan.ts";
import { lastTasksOf, type ScheduleState, type StoredSchedule } from "./state.ts";

interface Occasion {
  /** Null if someone asked for it. */
  slot: number | null;
  actor: string | null;
  idempotency: Idempotency | null;
}

/** The schedule's last task, if `overlap: skip` makes that a reason not to start another. */
export async function overlapping(
  runtime: Runtime,
  { overlap = "skip" }: Schedule,
  { lastTask }: ScheduleState,
): Promise<string | null> {
  const [task] = overlap === "skip" && lastTask ? await readTasks(runtime, [lastTask.id]) : [];
  const hasPolledRun = ({ runs }: Step) => runs.some((run) => isFound(run) && run.state === "polled");
  return task && (task.finishedAt === null || task.steps.some(hasPolledRun)) ? task.id : null;
}

/** The task and the schedule's next state are one write. `barred` means that the state had moved on. */
export async function startScheduledTask(
  { policy, settings, tasks }: Runtime,
  [name, schedule]: [string, Schedule],
  { state, swapFor }: Pick<StoredSchedule, "state" | "swapFor">,
  { slot, actor, idempotency }: Occasion,
): Promise<Task | Block> {
  const { plan, grant } = checkedAtStartUp(planSchedule(policy, name, schedule));
  const requester = {
    name: grant.name,
    repository: null,
    ref: null,
    actor,
    jobUrl: null,
    ...(slot !== null && { scheduledFor: slot }),
  };
  const origin = {
    id: randomUUID(),
    owner: grant.name,
    requester,
    idempotency: idempotency ? [idempotency] : [],
  };
  const created = createTask(plan, origin, Date.now());
  const starting = stepsStartedBy(null, created.task).map(({ action }) => action);
  const manual = slot === null ? { at: created.task.requestedAt, by: actor } : undefined;
  const block = await tasks.create(created, {
    allowances: checkedAtStartUp(priceOf(policy, grant, starting, plan.dryRun)).rates,
    caps: [{ owner: null, max: settings.maxPending }],
    swap: swapFor({
      ...state,
      ...lastTasksOf(state),
      blockedSince: undefined,
      lastTask: { id: origin.id, slot, manual },
    }),
  });
  return block ?? created.task;
}

function checkedAtStartUp<Value>(answer: Value | Refused): Value {
  if (isRefused(answer)) throw new Error(`A schedule was refused: ${JSON.stringify(answer)}`);
  return answer;
}
