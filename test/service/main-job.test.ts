import { attemptOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, failing, MARKED, plain } from "../support/workflows.ts";

test("a POST is queued, and a blocking GET returns the run's verdict", async () => {
  const service = await startService();
  const accepted = await service.post("/api/v1/tasks", deploy);
  const { id } = accepted.body;
  const status_url = `/api/v1/tasks/${id}`;
  expect(accepted.status).toBe(202);
  expect(accepted.headers.location).toBe(status_url);
  expect(accepted.body).toEqual({
    id,
    task_id: id,
    status: "queued",
    status_url,
    github_run_id: null,
    github_run_url: null,
    warnings: [],
  });

  const task = await service.ended(id);
  const [run] = service.github.runs;
  expect(task).toMatchObject({
    status: "success",
    state: "succeeded",
    errors: null,
    error_code: null,
    requested_by: "admin",
  });
  expect(task.github_run_id).toBe(String(run.id));
  expect(attemptOf(task)).toMatchObject({
    matched_by: "dispatch",
    conclusion: "success",
    run_attempt: 1,
    head_sha: run.sha,
  });
  expect(await (await fetch(task.github_run_url)).text()).toContain(attemptOf(task).runwait_id);
});

test("two tasks for one workflow in the same second each report their own run", async () => {
  const service = await startService();
  const tasks = await Promise.all([service.runToEnd(deploy), service.runToEnd(failing)]);
  const runOf = (task) => service.github.runsById.get(Number(task.github_run_id));
  expect(tasks.map((task) => [task.status, runOf(task).inputs.fail])).toEqual([
    ["success", undefined],
    ["failed", "true"],
  ]);
});

test("a workflow that knows nothing of Runwait works, and is sent no runwait_id", async () => {
  const service = await startService();
  expect((await service.runToEnd(plain)).status).toBe("success");
  expect(service.callsTo("dispatch").map(({ body }) => body.inputs)).toEqual([{}]);
});

test("where the workflow file cannot be read, a refused runwait_id is left out and remembered", async () => {
  const service = await startService({ behaviour: { deniedPermissions: ["contents=read"] } });
  expect((await service.runToEnd(plain)).status).toBe("success");
  expect((await service.runToEnd(plain)).status).toBe("success");
  expect(service.callsTo("dispatch").map(({ status }) => status)).toEqual([422, 200, 200]);
});

test("where the workflow file cannot be read, inputs that fill GitHub's limit go without the runwait_id", async () => {
  const service = await startService({ behaviour: { maxInputs: 1, deniedPermissions: ["contents=read"] } });
  expect((await service.runToEnd({ ...deploy, inputs: { note: "x" } })).status).toBe("success");
  await service.runToEnd(deploy);
  expect(service.github.runs.map(({ inputs }) => Object.keys(inputs))).toEqual([["note"], ["runwait_id"]]);
});

test("true, false, 0, the empty string and numbers as spelled all arrive as text", async () => {
  const service = await startService();
  service.github.putWorkflow(
    "acme/app",
    "all.yml",
    "on: { workflow_dispatch: { inputs: { a:, b:, c:, d:, e:, f:, g: } } }",
  );
  const inputs = '{"a":true,"b":false,"c":0,"d":"","e":1.10,"f":12345678901234567890,"g":"x\\"1.10"}';
  const task = await service.runToEnd(
    `{"repository":"acme/app","workflow":"all.yml","timeout_seconds":60.5,"inputs":${inputs}}`,
  );
  expect(task.status).toBe("success");
  expect(service.github.runs[0].inputs).toEqual({
    a: "true",
    b: "false",
    c: "0",
    d: "",
    e: "1.10",
    f: "12345678901234567890",
    g: 'x"1.10',
  });
});

