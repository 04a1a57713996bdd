import { storedFormat } from "../support/dump.ts";

const { saved, openDump, idOf } = storedFormat(1);

function restoreGitHub(github) {
  github.putWorkflow("acme/app", "deploy.yml", saved.workflow);
  const repository = Object.assign(github.repository("acme/app"), { id: saved.repositoryId });
  repository.workflows.get("deploy.yml").id = saved.workflowId;
  github.pulls.close(github.pulls.open("acme/app"), { merged: true });
  for (const { inputs, conclusion, ...identity } of saved.runs) {
    const run = github.startRun("acme/app", "deploy.yml", { inputs, actor: "sandbox-user" });
    github.runsById.delete(run.id);
    github.runsById.set(identity.id, Object.assign(run, identity));
    if (conclusion) github.finish(run, conclusion);
  }
}

test("format 1 opens whole: every task, event, index and idempotency key", async () => {
  const service = await openDump();
  const entries = Object.values(saved.tasks);
  for (const { task, events } of entries) {
    expect(await service.task(task.id)).toMatchObject(task);
    expect(await service.events(task.id)).toMatchObject(events);
  }
  expect(new Set(entries.flatMap(({ task }) => task.steps.map(({ state }) => state))).size).toBe(12);

  const listed = async (caller) =>
    (await caller.get("/api/v1/tasks?limit=100")).body.tasks.map(({ id }) => id);
  expect(await listed(service)).toEqual(entries.map(({ task }) => task.id).reverse());
  const ci = service.as("ci-token");
  expect(await listed(ci)).toEqual([idOf("succeeded")]);
  const replay = await ci.post("/api/v1/tasks", { target: "prod" }, { "idempotency-key": "succeeded" });
  expect(replay.body.id).toBe(idOf("succeeded"));
});

test("format 1's pending tasks finish, and only those that had started nothing are sent", async () => {
  const service = await openDump();
  restoreGitHub(service.github);
  await service.addWorker();

  const pending = Object.keys(saved.tasks).filter((name) => saved.tasks[name].task.status === "pending");
  const endings = await Promise.all(
    pending.map(async (name) => [name, (await service.ended(idOf(name))).status]),
  );
  expect(Object.fromEntries(endings)).toEqual({
    ...Object.fromEntries(pending.map((name) => [name, "success"])),
    collecting: "failed",
  });
  await service.eventWhen(idOf("owing a notification"), "notification.delivered");
  await service.eventWhen(idOf("timed out, with a stray run"), "stray.ended");
  const sentFor = service.callsTo("dispatch").map(({ body }) => body.inputs.runwait_id.slice(3, 39));
  expect(sentFor.sort()).toEqual(["at a gate", "sending", "requested"].map(idOf).sort());
});

test("a task in a later format is left untouched", async () => {
  const service = await openDump();
  const key = `runwait:task:${idOf("requested")}`;
  const later = JSON.stringify({ ...JSON.parse(await service.store.hget(key, "json")), format: 4 });
  await service.store.hset(key, "json", later);
  const headers = { authorization: "Bearer ci-token" };
  await fetch(`${service.url}/api/v1/tasks/${idOf("requested")}/cancel`, { method: "POST", headers });
  expect(service.logs.splice(0).at(-1).err.message).toMatch(
    /is in format 4; this release reads formats 1 to 3/,
  );
  expect(await service.store.hget(key, "json")).toBe(later);
});

test("a format 1 task that is written again is stored by its parts, and has lost nothing", async () => {
  const service = await openDump();
  const pending = Object.values(saved.tasks).filter(({ task }) => task.status === "pending");
  for (const { task, events } of pending) {
    await service.act(task.id, "cancel");
    const head = JSON.parse(await service.store.hget(`runwait:task:${task.id}`, "json"));
    expect([head.format, head.steps]).toEqual([3, task.steps.length]);
    const { outputs, requested_at, requested_by, github_run_id } = task;
    expect(await service.task(task.id)).toMatchObject({ outputs, requested_at, requested_by, github_run_id });
    expect((await service.events(task.id)).slice(0, events.length)).toEqual(events);
  }
  expect(pending.length).toBeGreaterThan(5);
});
