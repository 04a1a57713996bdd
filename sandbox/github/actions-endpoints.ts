import { checkDispatch } from "./dispatch-rules.ts";
import { type Answer, type Call, type Endpoint, paged, REPO } from "./endpoint.ts";
import { found, type Job, Rejection, type Run, type Workflow } from "./model.ts";
import { annotationShape, artifactShape, jobShape, runShape, runUrls, workflowShape } from "./run-shapes.ts";

const ACTIONS = `${REPO}/actions`;
const READ = "actions=read";
const FILTERED_CAP = 1000;

function workflowIn({ repository, param }: Call): Workflow {
  const wanted = param("workflow");
  return found(
    [...repository().workflows.values()].find(({ id, file }) => file === wanted || String(id) === wanted),
  );
}

function runIn({ world, repository, param }: Call): Run {
  const run = found(world.runsById.get(Number(param("run"))));
  return found(run.repository === repository() && !run.deleted && run.readableAt <= world.now() && run);
}

function dispatch(call: Call): Answer {
  const { world, login } = call;
  const [repository, workflow] = [call.repository(), workflowIn(call)];
  const body = (call.request.body ?? {}) as Record<string, unknown>;
  const checked = checkDispatch(repository, workflow, body, world.behaviour);
  const run = world.startRun(repository.name, workflow.file, { ...checked, actor: login });
  if (body.return_run_details !== true || world.behaviour.runDetails !== "given") return { status: 204 };
  const { url, html_url } = runUrls(world.url, run);
  return { body: { workflow_run_id: run.id, run_url: url, html_url } };
}

