import { until } from "#rig/until";
import { attemptOf, statesOf, stepOf } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy, failing, MARKED, plain } from "../support/workflows.ts";

const byHand = { webhooks: true, behaviour: { playsRuns: false } };
const step = (name, fields = {}) => ({ name, ...deploy, inputs: { note: name }, ...fields });
const runsOf = (service, name) => service.github.runs.filter(({ inputs }) => inputs.note === name);
const runOf = (service, name, index = 0) =>
  until(`run ${index} of ${name}`, () => runsOf(service, name)[index]);

test("steps run in parallel where they can, across repositories, and wait for what they need", async () => {
  const service = await startService(byHand);
  service.github.putWorkflow("acme/other", "deploy.yml", MARKED);
  const id = await service.submit({
    steps: [step("last", { needs: ["a", "b"] }), step("a"), step("b", { repository: "acme/other" })],
  });
  const [a, b] = [await runOf(service, "a"), await runOf(service, "b")];
  service.github.finish(a);
  await service.taskWhen(id, (task) => stepOf(task, "last").waiting_for === 'step "b"');
  expect(runsOf(service, "last")).toEqual([]);
  service.github.finish(b);
  const last = await runOf(service, "last");
  service.github.finish(last);
  expect(await service.ended(id)).toMatchObject({ status: "success", github_run_id: String(last.id) });
});

test("a failure skips what depends on it while the rest goes on, and a retry revives it and keeps every attempt", async () => {
  const service = await startService(byHand);
  const { github } = service;
  const id = await service.submit({
    steps: [step("a"), step("b", { needs: ["a"] }), step("c", { needs: ["b"] }), step("free")],
  });
  github.finish(await runOf(service, "a"), "failure");
  const midway = await service.taskWhen(id, (task) => statesOf(task).a === "failed");
  expect([midway.status, statesOf(midway).b, statesOf(midway).c]).toEqual(["pending", "skipped", "skipped"]);
  github.finish(await runOf(service, "free"));
  expect(await service.ended(id)).toMatchObject({
    status: "failed",
    errors: ["a: The run ended with failure."],
  });

  expect((await service.act(id, "retry", { steps: ["b"] })).body.detail).toContain("needs a step");
  expect((await service.act(id, "retry", { steps: ["nope"] })).status).toBe(422);
  github.behaviour.playsRuns = true;
  expect(await service.act(id, "retry")).toMatchObject({
    status: 202,
    body: { status: "pending", round: 2, errors: null },
  });
  const task = await service.ended(id);
  expect(task.status).toBe("success");
  expect(stepOf(task, "a").attempts.map(({ conclusion }) => conclusion)).toEqual(["failure", "success"]);
  expect(runsOf(service, "free")).toHaveLength(1);
  expect((await service.act(id, "retry")).body.code).toBe("nothing_to_retry");
});

test("a pipeline of 100 parallel steps makes 100 runs", async () => {
  const service = await startService({ workers: 2 });
  const task = await service.runToEnd({
    steps: Array.from({ length: 100 }, (_, index) => step(`s${index}`)),
  });
  expect(task.status).toBe("success");
  expect(new Set(service.github.runs.map(({ inputs }) => inputs.note)).size).toBe(100);
  expect(service.github.runs).toHaveLength(100);
});

test("a manual step is idle, and a double click starts it once, even after it has succeeded", async () => {
  const service = await startService();
  const other = await service.addApi();
  const first = await service.runToEnd({
    steps: [
      step("a"),
      step("manual", { needs: ["a"], when: "manual" }),
      step("after", { needs: ["manual"] }),
    ],
  });
  expect([first.status, statesOf(first)]).toEqual([
    "success",
    { a: "succeeded", manual: "idle", after: "idle" },
  ]);

  const click = (api) => api.act(first.id, "retry", { steps: ["manual"] });
  const clicks = await Promise.all([service, other, service, other].map(click));
  expect(clicks.map(({ status }) => status).sort()).toEqual([202, 409, 409, 409]);
  expect(await service.ended(first.id)).toMatchObject({ status: "success", round: 2 });
  expect((await click(service)).status).toBe(409);
  expect(service.github.runs.map(({ inputs }) => inputs.note)).toEqual(["a", "manual", "after"]);
});

