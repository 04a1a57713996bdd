import { execFileSync } from "node:child_process";
import { DURABLE } from "#cli/serve/redis-process";
import { freePort, startRedis } from "#rig/redis";
import { startSentinelGroup } from "#rig/sentinel";
import { until } from "#rig/until";
import { scratchFile, stoppedAfterTest } from "../support/clean-up.ts";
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
  const [pem, port] = [scratchFile("", "redis.pem"), await freePort()];
  const request = [
    "req",
    "-x509",
    "-newkey",
    "rsa:2048",
    "-nodes",
    "-subj",
    "/CN=redis",
    "-keyout",
    pem,
    "-out",
    pem,
  ];
  execFileSync("openssl", request, { stdio: "ignore" });
  const files = ["--tls-cert-file", pem, "--tls-key-file", pem];
  stoppedAfterTest(
    await startRedis(() => ["--tls-port", String(port), "--tls-auth-clients", "no", ...files]),
  );
  const url = `rediss://127.0.0.1:${port}`;
  const service = await startService({ env: { RUNWAIT_REDIS_URL: `${url}?ssl_cert_reqs=none` } });
  expect((await service.runToEnd(deploy)).status).toBe("success");
  expect((await (await service.addApi({ RUNWAIT_REDIS_URL: url })).get("/readyz")).status).toBe(503);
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
