import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { startService } from "../support/service.ts";
import { deploy, MARKED, PLAIN, plain, stepsOf } from "../support/workflows.ts";

const other = { repository: "acme/other", workflow: "deploy.yml" };
const caller = (name, rule) => [name, { token_sha256: sha256(name), allow: ["acme/*", "plan"], ...rule }];
const policy = {
  targets: { plan: { repository: "acme/infra", workflow: "deploy.yml", dry_run_input: "note" } },
  callers: Object.fromEntries([caller("ann"), caller("bob"), caller("reviewer", { dry_run_only: true })]),
};

async function setUp(options = {}) {
  const service = await startService({ policy, ...options });
  for (const name of ["other", "infra"]) service.github.putWorkflow(`acme/${name}`, "deploy.yml", MARKED);
  return service;
}
const waitsFor = (text) => (task) => task.steps.some(({ waiting_for }) => waiting_for?.includes(text));
const writes = (count) => ({ RUNWAIT_GITHUB_WRITES_PER_MINUTE: String(count) });

test("real dispatches go before dry runs, and in turn between requesters", async () => {
  const service = await setUp({ workers: 0 });
  await service.as("reviewer").submit({ dry_run: true, steps: stepsOf(30, { target: "plan" }) });
  await service.as("ann").submit({ steps: stepsOf(60) });
  await service.as("bob").submit({ steps: stepsOf(2, other) });
  await until(
    "the jobs",
    async () => (await service.metric('runwait_queue_jobs{queue="dispatch",state="waiting"')) === 92,
  );
  const queued = await service.redis.zrange(`${service.prefix}:bull:dispatch:prioritized`, 0, -1);
  const names = await Promise.all(
    queued.map((id) => service.redis.hget(`${service.prefix}:bull:dispatch:${id}`, "name")),
  );
  expect(names.map((name) => /acme\/(.)/.exec(name)[1]).join("")).toBe(
    `aaoao${"a".repeat(57)}${"i".repeat(30)}`,
  );
});

test("dry runs that dispatch leave half of the write limit free", async () => {
  const service = await setUp({ env: writes(20) });
  const dry = await service.as("reviewer").submit({ dry_run: true, steps: stepsOf(40, { target: "plan" }) });
  await service.taskWhen(dry, waitsFor("RUNWAIT_GITHUB_WRITES_PER_MINUTE"));
  expect((await service.as("ann").runToEnd({ steps: stepsOf(8) })).status).toBe("success");
  expect(service.github.repository("acme/infra").runs).toHaveLength(10);
});

test("one requester's backlog leaves writes for another's deploy, and for a cancel", async () => {
  const service = await setUp({ env: writes(20), behaviour: { playsRuns: false } });
  const heavy = await service.as("ann").submit({ steps: stepsOf(40) });
  await service.run(17);
  await service.taskWhen(heavy, waitsFor("RUNWAIT_GITHUB_WRITES_PER_MINUTE"));
  const light = await service.as("bob").submit(other);
  await service.taskWhen(light, (task) => task.github_run_id);
  await service.act(light, "cancel");
  expect((await service.ended(light)).state).toBe("cancelled");
  expect(service.callsTo("dispatch")).toHaveLength(19);
});

test("the last of the hour's calls are kept from checks", async () => {
  const service = await setUp({ webhooks: true });
  const steps = stepsOf(100).map((step) => ({ ...step, workflow: `${step.name}.yml` }));
  for (const { workflow } of steps) service.github.putWorkflow("acme/app", workflow, MARKED);
  service.github.traffic.spendUntil(250, 3_600_000);
  const check = await service.as("reviewer").submit({ dry_run: true, steps });
  await service.taskWhen(check, ({ steps }) =>
    steps.every(({ state, waiting_for }) => state === "succeeded" || waiting_for?.includes("rate limit")),
  );
  expect(service.github.traffic.counted.length).toBeLessThan(30);
  expect((await service.as("ann").runToEnd(other)).status).toBe("success");
});

test.each(["dispatch", "get-workflow", "list-jobs"])(
  "a repository whose %s calls hang holds up no other",
  async (operation) => {
    const service = await setUp({ webhooks: true });
    const hung = [];
    const hang = ({ at }) => new Promise((release) => hung.push({ at, release }));
    service.github.traffic.intercept = (call) =>
      call.operation === operation && call.url.includes("acme/app") ? hang(call) : undefined;
    const failing = { inputs: { fail: true } };
    await service.submit({ steps: stepsOf(60, { ...deploy, ...failing }) });
    await until("a call to hang", () => hung.length > 0);
    if (operation === "list-jobs") await service.run(59);

    expect((await service.runToEnd({ ...other, ...failing })).steps[0].attempts[0].failed_jobs).toHaveLength(
      1,
    );
    // None of these can have timed out before the last of them began.
    expect(hung.filter(({ at }) => at < hung[0].at + 7000).length).toBeLessThanOrEqual(6);
    service.github.traffic.intercept = () => undefined;
    for (const { release } of hung) release();
  },
);

