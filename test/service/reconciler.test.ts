import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

const byHand = { behaviour: { playsRuns: false } };

test("a run that never ends times out at the step's deadline, and is left alone", async () => {
  const service = await startService(byHand);
  const task = await service.runToEnd({ ...deploy, timeout_seconds: 1 });
  expect(task).toMatchObject({ status: "failed", state: "timed_out", error_code: "step_timed_out" });
  expect(task.github_run_url).not.toBeNull();
  expect(service.callsTo("cancel")).toEqual([]);

  await service.act(task.id, "cancel");
  expect((await service.eventWhen(task.id, "stray.ended")).message).toContain("cancelled");
});

test("a run that ended while nobody looked has not timed out", async () => {
  const service = await startService({ env: NO_POLLING });
  expect((await service.runToEnd({ ...deploy, timeout_seconds: 2 })).status).toBe("success");
});

test("a deleted run fails the task, but a new run's 404 does not", async () => {
  const service = await startService({
    behaviour: { playsRuns: false, readLagMs: 3_600_000 },
    env: { RUNWAIT_SETTLE_TIME: "3" },
  });
  const id = await service.submit(deploy);
  await service.moreCalls("get-run", 2);
  const run = Object.assign(await service.run(), { readableAt: 0 });
  await service.taskWhen(id, (task) => attemptOf(task).status === "queued");
  run.deleted = true;
  expect((await service.ended(id)).error_code).toBe("run_deleted");
});

test("a 404 from a repository that we can no longer read is not a deletion", async () => {
  const service = await startService({ ...byHand, env: { RUNWAIT_SETTLE_TIME: "0.01" } });
  const id = await service.submit(deploy);
  await service.taskWhen(id, (task) => task.github_run_id);
  const repository = service.github.repository("acme/app");
  service.github.repositories.clear();
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes("cannot see"));
  service.github.repositories.set("acme/app", repository);
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for === "a runner");
  service.github.finish(await service.run());
  expect((await service.ended(id)).status).toBe("success");
});

test("with every BullMQ key deleted, queued, searching and running tasks all still finish", async () => {
  const service = await startService(byHand);
  const running = await service.submit(deploy);
  await service.taskWhen(running, (task) => task.github_run_id);
  service.fault({ on: "dispatch", status: 500, takesEffect: true });
  const searching = await service.submit(deploy);
  await service.eventWhen(searching, "dispatch.unknown");
  await service.call("put", "/admin/queues/api/queues/dispatch/pause");
  const queued = await service.submit(deploy);
  await until("the job to be queued", async () => (await service.keys("bull:dispatch:de:*")).length > 0);

  await service.redis.eval(
    "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end",
    0,
    `${service.prefix}:bull:*`,
  );
  for (const index of [0, 1, 2]) service.github.finish(await service.run(index));
  for (const id of [running, searching, queued]) expect((await service.ended(id)).status).toBe("success");
  expect(service.github.runs).toHaveLength(3);
});

test("the sweep runs once an interval however many workers there are, and comes back if its job is deleted", async () => {
  const service = await startService({ workers: 3 });
  await service.moreSweeps(2);
  const [since, count] = [Date.now(), () => service.logs.filter(({ job }) => job === "sweep").length];
  const before = count();
  await service.moreSweeps(6);
  expect(count() - before).toBeLessThanOrEqual((Date.now() - since) / 300 + 2);

  await service.redis.del(
    `${service.prefix}:bull:reconcile:delayed`,
    ...(await service.keys("bull:reconcile:repeat:sweep:*")),
  );
  await service.moreSweeps(3);
});

test("sync reads the run, adds no attempt, and changes nothing when nothing is new", async () => {
  const service = await startService({ ...byHand, env: NO_POLLING });
  const id = await service.submit(deploy);
  await service.taskWhen(id, (task) => task.github_run_id);
  const first = await service.act(id, "sync");
  expect(await service.act(id, "sync")).toMatchObject({ status: 200, body: first.body });

  service.github.finish(await service.run());
  expect(await service.act(id, "sync")).toMatchObject({
    status: 200,
    body: { status: "success", steps: [{ attempts: [{ number: 1 }] }] },
  });
  expect((await service.events(id)).map(({ id, type, by }) => [id, type, by])).toEqual([
    [1, "task.requested", "admin"],
    [2, "attempt.queued", "admin"],
    [3, "dispatch.sending", "worker"],
    [4, "dispatch.accepted", "worker"],
    [5, "run.found", "worker"],
    [6, "run.status", "sync"],
    [7, "attempt.succeeded", "sync"],
    [8, "task.finished", "sync"],
  ]);
});

test("sync answers 202 when no worker does it in time", async () => {
  const service = await startService({ workers: 0, env: { RUNWAIT_MAX_TIMEOUT: "0.2" } });
  expect(await service.act(await service.submit(deploy), "sync")).toMatchObject({
    status: 202,
    body: { status: "pending" },
  });
});

test("a repair finds a run that was listed too late, and recovers a missing run id", async () => {
  const service = await startService({
    env: NO_POLLING,
    behaviour: { runDetails: "ignored", listingLagMs: 3_600_000 },
  });
  const id = await service.submit(deploy);
  await service.moreCalls("list-runs", 1);
  const run = await service.run();
  await until("the run to end", () => run.conclusion);
  run.listedAt = 0;
  expect((await service.act(id, "sync?repair=1")).body.status).toBe("success");
});

test("one 404 is no deletion, of a followed run or of one that a retry waits for", async () => {
  const service = await startService({ ...byHand, env: { RUNWAIT_SETTLE_TIME: "0.01" } });
  const id = await service.submit(deploy);
  const strayMiss = async () => {
    service.fault({ on: "get-run", status: 404 });
    await service.moreCalls("get-run", 4);
  };
  await service.taskWhen(id, (task) => attemptOf(task).status === "queued");
  await strayMiss();
  expect((await service.task(id)).steps[0].waiting_for).toBe("a runner");
  await service.report((await service.run()).inputs.runwait_id, { status: "failed" });
  await strayMiss();
  expect((await service.act(id, "retry")).body.code).toBe("run_unaccounted_for");
});

test("one bad reply to the last look does not time out a run that ended in time", async () => {
  const service = await startService({ env: NO_POLLING });
  service.fault({ on: "get-run", status: 502 });
  expect((await service.runToEnd({ ...deploy, timeout_seconds: 1 })).status).toBe("success");
});

test("a conclusion that stands for the settle time ends a run that stays in progress", async () => {
  const service = await startService({ ...byHand, env: { RUNWAIT_SETTLE_TIME: "2" } });
  const id = await service.submit(deploy);
  service.github.strand(await service.run(), "success");
  await service.taskWhen(
    id,
    ({ steps }) => steps[0].waiting_for === "GitHub to confirm the conclusion success",
  );
  expect(await service.ended(id)).toMatchObject({
    status: "success",
    warnings: [expect.stringContaining("in_progress")],
  });
});
