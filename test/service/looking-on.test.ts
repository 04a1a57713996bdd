// What someone who is looking on can ask for, and what that costs.
import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, plain } from "../support/workflows.ts";

const SLOW =
  "on: workflow_dispatch\njobs: { deploy: { steps: [{ name: Upload, run: echo }, { name: Roll out, run: sleep 600 }] } }";

async function running(options) {
  const service = await startService({ webhooks: true, ...options });
  service.github.putWorkflow("acme/app", "slow.yml", SLOW);
  const id = await service.submit({ repository: "acme/app", workflow: "slow.yml" });
  const task = await service.taskWhen(id, ({ state }) => state === "running");
  const jobs = async (api = service) => (await api.get(`/api/v1/tasks/${id}/jobs`)).body.runs;
  return {
    service,
    task,
    jobs,
    jobsWhen: (holds) => until("the jobs", async () => (await jobs()).find(holds)),
  };
}

test("however many ask for a run's jobs, GitHub is asked once an interval, and the task is not written", async () => {
  const { service, task, jobs, jobsWhen } = await running({ env: NO_POLLING });
  const other = await service.addApi();
  const watcher = await service.submit({ watch: { run_url: task.github_run_url } });
  await service.taskWhen(watcher, ({ github_run_id }) => github_run_id);
  expect(service.callsTo("list-jobs")).toEqual([]);

  await Promise.all(Array.from({ length: 20 }, (_, at) => jobs(at % 2 ? other : service)));
  const steps = [
    { name: "Upload", conclusion: "success" },
    { name: "Roll out", status: "in_progress", completed_at: null },
  ];
  expect(await jobsWhen(({ read_at }) => read_at)).toMatchObject({
    step: "main",
    jobs: [{ name: "deploy", steps }],
  });
  expect((await service.get(`/api/v1/tasks/${watcher}/jobs`)).body.runs[0].jobs).toHaveLength(1);
  expect([service.callsTo("list-jobs").length, (await service.task(task.id)).version]).toEqual([
    1,
    task.version,
  ]);

  service.github.finish(service.github.runs[0]);
  await service.ended(task.id);
  expect(await jobs()).toEqual([]);
});

test("jobs are read only while someone asks, keep their last read through trouble, and stand back from a scarce budget", async () => {
  const { service, jobsWhen } = await running();
  const { read_at } = await jobsWhen((run) => run.read_at);
  await jobsWhen((run) => run.read_at > read_at);
  service.fault({ on: "list-jobs", status: 502 });
  expect((await jobsWhen(({ problem }) => problem)).jobs).toHaveLength(1);

  await service.moreSweeps();
  const calls = service.callsTo("list-jobs").length;
  await service.moreSweeps();
  service.github.traffic.spendUntil(100, 3_000_000);
  await until(
    "the budget to be known",
    async () => (await service.metric("runwait_github_budget_remaining")) <= 100,
  );
  await jobsWhen(({ problem }) => /limit/.test(problem));
  expect(service.callsTo("list-jobs")).toHaveLength(calls);
});

test("a workflow's inputs are read anew for whoever asks after a change", async () => {
  const service = await startService();
  const names = async () =>
    (
      await service.get("/api/v1/workflow-inputs?repository=acme/app&workflow=plain.yml")
    ).body.declared_inputs.map(({ name }) => name);
  expect(await names()).toEqual(["fail", "note"]);
  service.github.putWorkflow("acme/app", "plain.yml", SLOW);
  await service.moreSweeps();
  expect(await names()).toEqual([]);
});

test("a 202 warns while no worker is alive", async () => {
  const service = await startService({ workers: 0 });
  const submit = async () => (await service.post("/api/v1/tasks", deploy)).body;
  const { id, warnings } = await submit();
  await service.act(id, "cancel");
  expect([warnings, (await service.act(id, "retry")).body.warnings]).toEqual(
    Array(2).fill([expect.stringContaining("No worker")]),
  );
  await service.addWorker();
  await until("the warning to go", async () => (await submit()).warnings.length === 0);
});

test("a Slack message has the title and a link to the console", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const policy = { notifications: { chat: { url: receiver.url, format: "slack", all_tasks: true } } };
  const service = await startService({ policy, env: { RUNWAIT_PUBLIC_URL: "https://runwait.example.com/" } });
  const id = await service.submit({ ...deploy, title: "Release 1.4" });
  const { body } = await until("the message", () => receiver.received[0]);
  expect(body).toMatch(new RegExp(`Release 1.4.*<https://runwait.example.com/#/tasks/${id}\\|`));
});

test("a caller's session can do just what its token can, on every route that a page uses", async () => {
  const policy = {
    targets: { mine: deploy, theirs: plain },
    schedules: { leap: { cron: "0 0 29 2 *", request: { target: "mine" } } },
    callers: { team: { token_sha256: sha256("team"), allow: ["mine", "acme/web"] } },
  };
  const service = await startService({ policy });
  service.github.putWorkflow("acme/web", "slow.yml", SLOW);
  const [own, foreign] = [
    await service.as("team").runToEnd({ target: "mine" }),
    await service.runToEnd({ target: "mine" }),
  ];
  const nobody = service.as(null);
  const site = { origin: service.url };
  const [cookie] = (await nobody.post("/api/v1/session", { token: "team" }, site)).headers["set-cookie"];
  const ask = (method, path, body) =>
    nobody.call(method, path, body, { ...site, cookie: cookie.split(";")[0] });

  const onTask = (id, statuses) =>
    [
      ["get", ""],
      ["get", "/events"],
      ["get", "/jobs"],
      ["post", "/sync"],
      ["post", "/cancel"],
      ["post", "/retry"],
      ["delete", ""],
    ].map(([method, path], at) => [method, `/api/v1/tasks/${id}${path}`, statuses[at]]);
  const expected = [
    ...onTask(own.id, [200, 200, 200, 200, 202, 409, 403]),
    ...onTask(foreign.id, [404, 404, 404, 404, 404, 404, 403]),
    ["get", "/api/v1/workflow-inputs?repository=acme/web&workflow=slow.yml", 200],
    ["get", "/api/v1/workflow-inputs?repository=acme/app&workflow=plain.yml", 403],
    ...["/api/v1/status", "/api/v1/schedules", "/metrics", "/admin/queues", "/admin/queues/api/queues"].map(
      (path) => ["get", path, 403],
    ),
    ...["pause", "resume", "release"].map((act) => ["post", `/api/v1/targets/mine/${act}`, 403]),
    ...["pause", "resume", "run"].map((act) => ["post", `/api/v1/schedules/leap/${act}`, 403]),
    ["post", "/api/v1/session/link", 403],
  ];
  const got = await Promise.all(
    expected.map(async ([method, path]) => [method, path, (await ask(method, path)).status]),
  );
  expect(got).toEqual(expected);
  expect((await ask("get", "/api/v1/tasks")).body.tasks).toMatchObject([{ id: own.id }]);
  expect((await ask("get", "/api/v1/targets")).body.targets).toMatchObject([{ name: "mine", may_run: true }]);
  expect((await ask("get", "/api/v1/caller")).body).toMatchObject({ name: "team", operator: false });
  expect([
    (await ask("post", "/api/v1/tasks", { target: "mine" })).status,
    (await ask("post", "/api/v1/tasks", { target: "theirs" })).status,
  ]).toEqual([202, 403]);
});
