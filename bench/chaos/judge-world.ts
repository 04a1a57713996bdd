// The promises that hold between tasks, or on GitHub.
import { type Breach, groupBy, type Records, workOf } from "./records.ts";
import { REPOSITORY } from "./world.ts";

const STATUS_OF: Partial<Record<string, string>> = {
  succeeded: "success",
  failed: "failure",
  timed_out: "failure",
};

export function* judgeGuards({ github }: Records): Generator<Breach> {
  const worked = github.runs.filter(
    (run) => run.workflow.file === "guarded.yml" && run.inputs.runwait_id && workOf(run),
  );
  for (const [attempt = "", runs] of groupBy(worked, ({ inputs }) => inputs.runwait_id))
    if (runs.length > 1) yield ["guarded work done twice", attempt];
}

export function* judgeGroups({ github, accounts }: Records): Generator<Breach> {
  const { runs, commits } = github.repository(REPOSITORY.ordered);
  const targets = new Map(
    accounts.flatMap(({ order }) => order.steps.map(({ inputs, target }) => [inputs.label, target])),
  );
  const ages = new Map([...commits.keys()].map((sha, position) => [sha, position]));
  const deploys = runs.flatMap((run) => {
    const [work, target] = [workOf(run), targets.get(run.inputs.label ?? "")];
    return work && target !== undefined
      ? { ...work, target, id: run.id, position: ages.get(run.inputs.commit ?? "") ?? -1 }
      : [];
  });
  for (const [target, ofTarget] of groupBy(deploys, (deploy) => deploy.target)) {
    for (const [at, deploy] of ofTarget.sort((a, b) => a.from - b.from).entries()) {
      const earlier = ofTarget[at - 1];
      if (earlier && deploy.from < earlier.until)
        yield ["overlap in a group", `${target}: runs ${earlier.id} and ${deploy.id}`];
      if (earlier && deploy.position < earlier.position)
        yield ["step backwards", `${target}: run ${deploy.id}`];
    }
  }
}

/** Each run of the schedule's leads to a task, and so to a slot. */
export function* judgeSlots({ github, scheduled }: Records): Generator<Breach> {
  const dispatched = new Set(
    github
      .repository(REPOSITORY.scheduled)
      .runs.flatMap(({ inputs }) => inputs.runwait_id?.slice(3, 39) ?? []),
  );
  for (const [slot, tasks] of groupBy(scheduled, ({ requester }) => requester.scheduled_for))
    if (tasks.length > 1) yield ["slot doubled", `${slot ?? ""} has ${tasks.length} tasks`];
  for (const { id, status, errors } of scheduled) {
    if (status === "pending") yield ["stuck task", `the schedule's task ${id}`];
    else if (status === "failed" || !dispatched.has(id))
      yield ["wrong verdict", `the schedule's task ${id}: ${errors?.join(" ") ?? "no run"}`];
    dispatched.delete(id);
  }
  for (const id of dispatched) yield ["lost task", `the schedule's task ${id}`];
}

export function* judgeStatuses({ github, accounts }: Records): Generator<Breach> {
  const byCommit = groupBy(github.repository(REPOSITORY.marked).statuses, ({ sha }) => sha);
  for (const { order, task } of accounts) {
    if (!order.commitStatus || !task || task.status === "pending") continue;
    for (const { name, state, target, repository, workflow } of task.steps) {
      const context = `runwait/${target ?? `${repository ?? ""}/${workflow ?? ""}`}${name === "main" ? "" : `/${name}`}`;
      const last = byCommit.get(order.commitStatus.sha)?.findLast((status) => status.context === context);
      if (last?.state !== (STATUS_OF[state] ?? "error"))
        yield [
          "wrong commit status",
          `${order.name}, task ${task.id}: ${name} ${state}, and shows ${last?.state ?? "nothing"}`,
        ];
    }
  }
}