test("a retry with a key is one round, however often it is sent", async () => {
  const service = await startService();
  const { id } = await service.runToEnd(failing);
  const retry = () => service.act(id, "retry", undefined, { "idempotency-key": "k" });
  expect((await Promise.all([retry(), retry(), retry()])).map(({ status }) => status)).toEqual([
    202, 202, 202,
  ]);
  await service.ended(id);
  expect(await retry()).toMatchObject({
    status: 202,
    body: { round: 2 },
    headers: { "idempotent-replayed": "true" },
  });
  expect(service.github.runs).toHaveLength(2);
});

test("while the previous run is unfinished, a retry needs force", async () => {
  const service = await startService(byHand);
  const { id } = await service.runToEnd({ ...deploy, timeout_seconds: 0.5 });
  expect(await service.act(id, "retry")).toMatchObject({
    status: 409,
    body: { code: "run_unaccounted_for" },
  });
  expect((await service.act(id, "retry", { force: true })).status).toBe(202);
  expect((await service.run(1)).inputs.runwait_id).toMatch(/-002$/);
});

test("a repair retries a follow-up that GitHub refused, and nothing that ran", async () => {
  const service = await startService();
  const workflow = Object.assign(service.github.repository("acme/app").workflows.get("plain.yml"), {
    enabled: false,
  });
  const { id } = await service.runToEnd({
    steps: [
      step("a"),
      step("follow-up", { ...plain, needs: ["a"] }),
      step("ran", { ...failing, needs: ["a"] }),
    ],
  });
  workflow.enabled = true;
  expect((await service.act(id, "sync")).body.round).toBe(1);
  await Promise.all([service.act(id, "sync?repair=1"), service.act(id, "sync?repair=1")]);
  const task = await service.ended(id);
  expect([task.round, statesOf(task)]).toEqual([
    2,
    { a: "succeeded", "follow-up": "succeeded", ran: "failed" },
  ]);
  expect(service.github.runs).toHaveLength(3);
});

test("a run that is held for approval says so, and a retry needs force", async () => {
  const service = await startService(byHand);
  const id = await service.submit(deploy);
  service.github.finish(await service.run(), "action_required");
  expect((await service.ended(id)).errors[0]).toMatch(/held for approval/);
  expect((await service.act(id, "retry")).body).toMatchObject({
    code: "run_unaccounted_for",
    detail: expect.stringContaining("held for approval"),
  });
  expect((await service.act(id, "retry", { force: true })).status).toBe(202);
});

