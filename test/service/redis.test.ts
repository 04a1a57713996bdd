import { DURABLE } from "#cli/serve/redis-process";
import { freePort } from "#rig/ports";
import { startRedis } from "#rig/redis";
import { startRelay } from "#rig/relay";
import { startSentinelGroup } from "#rig/sentinel";
import { until } from "#rig/until";
import { certificateFor } from "../support/certificates.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { runwait } from "../support/processes.ts";
import { bothReady, ownRedis, warningsIn } from "../support/redis.ts";
import { startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

test.each(["killed", "frozen"])(
  "while Redis is %s requests get 503, and afterwards all recovers by itself",
  async (how) => {
    const redis = stoppedAfterTest(await startRedis());
    const service = await startService({
      env: { RUNWAIT_REDIS_URL: redis.url },
      behaviour: { playsRuns: false },
    });
    const gate = service.holdNext("dispatch");
    const id = await service.submit(deploy);
    await gate.arrival();

    await (how === "killed" ? redis.kill() : redis.signal("SIGSTOP"));
    gate.release();
    const replies = await Promise.all([
      service.get(`/api/v1/tasks/${id}`),
      service.get("/readyz"),
      service.get("/metrics"),
      service.get("/healthz"),
    ]);
    expect(replies.map(({ status }) => status)).toEqual([503, 503, 503, 200]);
    service.github.finish(await service.run());

    await (how === "killed" ? redis.start() : redis.signal("SIGCONT"));
    await until("readiness", async () => (await service.get("/readyz")).status === 200);
    expect(await service.ended(id)).toMatchObject({
      status: "success",
      steps: [{ attempts: [{ matched_by: "dispatch" }] }],
    });
    expect(service.github.runs).toHaveLength(1);
  },
);

test("an API and a worker that start without Redis serve once it is there", async () => {
  const redis = stoppedAfterTest(await startRedis());
  await redis.kill();
  const service = await startService({ env: { RUNWAIT_REDIS_URL: redis.url, RUNWAIT_WORKER_PORT: "0" } });
  const workerReadiness = async () => (await fetch(`${service.workers[0].healthUrl}/readyz`)).status;
  expect([(await service.post("/api/v1/tasks", deploy)).status, await workerReadiness()]).toEqual([503, 503]);
  await redis.start();
  await until(
    "readiness",
    async () => (await service.get("/readyz")).status === 200 && (await workerReadiness()) === 200,
  );
  expect((await service.runToEnd(deploy)).status).toBe("success");
});

test.each([
  [
    ["--maxmemory-policy", "allkeys-lru"],
    [/may evict/, /no append-only file/],
  ],
  [["--appendonly", "yes"], [/appendfsync is everysec/]],
  [DURABLE, []],
])("start-up warns of a Redis that could lose tasks: %j", async (args, expected) => {
  const redis = stoppedAfterTest(await startRedis(() => args));
  const service = await startService({ workers: 0, env: { RUNWAIT_REDIS_URL: redis.url } });
  await service.submit(deploy);
  expect(service.logs.filter(({ level }) => level === "warn").map(({ msg }) => msg)).toEqual(
    expected.map((text) => expect.stringMatching(text)),
  );
});

test("over TLS Redis's certificate is checked, unless the URL says not to", async () => {
  const [pem, port] = [certificateFor(), await freePort()];
  const files = ["--tls-cert-file", pem, "--tls-key-file", pem];
  stoppedAfterTest(
    await startRedis(() => ["--tls-port", String(port), "--tls-auth-clients", "no", ...files]),
  );
  const url = `rediss://127.0.0.1:${port}`;
  const service = await startService({ env: { RUNWAIT_REDIS_URL: `${url}?ssl_cert_reqs=none` } });
  expect((await service.runToEnd(deploy)).status).toBe("success");
  expect((await (await service.addApi({ RUNWAIT_REDIS_URL: url })).get("/readyz")).status).toBe(503);
  expect(warningsIn(service)).toContainEqual(
    expect.stringMatching(/self.signed certificate.*NODE_EXTRA_CA_CERTS/),
  );

  const doctor = (env) =>
    runwait(["doctor"], { env: { ...service.variables, RUNWAIT_REDIS_URL: url, ...env } }).ended;
  expect((await doctor()).stdout).toMatch(/fail +Redis's certificate is not accepted/);
  expect((await doctor({ NODE_EXTRA_CA_CERTS: pem })).code).toBe(0);
});

test("behind Sentinel, a waiter and its task outlive a failover", async () => {
  const group = stoppedAfterTest(await startSentinelGroup());
  const service = await startService({
    env: { RUNWAIT_REDIS_URL: group.url },
    behaviour: { playsRuns: false },
  });
  const id = await service.submit(deploy);
  await service.taskWhen(id, (task) => task.github_run_id);
  const waiting = service.ended(id);
  await service.waitersReach(1);
  await group.primary.client.set("barrier", 1);
  await group.primary.client.wait(1, 0);
  await group.failOver();
  service.github.finish(await service.run());
  expect((await waiting).status).toBe("success");
  expect(service.github.runs).toHaveLength(1);
});

async function behindRelay(options = {}) {
  const relay = stoppedAfterTest(await startRelay((await ownRedis()).port));
  const env = { RUNWAIT_REDIS_URL: `redis://127.0.0.1:${relay.port}`, RUNWAIT_WORKER_PORT: "0" };
  const service = await startService({ env, behaviour: { playsRuns: false }, ...options });
  return { relay, service };
}

test("when every open connection goes mute, each is replaced, and a waiter is still woken", async () => {
  const { relay, service } = await behindRelay();
  const id = await service.submit(deploy);
  await service.taskWhen(id, (task) => task.github_run_id);
  const waiting = service.get(`/api/v1/tasks/${id}?timeout=280`);
  await service.waitersReach(1);

  relay.mute();
  expect(relay.stillMute()).toBe(9);
  service.github.finish(await service.run());
  expect((await waiting).body.status).toBe("success");
  await until("every mute connection to be given up", () => relay.stillMute() === 0);
  await bothReady(service);
  service.github.behaviour.playsRuns = true;
  expect((await service.runToEnd(deploy)).status).toBe("success");
  expect(warningsIn(service, "worker")[0]).toMatch(/Redis does not answer \(.*time/);
});

test.each([
  ["the task", "hgetall"],
  ["its values", "hmget"],
])("a waiter whose connection closes as it reads %s goes on, and reads again", async (_, command) => {
  const { relay, service } = await behindRelay({ workers: 0 });
  const other = await service.addApi({ RUNWAIT_REDIS_URL: `redis://127.0.0.1:${relay.upstream}` });
  const id = await service.submit({ ...deploy, inputs: { note: "long".repeat(100) } });
  const waiting = service.ended(id);
  await service.waitersReach(1);
  relay.cutAt(command);
  await other.act(id, "cancel");
  expect([(await waiting).state, relay.hasCut()]).toEqual(["cancelled", true]);
});

test("a frozen Sentinel is passed over for the next, and named", async () => {
  const group = stoppedAfterTest(await startSentinelGroup());
  const frozen = await ownRedis();
  frozen.signal("SIGSTOP");
  const RUNWAIT_REDIS_URL = group.url.replace("//", `//127.0.0.1:${frozen.port},`);
  const service = await startService({ env: { RUNWAIT_REDIS_URL, RUNWAIT_WORKER_PORT: "0" } });
  await bothReady(service);
  expect((await service.runToEnd(deploy)).status).toBe("success");
  expect(warningsIn(service)).toContainEqual(expect.stringMatching(`Sentinel.*:${frozen.port}`));
  expect((await runwait(["doctor"], { env: service.variables }).ended).code).toBe(0);
});
