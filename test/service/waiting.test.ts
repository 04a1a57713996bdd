import { startRedis } from "#rig/redis";
import { until } from "#rig/until";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };

async function serviceWithRunningTask(options = {}) {
  const service = await startService({ behaviour: { playsRuns: false }, ...options });
  const id = await service.submit(deploy);
  await service.taskWhen(id, (task) => task.github_run_id);
  return { service, id, path: `/api/v1/tasks/${id}`, run: await service.run() };
}

test("a wait that ends before the run is never a success, and has the run's link", async () => {
  const { service, path, run } = await serviceWithRunningTask();
  const pending = { status: "pending", github_run_url: expect.stringContaining(String(run.id)) };

  const timedOut = await service.get(`${path}?timeout=0.2`);
  expect(timedOut.status).toBe(408);
  expect(timedOut.body).toMatchObject({ detail: "Task still pending after 0.2s", task: pending });

  const preferred = await service.get(path, { prefer: "respond-async, wait=1" });
  expect(preferred).toMatchObject({
    status: 200,
    body: pending,
    headers: { "preference-applied": "wait=1" },
  });
  for (const plain of [path, `${path}?timeout=0`])
    expect(await service.get(plain)).toMatchObject({ status: 200, body: pending });
});

test("a wait above the maximum waits the maximum, and a GET that names none waits the default", async () => {
  const { service, path } = await serviceWithRunningTask({
    env: { RUNWAIT_ROUTER_TIMEOUT: "5.3", RUNWAIT_DEFAULT_TIMEOUT: "0.1" },
  });
  expect((await service.get(`${path}?timeout=99999`)).body.detail).toBe("Task still pending after 0.3s");
  expect((await service.get(path)).body.detail).toBe("Task still pending after 0.1s");
});

test("100 waiters on two replicas are all woken, and cost no call to GitHub", async () => {
  const { service, id, run } = await serviceWithRunningTask({ env: NO_POLLING, webhooks: true });
  const other = await service.addApi();
  const callsBefore = service.github.traffic.calls.length;
  const waits = Array.from({ length: 100 }, (_, n) => (n % 2 ? service : other).ended(id));
  await Promise.all([service.waitersReach(50), other.waitersReach(50)]);
  service.github.finish(run);
  expect((await Promise.all(waits)).map(({ status }) => status)).toEqual(waits.map(() => "success"));
  expect(service.github.traffic.calls).toHaveLength(callsBefore);
});

test("after_version returns on the next change", async () => {
  const { service, id, path, run } = await serviceWithRunningTask({ env: NO_POLLING, webhooks: true });
  const { version } = await service.taskWhen(id, (task) => task.steps[0].attempts[0].status === "queued");
  const waiting = service.get(`${path}?timeout=60&after_version=${version}`);
  await service.waitersReach(1);
  service.github.setStatus(run, "in_progress");
  expect(await waiting).toMatchObject({ status: 200, body: { state: "running", version: version + 1 } });
});

test("a caller that hangs up leaves no waiter behind, and cancels nothing", async () => {
  const { service, id, path, run } = await serviceWithRunningTask();
  const hangUp = new AbortController();
  const waits = Array.from({ length: 5 }, () =>
    fetch(`${service.url}${path}?timeout=200`, { headers, signal: hangUp.signal }),
  );
  await service.waitersReach(5);
  hangUp.abort();
  await Promise.allSettled(waits);
  await service.waitersReach(0);
  service.github.finish(run);
  expect((await service.ended(id)).status).toBe("success");
  expect(service.callsTo("cancel")).toEqual([]);
});

test("one waiter too many is refused at once, and the others are not harmed", async () => {
  const { service, id, path, run } = await serviceWithRunningTask({ env: { RUNWAIT_MAX_WAITERS: "1" } });
  const waiting = service.ended(id);
  await service.waitersReach(1);
  expect(await service.get(`${path}?timeout=60`)).toMatchObject({
    status: 503,
    body: { code: "too_many_waiters" },
    headers: { "retry-after": "5" },
  });
  service.github.finish(run);
  expect((await waiting).status).toBe("success");
});

test("idle waiters send Redis nothing, and one that missed its notice reads again after the reconnect", async () => {
  const redis = stoppedAfterTest(await startRedis());
  const service = await startService({ workers: 0, env: { RUNWAIT_REDIS_URL: redis.url } });
  const id = await service.submit(deploy);
  const waiting = service.ended(id);
  await service.waitersReach(1);

  await redis.client.ping();
  const monitor = await redis.client.monitor();
  stoppedAfterTest({ stop: () => monitor.disconnect() });
  const commands = [];
  monitor.on("monitor", (_, [command]) => commands.push(command));
  await redis.client.echo("start");
  // One second in which a polling API would have shown itself.
  await redis.client.blpop("nothing", 1);
  await redis.client.echo("end");
  await until("the monitor to catch up", () => commands.filter((command) => command === "echo").length === 2);
  expect(commands).toEqual(["echo", "blpop", "echo"]);

  // Finish the task behind the store's back, so that no notice is published.
  const key = `${service.prefix}:task:${id}`;
  const task = JSON.parse(await redis.client.hget(key, "json"));
  await redis.client.hset(key, "json", JSON.stringify({ ...task, finishedAt: Date.now() }));
  await redis.client.call("CLIENT", "KILL", "TYPE", "pubsub");
  expect((await waiting).finished_at).not.toBeNull();
  expect(await service.metric("runwait_waiters")).toBe(0);
});

test.each([
  ["30", 95],
  ["620", 650],
])(
  "behind a router with a timeout of %s s, idle connections are kept for %i s",
  async (RUNWAIT_ROUTER_TIMEOUT, seconds) => {
    const { url } = await startService({ workers: 0, env: { RUNWAIT_ROUTER_TIMEOUT } });
    expect((await fetch(`${url}/healthz`)).headers.get("keep-alive")).toBe(`timeout=${seconds}`);
  },
);
