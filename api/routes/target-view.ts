import { orderFor } from "#shared/admission/order";
import { fixedInputsOf, isAllowed } from "#shared/admission/permissions";
import type { Target } from "#shared/config/policy-schema";
import type { StepInLine, TargetView } from "#shared/schemas/service-replies";
import { INDEX } from "#shared/store/indexes";
import { readAttempts, readIndex, readTasks } from "#shared/store/read-tasks";
import { readPauses, readTarget } from "#shared/store/targets";
import { readSeats, readWaitingFor } from "#shared/store/turns";
import type { Attempt } from "#shared/task/state/attempt";
import { MARKER_INPUT } from "#shared/task/state/ids";
import { activeSince, commitOf, runUrlOf } from "#shared/task/state/lookups";
import { standings } from "#shared/task/steps/standing";
import { groupLine, needsSeat, orderOf, seatOf } from "#shared/task/steps/turns";
import { describeStep, waitView } from "#shared/task/view/step-state";
import { isoTime, requesterView } from "#shared/task/view/summary";
import type { Caller } from "../auth/caller.ts";
import type { Api } from "../context.ts";
import { requestRead } from "./request-read.ts";
import { maySee } from "./visible-task.ts";

const MOST_LISTED = 100;
// A target costs three reads, so in a long list each is read less often.
const INPUTS_FRESH_MS = { least: 60_000, forEachTarget: 1500 };

export const isAbandoned = ({ phase, cancel }: Attempt): boolean => phase === "ended" || cancel !== null;

export async function targetView(
  api: Api,
  caller: Caller,
  name: string,
  target: Target & { workflow: string },
): Promise<TargetView> {
  const { db } = api;
  const [paused, last, declared, running, waiting] = await Promise.all([
    readPauses(db).then((pauses) => pauses.get(name) ?? null),
    readTarget(db, name, "last-success"),
    readTarget(db, name, "declared-inputs"),
    readIndex(db, INDEX.ofTarget(name, "running")),
    inOrder(api, name, target),
  ]);
  const places = waiting.length > 0 ? await placesInGroup(api, name, target) : undefined;
  const notForCallers = [MARKER_INPUT, target.sha_input, ...Object.keys(fixedInputsOf(target, false))].map(
    (input) => input?.toLowerCase(),
  );
  return {
    name,
    repository: target.repository,
    workflow: target.workflow,
    ref: target.ref ?? null,
    refs: target.refs ?? [],
    may_run: isAllowed(caller, name),
    require_totp: (target.require_totp ?? false) && !caller.admin,
    dry_run_input: target.dry_run_input ?? null,
    paused: paused && { ...paused, at: isoTime(paused.at) },
    running: await stepsIn(api, caller, running),
    waiting: await stepsIn(api, caller, waiting, places),
    running_count: running.length,
    waiting_count: waiting.length,
    declared_inputs: declared?.filter((input) => !notForCallers.includes(input.name.toLowerCase())) ?? null,
    last_success: last && {
      task_id: last.taskId,
      may_open: await mayOpen(api, caller, last.taskId),
      sha: last.sha,
      inputs: last.inputs,
      requester: requesterView(last.requester),
      run_url: last.runUrl,
      at: isoTime(last.at),
    },
  };
}

/** A group's line also orders the steps that became ready within one millisecond. */
async function inOrder({ db }: Api, name: string, target: Target): Promise<string[]> {
  const waiting = await readIndex(db, INDEX.ofTarget(name, "waiting"));
  const order = orderFor(name, target);
  const line = order && waiting.length > 1 ? await readIndex(db, groupLine(order.group)) : [];
  const places = new Map(line.map((id, place) => [id, place]));
  return waiting.sort((a, b) => (places.get(a) ?? -1) - (places.get(b) ?? -1));
}

/** Counted as a worker counts them: a step that is not paused passes those that are. */
async function placesInGroup({ db }: Api, name: string, target: Target): Promise<Map<string, number>> {
  const order = orderFor(name, target);
  if (!order) return new Map();
  const [line, seats, pauses] = await Promise.all([
    readIndex(db, groupLine(order.group)),
    readSeats(db, order),
    readPauses(db),
  ]);
  const passed = await readWaitingFor(db, pauses.has(name) ? [] : [...pauses.keys()]);
  const notCounted = new Set([...seats, ...passed]);
  return new Map(line.filter((id) => !notCounted.has(id)).map((id, at) => [id, at + 1]));
}

/** A target's last success outlives its task. An operator sees every task, so theirs need not be read. */
async function mayOpen(api: Api, caller: Caller, taskId: string): Promise<boolean> {
  if (caller.operator) return (await api.db.redis.exists(api.db.key("task", taskId))) === 1;
  return (await readTasks(api, [taskId])).some((task) => maySee(caller, task));
}

async function stepsIn(
  api: Api,
  caller: Caller,
  attemptIds: string[],
  places?: Map<string, number>,
): Promise<StepInLine[]> {
  const subjects = await readAttempts(api, attemptIds.slice(0, MOST_LISTED));
  const waitOf = async ({ task, step }: (typeof subjects)[number]) =>
    new Map((await api.obstacles.inTheWayOf(task)).waits).get(step.name) ??
    describeStep(task, step, standings(task))[1];
  const waits = await Promise.all(subjects.map(waitOf));
  return subjects.map(({ task, step, attempt }, position) => ({
    task_id: task.id,
    step: step.name,
    title: task.title,
    requester: requesterView(task.requester),
    sha: commitOf(attempt),
    run_url: runUrlOf(attempt),
    since: isoTime(activeSince(attempt) ?? attempt.queuedAt),
    holds_turn: seatOf({ step, attempt }) !== undefined,
    abandoned: isAbandoned(attempt),
    may_open: maySee(caller, task),
    ...waitView(attempt.phase === "ended" ? null : (waits[position] ?? null)),
    group: seatOf({ step, attempt })?.group ?? orderOf(step)?.group ?? null,
    place: needsSeat({ step, attempt }) ? (places?.get(attempt.id) ?? null) : null,
  }));
}

export async function renewDeclaredInputs(api: Api, target: string): Promise<void> {
  const freshMs = Math.max(INPUTS_FRESH_MS.least, INPUTS_FRESH_MS.forEachTarget * api.policy.targets.size);
  await requestRead(api, { kind: "describe", target }, freshMs, () =>
    readTarget(api.db, target, "declared-inputs"),
  );
}
