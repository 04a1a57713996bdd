// What the lists of targets, schedules, tasks and queues say to someone who is looking for what holds things up.
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";

const inGroup = { ...deploy, concurrency: "production" };

test("a waiting step has its reason, its group, and its place among all of the group's targets", async () => {
  const policy = { targets: { api: inGroup, web: inGroup } };
  const service = await startService({ policy, behaviour: { playsRuns: false } });
  await service.submit({ target: "api" });
  await service.run();
  for (const [at, target] of ["web", "api", "web"].entries()) {
    const id = await service.submit({ target });
    await service.taskWhen(id, ({ steps }) => steps[0].waiting_for.includes(`place ${at + 1}`));
  }
  expect(await service.target("api")).toMatchObject({
    running: [{ group: "production", place: null, holds_turn: true }],
    waiting: [
      { group: "production", place: 2, waiting_for: "its turn in group production, at place 2 in line" },
    ],
  });

  await service.post("/api/v1/targets/web/pause", { reason: "An incident" });
  const places = async (name) => (await service.target(name)).waiting.map(({ place }) => place);
  expect([await places("api"), await places("web")]).toEqual([[1], [1, 3]]);
  await until("the pause to be the reason", async () =>
    (await service.target("web")).waiting.every(({ waiting_for }) => waiting_for.includes("An incident")),
  );
});

test("a target says which of its tasks the caller may open", async () => {
  const caller = (name) => [name, { token_sha256: sha256(name), allow: ["api"] }];
  const policy = { targets: { api: deploy }, callers: Object.fromEntries(["ana", "ben"].map(caller)) };
  const service = await startService({ policy });
  const { id } = await service.as("ana").runToEnd({ target: "api" });
  service.github.behaviour.playsRuns = false;
  await service.as("ben").submit({ target: "api" });
  await service.run(1);
  async function mayOpen(who) {
    const { last_success, running } = await who.target("api");
    return [last_success.may_open, running[0].may_open];
  }
  const everyone = [service.as("ana"), service.as("ben"), service];
  expect(await Promise.all(everyone.map(mayOpen))).toEqual([
    [true, false],
    [false, true],
    [true, true],
  ]);

  expect((await service.call("delete", `/api/v1/tasks/${id}`)).status).toBe(204);
  expect(await Promise.all(everyone.map(mayOpen))).toEqual([
    [false, false],
    [false, true],
    [false, true],
  ]);
});

test("a target says whether a dry run starts its workflow, and which refs it takes", async () => {
  const service = await startService({
    policy: { targets: { api: deploy, infra: { ...deploy, dry_run_input: "note", refs: ["v*"] } } },
  });
  const { targets } = (await service.get("/api/v1/targets")).body;
  expect(targets.map(({ dry_run_input, refs }) => [dry_run_input, refs])).toEqual([
    [null, []],
    ["note", ["v*"]],
  ]);
});

async function withSchedule(cron, options = {}) {
  const policy = { schedules: { drift: { cron, overlap: "allow", request: deploy } } };
  const service = await startService({ policy, ...options });
  return {
    service,
    order: async (act) => (await service.post(`/api/v1/schedules/drift/${act}`)).body,
    shown: async () => (await service.get("/api/v1/schedules")).body.schedules[0],
  };
}

test("a schedule keeps its last slot and its last run by hand apart", async () => {
  const { service, order, shown } = await withSchedule("* * * * * *");
  await until("a slot", async () => (await shown()).last_task);
  const { last_task: slot, last_manual_run } = await order("pause");
  expect(last_manual_run).toBeNull();
  await order("run");
  const byHand = await service.ended((await order("run")).id);
  const manual = { task_id: byHand.id, state: "succeeded", at: byHand.requested_at, by: "admin" };
  expect(await shown()).toMatchObject({
    last_task: { id: byHand.id, status: "success", scheduled_for: null },
    last_slot_run: { task_id: slot.id, at: slot.scheduled_for, by: null },
    last_manual_run: manual,
  });

  await order("resume");
  await until("another slot", async () => (await shown()).last_slot_run.task_id !== slot.id);
  await service.call("delete", `/api/v1/tasks/${byHand.id}`);
  expect((await shown()).last_manual_run).toEqual({ ...manual, state: null });
});

test("a run by hand that an earlier release stored takes its time from its task", async () => {
  const { service, order, shown } = await withSchedule("0 6 29 2 *", { workers: 0 });
  const { id, requested_at } = await service.task((await order("run")).id);
  const released = { digest: null, cursor: Date.now(), skipped: 0, missed: 0, lastTask: { id, slot: null } };
  await service.redis.hset(`${service.prefix}:schedules`, "drift", JSON.stringify(released));
  expect(await shown()).toMatchObject({
    last_slot_run: null,
    last_manual_run: { task_id: id, state: "requested", at: requested_at, by: "admin" },
  });
});

test("the list can be filtered by state, and by whether a manual step is left", async () => {
  const service = await startService();
  const thenManual = (first) => [
    { name: "plan", ...first },
    { name: "apply", ...deploy, needs: ["plan"], when: "manual" },
  ];
  await service.runToEnd({ title: "done", ...deploy });
  await service.runToEnd({ title: "left", steps: thenManual(deploy) });
  await service.runToEnd({ title: "checked", steps: thenManual(deploy), dry_run: true });
  await service.runToEnd({ title: "failed", steps: thenManual(failing) });
  await service.workers[0].stop();
  await service.act(await service.submit({ title: "cancelled", ...deploy }), "cancel");
  await service.submit({ title: "pending", steps: thenManual(deploy) });

  const expected = {
    "state=cancelled": ["cancelled"],
    "state=failed": ["failed"],
    "state=requested&view=summary": ["pending"],
    "status=failed": ["cancelled", "failed"],
    "status=success&state=cancelled": [],
    "manual_step_left=true&limit=1": ["left"],
    "manual_step_left=false&state=succeeded": ["checked", "done"],
  };
  for (const [query, titles] of Object.entries(expected)) {
    const { tasks } = (await service.get(`/api/v1/tasks?${query}`)).body;
    expect([query, tasks.map(({ title }) => title)]).toEqual([query, titles]);
  }
  expect((await service.get("/api/v1/tasks?state=idle")).status).toBe(422);
});

test("the status says which queues are paused, and the metrics do not count that as jobs", async () => {
  const service = await startService({ workers: 0 });
  expect((await service.call("put", "/admin/queues/api/queues/dispatch/pause")).status).toBe(200);
  const { queues } = (await service.get("/api/v1/status")).body;
  expect(queues.filter(({ paused }) => paused).map(({ name }) => name)).toEqual(["dispatch"]);
  expect((await service.get("/metrics")).text).not.toContain('state="paused"');
});
