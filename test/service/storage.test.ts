import { startRedis } from "#rig/redis";
import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, plain, stepsOf } from "../support/workflows.ts";

const byHand = { playsRuns: false };
const foreseenError = /is damaged|is in format 4/;
const DAMAGE = {
  "cut short": (redis, key) => redis.hset(key, "json", '{"format":2,"id":'),
  "without one of its steps": (redis, key) => redis.hdel(key, "step:0"),
  "with a part of the wrong shape": (redis, key) => redis.hset(key, "attempt:0:0", "{}"),
  "under a key of another type": (redis, key) => redis.set(key, "x"),
  "in a later format": (redis, key) => redis.hset(key, "json", '{"format":4}'),
};

test("a fact writes what it changes: a small report writes little, and reads no other step's results", async () => {
  const redis = stoppedAfterTest(await startRedis());
  const service = await startService({
    behaviour: byHand,
    env: { RUNWAIT_REDIS_URL: redis.url, ...NO_POLLING },
  });
  const id = await service.submit({ steps: stepsOf(30) });
  const { steps } = await service.taskWhen(id, ({ steps }) =>
    steps.every(({ attempts }) => attempts[0].run_id),
  );
  await service.workers[0].stop();
  const attemptIds = steps.map(({ attempts }) => attempts[0].runwait_id);
  const large = (position) => ({ [`of_${position}`]: "x".repeat(200_000) });
  await Promise.all(
    attemptIds.map((attemptId, position) => service.report(attemptId, { outputs: large(position) })),
  );
  expect(Object.keys((await service.task(id)).outputs)).toHaveLength(30);

  const traffic = async () =>
    (await redis.client.info("stats")).match(/(?<=total_net_(in|out)put_bytes:)\d+/g).map(Number);
  const [writtenBefore, readBefore] = await traffic();
  expect((await service.report(attemptIds[0], { status: "deploying" })).status).toBe(204);
  const [written, read] = await traffic();
  expect([written - writtenBefore < 5000, read - readBefore < 300_000]).toEqual([true, true]);

  // A value that is replaced is not kept beside its successor.
  await service.report(attemptIds[0], { outputs: { more: 1 } });
  expect(await redis.client.hlen(`${service.prefix}:values:${id}`)).toBe(30);
  expect((await service.task(id)).steps[0].outputs).toEqual({ ...large(0), more: 1 });
});

test.each(Object.keys(DAMAGE))("a task that is %s suffers alone, and is logged", async (how) => {
  const service = await startService({ behaviour: byHand, foreseenError });
  const ids = [];
  for (let count = 0; count < 4; count += 1) {
    ids.push(await service.submit(deploy));
    await service.taskWhen(ids[count], (task) => attemptOf(task).status === "queued");
  }
  const [damaged, ...others] = ids;
  await DAMAGE[how](service.redis, `${service.prefix}:task:${damaged}`);

  for (const view of ["full", "summary"])
    expect((await service.get(`/api/v1/tasks?view=${view}`)).body.tasks).toHaveLength(3);
  for (const run of service.github.runs) service.github.finish(run);
  for (const id of others) expect((await service.ended(id)).status).toBe("success");
  expect(service.logs.some(({ level, task_id }) => level === "error" && task_id === damaged)).toBe(true);
  expect((await service.get(`/api/v1/tasks/${damaged}`)).body).toMatchObject({
    status: 500,
    code: "task_unreadable",
  });

  const removal = await service.call("delete", `/api/v1/tasks/${damaged}`);
  expect([removal.status, await service.metric("runwait_tasks_pending")]).toEqual(
    how === "in a later format" ? [500, 1] : [204, 0],
  );
});

test("a task whose bulky value is lost is left out of full lists only", async () => {
  const service = await startService({ workers: 0, foreseenError });
  const [id] = [
    await service.submit({ ...deploy, inputs: { note: "n".repeat(1000) } }),
    await service.submit(deploy),
  ];
  await service.redis.del(`${service.prefix}:values:${id}`);
  const count = async (view) => (await service.get(`/api/v1/tasks?view=${view}`)).body.tasks.length;
  expect([await count("full"), await count("summary")]).toEqual([1, 2]);
  await service.addWorker();
  await service.taskWhen(
    (await service.get("/api/v1/tasks")).body.tasks[0].id,
    ({ status }) => status === "success",
  );
  expect(service.callsTo("dispatch")).toHaveLength(1);
});

test.each([
  [
    "lacks a field",
    async (redis, key) =>
      redis.hset(
        key,
        "json",
        JSON.stringify({ ...JSON.parse(await redis.hget(key, "json")), requester: undefined }),
      ),
  ],
  ["has lost its events", (redis, key) => redis.set(key.replace(":task:", ":events:"), "x")],
])("a task that %s gives up its turn too, and can be deleted", async (_, damage) => {
  const behaviour = { runDetails: "ignored", listingLagMs: 3_600_000, ...byHand };
  const service = await startService({
    behaviour,
    foreseenError: /undefined|WRONGTYPE/,
    env: { RUNWAIT_SETTLE_TIME: "120" },
  });
  const first = await service.submit(plain);
  await service.taskWhen(first, ({ state }) => state === "dispatched");
  await damage(service.redis, `${service.prefix}:task:${first}`);
  await service.submit(plain);
  await service.run(1);
  expect((await service.call("delete", `/api/v1/tasks/${first}`)).status).toBe(204);
});

test("a damaged task gives up its turn, and the run that it may have started goes to nobody else", async () => {
  const service = await startService({
    behaviour: { runDetails: "ignored", listingLagMs: 3_600_000, ...byHand },
    foreseenError,
  });
  const first = await service.submit(plain);
  await service.taskWhen(first, ({ state }) => state === "dispatched");
  const second = await service.submit(plain);
  await service.taskWhen(second, ({ steps }) => steps[0].waiting_for.includes("an earlier dispatch"));
  await DAMAGE["cut short"](service.redis, `${service.prefix}:task:${first}`);

  await until("the second dispatch", () => service.github.runs.length === 2);
  service.github.runs[0].listedAt = 0;
  const task = await service.taskWhen(second, ({ steps }) =>
    steps[0].waiting_for.includes("tell our run from others"),
  );
  expect(task.github_run_id).toBeNull();
});
