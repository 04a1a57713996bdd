import { once } from "node:events";
import { startReceiver } from "#rig/receiver";
import { startPrimary, startReplicaOf } from "#rig/sentinel";
import { until } from "#rig/until";
import { Environment } from "#shared/config/environment";
import { configure, openRuntime } from "#shared/runtime";
import { attemptOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { runwait } from "../support/processes.ts";
import { bothReady, readiness, warningsIn } from "../support/redis.ts";
import { startService } from "../support/service.ts";
import { deploy, guarded } from "../support/workflows.ts";

const TASKS = "/api/v1/tasks";

async function setUp({ receiver = undefined, ...options } = {}) {
  const primary = stoppedAfterTest(await startPrimary());
  const replica = stoppedAfterTest(await startReplicaOf(primary));
  const service = await startService({
    env: { RUNWAIT_REDIS_URL: primary.url, RUNWAIT_REDIS_REPLICAS: "1", RUNWAIT_WORKER_PORT: "0" },
    policy: receiver && { notifications: { ops: { url: receiver.url, format: "slack", all_tasks: true } } },
    ...options,
  });
  await bothReady(service);
  return { service, primary, replica };
}

test("while the replica is away a request gets 503 and nothing is sent; its repeat makes one run", async () => {
  const { service, replica } = await setUp();
  const submit = (key) => service.post(TASKS, deploy, { "idempotency-key": key });
  replica.signal("SIGSTOP");
  const refused = await submit("first");
  expect([refused.status, refused.body.detail]).toEqual([503, expect.stringMatching(/counts 0 replica/)]);
  expect([(await submit("first")).status, (await submit("second")).status]).toEqual([503, 503]);

  // Reads go on, and what was refused once the trouble was known is not even stored.
  const { tasks } = (await service.get(TASKS)).body;
  expect(tasks.length).toBeLessThan(2);
  expect(await readiness(service)).toEqual(Array(2).fill(expect.stringMatching(/^503 .*WAIT/)));
  expect(warningsIn(service)).toEqual([expect.stringMatching(/RUNWAIT_REDIS_REPLICAS/)]);
  expect((await runwait(["doctor"], { env: service.variables }).ended).stdout).toMatch(
    /fail .*counts 0 replica/,
  );
  expect(service.callsTo("dispatch")).toEqual([]);

  replica.signal("SIGCONT");
  await bothReady(service);
  expect((await service.ended((await submit("first")).body.id)).status).toBe("success");
  expect(service.github.runs).toHaveLength(1);
});

test("a dispatch whose claim is not confirmed is not sent, and costs no search", async () => {
  const { service, replica } = await setUp();
  const preparing = service.holdNext("get-workflow");
  const id = await service.submit(deploy);
  await preparing.arrival();
  replica.signal("SIGSTOP");
  preparing.release();
  await service.taskWhen(id, ({ steps }) => /replicas/.test(steps[0].waiting_for));
  expect(service.callsTo("dispatch")).toEqual([]);
  replica.signal("SIGCONT");
  expect(attemptOf(await service.ended(id)).matched_by).toBe("dispatch");
  expect((await service.events(id)).map(({ type }) => type)).not.toContain("dispatch.unknown");
});

test("a notification waits for the replica, and so does the answer to a cancel or a retry", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const { service, replica } = await setUp({ receiver, behaviour: { playsRuns: false } });
  const id = await service.submit(deploy);
  const run = await service.run();
  replica.signal("SIGSTOP");
  service.github.finish(run, "failure");
  await service.ended(id);
  await until("the job to be put off", () =>
    service.logs.some(({ job, msg }) => job === "notify ops" && /WAIT/.test(msg)),
  );
  expect([(await service.act(id, "cancel")).status, (await service.act(id, "retry")).status]).toEqual([
    503, 503,
  ]);
  expect(receiver.received).toEqual([]);
  replica.signal("SIGCONT");
  await until("the notification", () => receiver.received.length === 1);
});

test("a write is not confirmed if its connection was replaced meanwhile, though the replicas answer", async () => {
  const primary = stoppedAfterTest(await startPrimary());
  stoppedAfterTest(await startReplicaOf(primary));
  const env = new Environment({
    RUNWAIT_REDIS_URL: primary.url,
    RUNWAIT_REDIS_REPLICAS: "1",
    RUNWAIT_LOG_LEVEL: "silent",
  });
  const { db, replicas, close } = await openRuntime(configure("api", env), 5000);
  stoppedAfterTest({ stop: close });
  const confirm = replicas.begin();
  db.redis.disconnect(true);
  await once(db.redis, "ready");
  await expect(confirm()).rejects.toThrow(/replaced/);
  await expect(replicas.begin()()).resolves.toBeUndefined();
});

test("a guard is not told yes until the replica has that", async () => {
  const { service, replica } = await setUp({ behaviour: { playsRuns: false } });
  await service.submit(guarded);
  const { id, inputs } = await service.run();
  const ask = async () => (await service.claim(inputs.runwait_id, { run_id: id })).status;
  replica.signal("SIGSTOP");
  expect([await ask(), await ask()]).toEqual([503, 503]);
  replica.signal("SIGCONT");
  await until("a yes", async () => (await ask()) === 204);
});

test("a report is not answered until the replica has it, and neither is its repeat", async () => {
  const { service, replica } = await setUp({ behaviour: { playsRuns: false } });
  const id = await service.submit(guarded);
  const run = await service.run();
  const report = async () =>
    (await service.report(run.inputs.runwait_id, { outputs: { image: "v2" } })).status;
  replica.signal("SIGSTOP");
  expect([await report(), await report()]).toEqual([503, 503]);

  replica.signal("SIGCONT");
  await until("a 204", async () => (await report()) === 204);
  service.github.finish(run, "success");
  expect((await service.ended(id)).outputs).toEqual({ image: "v2" });
});
