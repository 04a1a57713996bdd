import { until } from "#rig/until";
import { startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";

const BOARD = "/admin/queues/api/queues";

const failedSteps = async (service) =>
  (await service.jobs("reconcile", "failed")).filter(({ name }) => name.startsWith("failed step"));

test("each failed step is under Failed once, with its cause and its task", async () => {
  const service = await startService();
  const steps = [
    { name: "fine", ...deploy },
    { name: "broken", ...failing },
    { name: "refused", ...deploy, ref: "nope" },
    { name: "skipped", ...deploy, needs: ["broken"] },
  ];
  const { id } = await service.runToEnd({ steps });
  await until("two failed steps", async () => (await failedSteps(service)).length === 2);
  await service.act(id, "retry", { steps: ["broken"] });
  await until("a third", async () => (await failedSteps(service)).length === 3);

  const failed = (step, cause, round) =>
    expect.objectContaining({
      name: `failed step acme/app deploy.yml (${step})`,
      failedReason: expect.stringMatching(`^${cause}.*\nStep "${step}" of task ${id}, round ${round}`),
      externalUrl: { displayText: `Task ${id}`, href: `/#/tasks/${id}` },
    });
  const brokeAt = 'run_failed: The run ended with failure in job "deploy" at step "Roll out"';
  expect(await failedSteps(service)).toEqual(
    expect.arrayContaining([
      failed("broken", brokeAt, 1),
      failed("refused", "ref_not_found: ", 1),
      failed("broken", brokeAt, 2),
    ]),
  );
});

test("a timeout is under Failed, and a cancel that was asked for is not", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const cancelled = await service.submit(deploy);
  await service.act(cancelled, "cancel");
  await service.ended(cancelled);
  await service.runToEnd({ ...deploy, timeout_seconds: 1 });
  await until("a failed step", async () => (await failedSteps(service)).length > 0);
  expect(await failedSteps(service)).toMatchObject([{ data: { code: "step_timed_out" } }]);
});

test("a job that waits for a worker is under Waiting, and one that is put off says why in its title", async () => {
  const service = await startService({ workers: 0, policy: { targets: { app: deploy } } });
  await service.post("/api/v1/targets/app/pause", { reason: "Incident" });
  const id = await service.submit({ target: "app" });
  const waiting = await until("a waiting job", async () => (await service.jobs("dispatch", "waiting"))[0]);
  expect(waiting).toMatchObject({
    name: "dispatch acme/app deploy.yml (main): Waiting for a worker.",
    externalUrl: { displayText: `Task ${id}` },
  });
  expect((await service.get(BOARD)).body.queues[0]).toMatchObject({
    name: "dispatch",
    counts: { waiting: 1 },
  });

  await service.addWorker();
  const delayed = await until("a delayed job", async () => (await service.jobs("dispatch", "delayed"))[0]);
  expect(delayed.name).toMatch(/\(main\): Waiting for target app to be resumed \(Incident\)/);
});

test("a queue that is paused is named by the 202, the task, the lists and the status, until it is resumed", async () => {
  const service = await startService({ policy: { targets: { app: deploy } } });
  await service.runToEnd(deploy);
  await service.call("put", `${BOARD}/dispatch/pause`);
  const { id, warnings } = (await service.post("/api/v1/tasks", { target: "app" })).body;
  expect(warnings).toEqual([expect.stringMatching(/^The dispatch queue is paused.*Bull Board/)]);

  const held = { waiting_for: "the paused dispatch queue to be resumed on Bull Board" };
  expect(await service.task(id)).toMatchObject({ warnings, steps: [held] });
  expect((await service.get("/api/v1/tasks?view=summary")).body.tasks[0].steps).toMatchObject([held]);
  expect((await service.target("app")).waiting).toMatchObject([held]);
  expect((await service.get("/api/v1/status")).body.warnings).toEqual(warnings);
  const job = await until("its job", async () => (await service.jobs("dispatch", "waiting"))[0]);
  expect(job.name).toMatch(/Waiting for this queue to be resumed/);

  await service.call("put", `${BOARD}/dispatch/resume`);
  expect(await service.ended(id)).toMatchObject({ status: "success", warnings: [] });
});

test("a paused queue that a task does not need is not in its warnings", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  for (const queue of ["integrations", "notify", "reconcile"])
    await service.call("put", `${BOARD}/${queue}/pause`);
  const task = await service.taskWhen(await service.submit(deploy), ({ github_run_id }) => github_run_id);
  expect(task.warnings).toEqual([expect.stringMatching(/^The reconcile queue is paused/)]);
});

test("asking for a sync again and again, with no worker up, queues one job", async () => {
  const service = await startService({ workers: 0, env: { RUNWAIT_MAX_TIMEOUT: "0.05" } });
  const id = await service.submit(deploy);
  for (let count = 0; count < 5; count += 1) expect((await service.act(id, "sync")).status).toBe(202);
  expect((await service.jobs("reconcile", "waiting")).map(({ data }) => data.kind)).toEqual(["sync"]);
});