describe("cancel", () => {
  test.each(["after", "before"])(
    "%s apply fails, it disarms the destroy that was asked for meanwhile",
    async (when) => {
      const service = await startService(byHand);
      const id = await service.submit({
        steps: [
          step("apply"),
          step("destroy", { needs: ["apply"], when: "manual" }),
          step("cleanup", { needs: ["destroy"] }),
        ],
      });
      const run = await service.run();
      expect((await service.act(id, "retry", { steps: ["destroy"] })).status).toBe(202);
      if (when === "after") service.github.finish(run, "failure");
      else await service.act(id, "cancel");
      await service.ended(id);
      await service.act(id, "cancel");

      service.github.behaviour.playsRuns = true;
      await service.act(id, "retry");
      const task = await service.ended(id);
      expect([task.status, statesOf(task)]).toEqual([
        "success",
        { apply: "succeeded", destroy: "idle", cleanup: "idle" },
      ]);
      await service.act(id, "retry", { steps: ["destroy"] });
      expect(statesOf(await service.ended(id)).cleanup).toBe("succeeded");
    },
  );

  test("force stops a run that ignores a plain cancel", async () => {
    const service = await startService();
    const jobs = { stubborn: { if: "always()", steps: [{ run: "sleep 600" }] } };
    service.github.putWorkflow("acme/app", "x.yml", JSON.stringify({ on: "workflow_dispatch", jobs }));
    const id = await service.submit({ ...deploy, workflow: "x.yml" });
    await service.taskWhen(id, ({ state }) => state === "running");
    expect((await service.act(id, "cancel", "a body of any kind")).status).toBe(202);
    await service.taskWhen(id, ({ steps }) => steps[0].waiting_for.includes('"force"'));
    expect((await service.act(id, "cancel", { force: "yes" })).status).toBe(422);
    await service.act(id, "cancel", { force: true });
    expect((await service.ended(id)).error_code).toBe("cancelled");
    expect(service.callsTo("force-cancel")).toHaveLength(1);
  });

  const cancelled = { status: "failed", state: "cancelled", error_code: "cancelled" };

  test("before anything is sent, nothing ever is", async () => {
    const service = await startService({ workers: 0 });
    const id = await service.submit({ steps: [step("a"), step("b", { needs: ["a"] })] });
    expect(await service.act(id, "cancel")).toMatchObject({ status: 202, body: cancelled });
    await service.addWorker();
    await service.moreSweeps();
    expect(service.callsTo("dispatch")).toEqual([]);
    await service.act(id, "retry");
    expect((await service.ended(id)).status).toBe("success");
  });

  test.each([
    ["while the dispatch is in flight", {}, undefined],
    ["before the run is listed", { runDetails: "ignored" }, undefined],
    ["after an unknown outcome", {}, { status: 500, takesEffect: true }],
  ])("%s, the run is cancelled once it is found", async (_, behaviour, fault) => {
    const service = await startService({ behaviour: { ...behaviour, playsRuns: false } });
    const gate = service.holdNext("dispatch");
    const id = await service.submit(deploy);
    await gate.arrival();
    expect((await service.act(id, "cancel")).body.status).toBe("pending");
    gate.release(fault);
    service.github.setStatus(await service.run(), "in_progress");
    expect(await service.ended(id)).toMatchObject(cancelled);
    expect(service.github.runs.map(({ conclusion }) => conclusion)).toEqual(["cancelled"]);
  });

  test("an unconfirmed send that made no run is not sent again", async () => {
    const service = await startService();
    const gate = service.holdNext("dispatch");
    const id = await service.submit(deploy);
    await gate.arrival();
    await service.act(id, "cancel");
    gate.release({ status: 500 });
    expect(await service.ended(id)).toMatchObject(cancelled);
    expect(service.callsTo("dispatch")).toHaveLength(1);
  });

  test("a run that turns up after its attempt gave up is cancelled too", async () => {
    const service = await startService({
      webhooks: true,
      behaviour: { playsRuns: false, runDetails: "ignored", listingLagMs: 3_600_000 },
    });
    const { id } = await service.runToEnd({ ...deploy, timeout_seconds: 0.5 });
    await service.act(id, "cancel");
    const run = await service.run();
    service.github.setStatus(run, "in_progress");
    expect(await until("the run to end", () => run.conclusion)).toBe("cancelled");
  });

  test("a 409 or a 500 does not prove that the run ended, so it is asked again", async () => {
    const service = await startService(byHand);
    for (const status of [409, 500]) service.fault({ on: "cancel", status });
    const id = await service.submit(deploy);
    await service.run();
    await service.act(id, "cancel");
    expect(await service.ended(id)).toMatchObject(cancelled);
    expect(service.callsTo("cancel").map(({ status }) => status)).toEqual([409, 500, 202]);
  });

  test("a run that succeeds first is reported as a success, and its followers still do not start", async () => {
    const service = await startService(byHand);
    const gate = service.holdNext("cancel");
    const id = await service.submit({ steps: [step("a"), step("b", { needs: ["a"] })] });
    const run = await service.run();
    await service.act(id, "cancel");
    await gate.arrival();
    service.github.finish(run);
    gate.release();
    const task = await service.ended(id);
    expect([statesOf(task), attemptOf(task, "a").conclusion]).toEqual([
      { a: "succeeded", b: "cancelled" },
      "success",
    ]);
    expect((await service.act(id, "cancel")).body).toEqual(task);
  });
});