test.each([409, 500])(
  "cancels that get %i back off, and the task says that GitHub refuses",
  async (status) => {
    const service = await setUp({ behaviour: { playsRuns: false } });
    service.fault({ on: "cancel", status, times: Infinity });
    const id = await service.submit(deploy);
    await service.taskWhen(id, (task) => task.github_run_id);
    await service.act(id, "cancel");
    await service.taskWhen(id, waitsFor("GitHub refuses to cancel it"));
    await service.moreCalls("cancel", 4);
    const times = service.callsTo("cancel").map(({ at }) => at);
    times
      .slice(1)
      .forEach((at, refusals) => expect(at - times[refusals]).toBeGreaterThanOrEqual(50 * 2 ** refusals));

    await service.act(id, "cancel", { force: true });
    expect((await service.ended(id)).state).toBe("cancelled");
    expect((await service.events(id)).filter(({ type }) => type === "cancel.refused")).toHaveLength(1);
  },
);

test("unmarked deploys on an old server run in the order asked for, and a cancelled one gives up its place", async () => {
  const service = await startService({ workers: 0, behaviour: { runDetails: "refused" } });
  const ids = [];
  for (const note of "1234567") ids.push(await service.submit({ ...plain, inputs: { note } }));
  await Promise.all([service.addWorker(), service.addWorker()]);
  await service.act(ids[4], "cancel");
  await Promise.all(ids.map(service.ended));
  expect(service.github.runs.map(({ inputs }) => inputs.note).join("")).toBe("123467");
  expect(await service.keys("workflow-turns:*")).toEqual([]);
});

test("on an old server a real deploy goes before waiting dry runs, and spellings of a workflow keep one order", async () => {
  const target = { repository: "acme/infra", workflow: "plain.yml", refs: ["main"], dry_run_input: "fail" };
  const service = await startService({
    workers: 0,
    policy: { targets: { plan: target } },
    behaviour: { runDetails: "ignored" },
  });
  service.github.putWorkflow("acme/infra", "plain.yml", PLAIN.replace(/if: .*/, "if: false"));
  const workflow = service.github.repository("acme/infra").workflows.get("plain.yml").id;
  const spellings = [
    { target: "plan" },
    { target: "plan", ref: "main" },
    { repository: "acme/infra", workflow },
    { target: "plan" },
  ];
  const ids = [
    await service.submit({ dry_run: true, steps: stepsOf(2, { target: "plan", inputs: { note: "d" } }) }),
  ];
  for (const [note, spelling] of spellings.entries())
    ids.push(await service.submit({ ...spelling, inputs: { note } }));
  await service.addWorker();
  await Promise.all(ids.map(service.ended));
  expect(service.github.runs.map(({ inputs }) => inputs.note).join("")).toBe("0123dd");
});

test("one requester's cancels leave another's its turn, and one that must wait says why", async () => {
  const service = await setUp({ env: writes(20), behaviour: { playsRuns: false } });
  const [light, heavy] = [
    await service.as("bob").submit(other),
    await service.as("ann").submit({ steps: stepsOf(17) }),
  ];
  for (const id of [light, heavy])
    await service.taskWhen(id, ({ steps }) => steps.every(({ attempts }) => attempts[0].run_id));
  await service.act(heavy, "cancel");
  await service.taskWhen(heavy, waitsFor("RUNWAIT_GITHUB_WRITES_PER_MINUTE"));
  await service.act(light, "cancel");
  expect((await service.ended(light)).state).toBe("cancelled");
  expect(service.callsTo("cancel").length).toBeLessThanOrEqual(4);
});

describe("a dry-run caller's ration", () => {
  const missingRefs = (from) =>
    stepsOf(100).map((step, position) => ({ ...step, ref: `missing-${from + position}` }));
  const rationed = waitsFor("its share of GitHub's rate limit");

  test("bounds its requests in a minute, and leaves another's checks their share", async () => {
    const service = await setUp({ env: writes(120) });
    const ids = await Promise.all(
      [0, 100].map((from) => service.as("reviewer").submit({ dry_run: true, steps: missingRefs(from) })),
    );
    await until("a check to wait", async () => (await Promise.all(ids.map(service.task))).some(rationed));
    expect((await service.as("ann").runToEnd({ ...deploy, dry_run: true })).status).toBe("success");
    expect(service.github.traffic.calls.length).toBeLessThan(350);
  });

  test("bounds its part of an hour that is running short", async () => {
    const service = await setUp();
    service.github.behaviour.callsPerHour = 1000;
    await service.taskWhen(
      await service.as("reviewer").submit({ dry_run: true, steps: missingRefs(0) }),
      (task) => rationed(task) || task.finished_at,
    );
    const id = await service.as("reviewer").submit({ dry_run: true, steps: missingRefs(100) });
    await service.taskWhen(id, rationed);
    expect(service.github.traffic.counted.length).toBeLessThan(450);
    expect((await service.as("ann").runToEnd(deploy)).status).toBe("success");
  });
});
