import type { Task } from "#cli/client/index";
import type { Received } from "#rig/receiver";
import type { Run } from "#sandbox/github/model";
import type { Account, Order } from "./workload.ts";

export const BREACHES = [
  "lost task",
  "stuck task",
  "duplicate run",
  "wrong run",
  "wrong verdict",
  "wrong notification",
] as const;

export interface Breach {
  kind: (typeof BREACHES)[number];
  detail: string;
}

interface Heard {
  id: string;
  body: string;
  type: string;
  data: Task;
}

/** An unmarked run that could be either of two attempts' goes to neither. That is a stated limit, not a breach. */
export const gaveUpOnUnmarkedRun = (task: Task | null): boolean =>
  task?.error_code === "run_ambiguous" && task.steps.every(({ workflow }) => workflow !== "marked.yml");

/** Holds what callers were told against what GitHub and the receiver saw. Nothing is read from the store. */
export function judge(accounts: Account[], runs: Run[], received: Received[]): Breach[] {
  const runsByLabel = groupBy(runs, ({ inputs }) => inputs.label ?? "");
  const heardByTask = groupBy(received.map(readNotification), ({ data }) => data.id);
  return accounts.flatMap(({ order, task }): Breach[] => {
    if (!task) return [{ kind: "lost task", detail: order.name }];
    const breaches: Breach[] =
      task.status === "pending"
        ? [{ kind: "stuck task", detail: JSON.stringify(task.steps) }]
        : [
            ...judgeRuns(order, task, runsByLabel),
            ...judgeNotifications(task, heardByTask.get(task.id) ?? []),
          ];
    return breaches.map(({ kind, detail }) => ({
      kind,
      detail: `${order.name}, task ${task.id}: ${detail}`,
    }));
  });
}

function* judgeRuns(order: Order, task: Task, runsByLabel: Map<string, Run[]>): Generator<Breach> {
  const failing = order.steps.filter(({ inputs }) => inputs.fate === "fail").map(({ name }) => name);
  const excused = gaveUpOnUnmarkedRun(task);
  if (task.status !== (failing.length > 0 ? "failed" : "success") && !excused) {
    yield { kind: "wrong verdict", detail: `${task.status}: ${task.errors?.join(" ") ?? ""}` };
  }

  for (const { name, needs = [], inputs } of order.steps) {
    const runs = runsByLabel.get(inputs.label) ?? [];
    const due = needs.some((need) => failing.includes(need)) ? 0 : inputs.fate === "flaky" ? 2 : 1;
    if (runs.length > due) yield { kind: "duplicate run", detail: `${name} ran ${runs.length} times` };
    if (excused) continue;
    if (runs.length < due)
      yield { kind: "wrong verdict", detail: `${name} ran ${runs.length} of ${due} times` };

    for (const attempt of task.steps.find((step) => step.name === name)?.attempts ?? []) {
      const run = runs.find(({ id }) => String(id) === attempt.run_id);
      if (!run || (run.inputs.runwait_id ?? attempt.runwait_id) !== attempt.runwait_id) {
        yield { kind: "wrong run", detail: `${name} followed run ${attempt.run_id ?? "none"}` };
      } else if (attempt.outcome !== (run.conclusion === "success" ? "succeeded" : "failed")) {
        yield {
          kind: "wrong verdict",
          detail: `${name} ${attempt.outcome ?? ""}, its run ${run.conclusion ?? run.status}`,
        };
      }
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
      yield { kind: "wrong notification", detail: `round ${round} owed one ${due}, and gave ${seen}` };
    }
  }
}

function readNotification({ headers, body }: Received): Heard {
  return { id: headers["webhook-id"] ?? "", body, ...(JSON.parse(body) as Pick<Heard, "type" | "data">) };
}

function groupBy<Item, Key>(items: Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}
