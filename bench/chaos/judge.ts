import type { Task } from "#cli/client/index";
import type { Received } from "#rig/receiver";
import type { Run } from "#sandbox/github/model";
import { judgeGroups, judgeGuards, judgeSlots, judgeStatuses } from "./judge-world.ts";
import { type Breach, groupBy, type Records, workOf } from "./records.ts";
import type { Order, Step } from "./workload.ts";

interface Heard {
  id: string;
  body: string;
  type: string;
  data: Task;
}

/** An unmarked run that could be either of two attempts' goes to neither. That is a stated limit, not a breach. */
export const gaveUpOnUnmarkedRun = (task: Task | null): boolean =>
  task?.error_code === "run_ambiguous" &&
  task.steps.every(({ workflow }) => workflow?.startsWith("unmarked"));

/** A late run has a twin, and without the guard both may work. That too is a stated limit. */
export function countUnguardedTwins({ github, late }: Records): number {
  const worked = github.runs.filter(
    (run) => late.has(run.inputs.label ?? "") && run.workflow.file !== "guarded.yml" && workOf(run),
  );
  return worked.length - new Set(worked.map(({ inputs }) => inputs.runwait_id)).size;
}

export function judge(records: Records): Breach[] {
  const runsByLabel = groupBy(records.github.runs, ({ inputs }) => inputs.label ?? "");
  const runsOf = ({ inputs }: Step) => runsByLabel.get(inputs.label) ?? [];
  const heardByTask = groupBy(records.received.map(readNotification), ({ data }) => data.id);
  const ofTasks = records.accounts.flatMap(({ order, task }): Breach[] => {
    if (!task) return [["lost task", order.name]];
    const breaches: Breach[] =
      task.status === "pending"
        ? [["stuck task", JSON.stringify(task.steps)]]
        : [
            ...judgeRuns(order, task, runsOf, records.late),
            ...judgeCommitsAndValues(order, task, runsOf),
            ...judgeNotifications(task, heardByTask.get(task.id) ?? []),
          ];
    return breaches.map(([kind, detail]) => [kind, `${order.name}, task ${task.id}: ${detail}`]);
  });
  return [
    ...ofTasks,
    ...[judgeGuards, judgeGroups, judgeSlots, judgeStatuses].flatMap((check) => [...check(records)]),
  ];
}

const attemptsOf = ({ steps }: Task, name: string) =>
  steps.find((step) => step.name === name)?.attempts ?? [];

function* judgeRuns(
  order: Order,
  task: Task,
  runsOf: (step: Step) => Run[],
  late: Records["late"],
): Generator<Breach> {
  const failing = order.steps
    .filter(({ inputs }) => ["fail", "contradict"].includes(inputs.fate))
    .map(({ name }) => name);
  const mayEnd = (code: string | null) => order.mayEnd?.includes(code ?? "") ?? false;
  const excused = gaveUpOnUnmarkedRun(task) || mayEnd(task.error_code);
  if (task.status !== (failing.length > 0 ? "failed" : "success") && !excused) {
    const isContradicted = order.steps.some(({ inputs }) => inputs.fate === "contradict");
    yield [
      isContradicted ? "success against its artifact" : "wrong verdict",
      `${task.status}: ${task.errors?.join(" ") ?? ""}`,
    ];
  }

  for (const step of order.steps) {
    const { name, needs = [], inputs } = step;
    const [runs, attempts] = [runsOf(step), attemptsOf(task, name)];
    const due = needs.some((need) => failing.includes(need)) ? 0 : inputs.fate === "flaky" ? 2 : 1;
    const most = (order.cancelsAfterMs === undefined ? due : task.round) + (late.get(inputs.label) ?? 0);
    if (runs.length > most) yield ["duplicate run", `${name} ran ${runs.length} times`];
    if (runs.length < due && !excused) yield ["wrong verdict", `${name} ran ${runs.length} of ${due} times`];

    for (const { run_id, runwait_id, outcome } of attempts) {
      const run = runs.find(({ id }) => String(id) === run_id);
      if (run_id === null && outcome !== "succeeded" && (excused || outcome === "cancelled")) continue;
      if (!run || (run.inputs.runwait_id ?? runwait_id) !== runwait_id) {
        yield ["wrong run", `${name} followed run ${run_id ?? "none"}`];
      } else if (
        outcome !== outcomeOf(run) &&
        !(task.error_code === "wrong_commit" && run.sha !== step.sha)
      ) {
        yield ["wrong verdict", `${name} ${outcome ?? ""}, its run ${run.conclusion ?? run.status}`];
      }
    }
  }
}

function outcomeOf({ conclusion, inputs }: Run): string {
  if (conclusion === "cancelled") return conclusion;
  return conclusion === "success" && inputs.fate !== "contradict" ? "succeeded" : "failed";
}

function* judgeCommitsAndValues(
  { steps }: Order,
  task: Task,
  runsOf: (step: Step) => Run[],
): Generator<Breach> {
  const [build] = steps.slice(0, 1).flatMap(runsOf).filter(workOf);
  for (const step of steps.filter(({ sha }) => sha !== undefined)) {
    const wanted = typeof step.sha === "string" ? step.sha : build?.sha;
    for (const run of runsOf(step)) {
      const hasSucceeded = attemptsOf(task, step.name).some(
        ({ run_id, outcome }) => run_id === String(run.id) && outcome === "succeeded",
      );
      const ranOn = run.inputs.commit ?? run.sha;
      if (ranOn !== wanted && (hasSucceeded || workOf(run)))
        yield ["wrong commit", `${step.name} worked on ${ranOn}`];
      if ("image" in step.inputs && run.inputs.image !== String(build?.id))
        yield ["wrong value", `${step.name} got ${run.inputs.image ?? "nothing"}`];
    }
  }
}

function* judgeNotifications(task: Task, heard: Heard[]): Generator<Breach> {
  const byRound = groupBy(heard, ({ data }) => data.round);
  for (let round = 1; round <= Math.max(task.round, ...byRound.keys()); round += 1) {
    const ofRound = byRound.get(round) ?? [];
    const due = round === task.round && task.status === "success" ? "task.completed" : "task.failed";
    const distinct = new Set(ofRound.map(({ id, body }) => id + body));
    if (round > task.round || distinct.size !== 1 || ofRound[0]?.type !== due) {
      const seen = ofRound.map(({ id, type }) => `${id} ${type}`).join(", ") || "nothing";
      yield ["wrong notification", `round ${round} owed one ${due}, and gave ${seen}`];
    }
  }
}

function readNotification({ headers, body }: Received): Heard {
  return { id: headers["webhook-id"] ?? "", body, ...(JSON.parse(body) as Pick<Heard, "type" | "data">) };
}