test("names are accepted as people type them", async () => {
  const service = await startService();
  service.github.addRef("acme/app", "tags/v1");
  const { id } = service.github.repository("acme/app").workflows.get("deploy.yml");
  const typed = [
    { repository: "ACME/App" },
    { repository: "https://github.com/acme/app/" },
    { repository: "git@github.com:acme/app.git" },
    { workflow: ".github/workflows/deploy.yml" },
    { workflow: id },
    { workflow: String(id) },
    { ref: "refs/heads/main" },
    { ref: "refs/tags/v1" },
  ];
  const tasks = await Promise.all(typed.map((fields) => service.runToEnd({ ...deploy, ...fields })));
  expect(tasks.map(({ status }) => status)).toEqual(typed.map(() => "success"));
});

test("the ref defaults to the default branch, on a server whose API has a path", async () => {
  const service = await startService({ workers: 0 });
  await service.addWorker({ GITHUB_API_URL: `${service.sandbox.url}/api/v3/` });
  service.github.addRepository("acme/old", "trunk");
  service.github.putWorkflow("acme/old", "deploy.yml", MARKED);
  const task = await service.runToEnd({ ...deploy, repository: "acme/old" });
  expect([task.status, task.steps[0].ref, service.github.runs[0].ref]).toEqual([
    "success",
    "trunk",
    "heads/trunk",
  ]);
});

test("a renamed repository is followed", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  service.github.rename("acme/app", "acme/renamed");
  const id = await service.submit(deploy);
  const run = await service.run();
  service.github.rename("acme/renamed", "acme/again");
  service.github.finish(run);
  expect((await service.ended(id)).status).toBe("success");
});

test.each([
  ["pending", /concurrency group/],
  ["waiting", /protection rule/],
])("a run that sits in %s keeps the task pending and says why", async (status, reason) => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const id = await service.submit(deploy);
  service.github.setStatus(await service.run(), status);
  const task = await service.taskWhen(id, ({ state }) => state === "waiting");
  expect(task.status).toBe("pending");
  expect(task.steps[0].waiting_for).toMatch(reason);
});

test("every conclusion but success fails the task, with that word", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const conclusions = [
    "startup_failure",
    "skipped",
    "action_required",
    "neutral",
    "stale",
    "failure",
    "cancelled",
    "timed_out",
  ];
  for (const [index, conclusion] of conclusions.entries()) {
    const id = await service.submit(deploy);
    service.github.finish(await service.run(index), conclusion);
    const task = await service.ended(id);
    expect([task.status, attemptOf(task).conclusion]).toEqual(["failed", conclusion]);
    expect(task.errors[0]).toContain(conclusion);
  }
});

test("a poll that gets a 502 or a reset has no effect on the verdict", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  service.fault({ on: "get-run", status: 502 });
  service.fault({ on: "get-run", connection: "reset" });
  const id = await service.submit(deploy);
  await service.moreCalls("get-run");
  service.github.finish(await service.run());
  expect(await service.ended(id)).toMatchObject({ status: "success", errors: null });
  expect(service.callsTo("get-run")[0].status).toBe(502);
});

test("the verdict is that of the attempt we started, not of a re-run", async () => {
  const service = await startService({ env: NO_POLLING, behaviour: { playsRuns: false } });
  const id = await service.submit(deploy);
  await service.taskWhen(id, (task) => task.github_run_id);
  const run = await service.run();
  service.github.finish(run, "failure");
  service.github.rerun(run);
  service.github.finish(run, "success");
  expect((await service.act(id, "sync")).body).toMatchObject({ status: "failed", error_code: "run_failed" });
});

test("logs carry the task's id and no secret", async () => {
  const service = await startService({ webhooks: true });
  const { id } = await service.runToEnd({ ...deploy, inputs: { note: "an input's value" } });
  expect(service.logs.filter(({ task_id }) => task_id === id).map(({ role }) => role)).toEqual(
    expect.arrayContaining(["api", "worker"]),
  );
  const { GITHUB_TOKEN, RUNWAIT_ADMIN_TOKEN, GITHUB_WEBHOOK_SECRET } = service.variables;
  for (const secret of [
    GITHUB_TOKEN,
    RUNWAIT_ADMIN_TOKEN,
    GITHUB_WEBHOOK_SECRET,
    "an input's value",
    "[secret]",
  ]) {
    expect(JSON.stringify(service.logs)).not.toContain(secret);
  }
});