function listRuns(call: Call, workflow?: Workflow): Answer {
  const { world, query } = call;
  const now = world.now();
  let runs = call
    .repository()
    .runs.filter((run) => !run.deleted && run.listedAt <= now && (workflow ?? run.workflow) === run.workflow)
    .reverse();
  const filters: Record<string, (run: Run) => (string | null)[]> = {
    actor: (run) => [run.actor],
    branch: (run) => [run.ref.replace(/^\w+\//, "")],
    event: (run) => [run.event],
    head_sha: (run) => [run.sha],
    status: (run) => [run.status, run.conclusion],
  };
  for (const [name, valuesOf] of Object.entries(filters)) {
    const wanted = query(name);
    if (wanted !== undefined)
      runs = runs.filter((run) => valuesOf(run).includes(wanted)).slice(0, FILTERED_CAP);
  }
  return paged(call, runs, (page) => ({
    total_count: runs.length,
    workflow_runs: page.map((run) => runShape(world.url, run)),
  }));
}

function listJobs(call: Call): Answer {
  const run = runIn(call);
  const jobs = (run.status === "in_progress" ? run.playing : undefined) ?? run.jobs;
  return paged(call, jobs, (page) => ({
    total_count: jobs.length,
    jobs: page.map((job) => jobShape(call.world.url, run, job)),
  }));
}

function cancel(call: Call, force: boolean): Answer {
  const { world } = call;
  const run = runIn(call);
  if (run.status === "completed") throw new Rejection(409, "Cannot cancel a workflow run that is completed.");
  if (run.cancels === "refused")
    throw new Rejection(409, "Cannot cancel a workflow run that has not been queued yet.");
  if (force || run.cancels === "obeyed") {
    world.after(world.behaviour.queueMs, () => {
      world.finish(run, "cancelled");
    });
  }
  return { status: 202, body: {} };
}

function jobIn({ repository, param }: Call): { run: Run; job: Job } {
  const isIt = ({ id }: Job) => String(id) === param("job");
  const run = found(repository().runs.findLast(({ jobs }) => jobs.some(isIt)));
  return { run, job: found(run.jobs.find(isIt)) };
}

function redirectToStorage({ world }: Call, path: string): Answer {
  return {
    status: 302,
    headers: { location: `${world.url}/storage/${path}?expires=${world.now() + 60_000}` },
  };
}

export const ACTIONS_ENDPOINTS: Endpoint[] = [
  {
    operation: "dispatch",
    method: "post",
    path: `${ACTIONS}/workflows/:workflow/dispatches`,
    permission: "actions=write",
    answer: dispatch,
  },
  {
    operation: "list-workflows",
    path: `${ACTIONS}/workflows`,
    permission: READ,
    answer(call) {
      const all = [...call.repository().workflows.values()];
      const shape = (workflow: Workflow) => workflowShape(call.world.url, call.repository(), workflow);
      return paged(call, all, (page) => ({ total_count: all.length, workflows: page.map(shape) }));
    },
  },
  {
    operation: "get-workflow",
    path: `${ACTIONS}/workflows/:workflow`,
    permission: READ,
    answer: (call) => ({ body: workflowShape(call.world.url, call.repository(), workflowIn(call)) }),
  },
  { operation: "list-runs", path: `${ACTIONS}/runs`, permission: READ, answer: (call) => listRuns(call) },
  {
    operation: "list-runs",
    path: `${ACTIONS}/workflows/:workflow/runs`,
    permission: READ,
    answer: (call) => listRuns(call, workflowIn(call)),
  },
  {
    operation: "get-run",
    path: `${ACTIONS}/runs/:run{/attempts/:attempt}`,
    permission: READ,
    answer(call) {
      const run = runIn(call);
      const attempt = Number(call.param("attempt")) || undefined;
      return {
        body: found(
          (attempt ?? 0) <= run.earlierAttempts.length + 1 && runShape(call.world.url, run, attempt),
        ),
      };
    },
  },
  {
    operation: "cancel",
    method: "post",
    path: `${ACTIONS}/runs/:run/cancel`,
    permission: "actions=write",
    answer: (call) => cancel(call, false),
  },
  {
    operation: "force-cancel",
    method: "post",
    path: `${ACTIONS}/runs/:run/force-cancel`,
    permission: "actions=write",
    answer: (call) => cancel(call, true),
  },
  {
    operation: "list-jobs",
    path: `${ACTIONS}/runs/:run{/attempts/:attempt}/jobs`,
    permission: READ,
    answer: listJobs,
  },
  {
    operation: "get-log",
    path: `${ACTIONS}/jobs/:job/logs`,
    permission: READ,
    answer(call) {
      const { run, job } = jobIn(call);
      return redirectToStorage(call, `${run.id}/logs/${found(job.log.length > 0 && job).id}`);
    },
  },
  {
    operation: "get-log",
    path: `${ACTIONS}/jobs/:job/steps/:position/logs`,
    permission: READ,
    answer(call) {
      const { run, job } = jobIn(call);
      const position = Number(call.param("position"));
      found(call.world.behaviour.hasStepLogs && job.steps[position]?.log);
      return redirectToStorage(call, `${run.id}/steps/${job.id}-${position}`);
    },
  },
  {
    operation: "list-annotations",
    path: `${REPO}/check-runs/:job/annotations`,
    permission: "checks=read",
    answer: (call) => ({ body: (jobIn(call).job.annotations ?? []).map(annotationShape) }),
  },
  {
    operation: "list-checks",
    path: `${REPO}/commits/:ref/check-runs`,
    permission: "checks=read",
    answer: () => ({ body: { total_count: 0, check_runs: [] } }),
  },
  {
    operation: "list-artifacts",
    path: `${ACTIONS}/runs/:run/artifacts`,
    permission: READ,
    answer(call) {
      const run = runIn(call);
      const named = run.artifacts.filter(({ name }) => name === (call.query("name") ?? name)).reverse();
      const shape = (artifact: Run["artifacts"][number]) => artifactShape(call.world.url, run, artifact);
      return paged(call, named, (page) => ({ total_count: named.length, artifacts: page.map(shape) }));
    },
  },
  {
    operation: "get-artifact",
    path: `${ACTIONS}/artifacts/:artifact/zip`,
    permission: READ,
    answer(call) {
      const isIt = ({ id }: { id: number }) => String(id) === call.param("artifact");
      const run = found(call.repository().runs.findLast(({ artifacts }) => artifacts.some(isIt)));
      if (run.artifacts.find(isIt)?.expired) throw new Rejection(410, "Artifact has expired");
      return redirectToStorage(call, `${run.id}/artifacts/${call.param("artifact")}`);
    },
  },
];
