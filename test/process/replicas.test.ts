import { once } from "node:events";
import { Webhook } from "standardwebhooks";
import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { attemptOf, callerAt } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { fleetOf } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { surroundings } from "../support/surroundings.ts";
import { deploy } from "../support/workflows.ts";

test("with two APIs and three workers racing, three rounds are announced as exactly failed, failed, completed", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const secret = `whsec_${Buffer.from("a secret for the receiver").toString("base64")}`;
  const around = await surroundings({
    policy: { notifications: { ops: { url: receiver.url, secret_env: "OPS_SECRET" } } },
    env: { OPS_SECRET: secret },
    behaviour: { playsRuns: false },
  });
  const { github } = around;
  const fleet = fleetOf(around);
  const members = await Promise.all(
    ["api", "api", "worker", "worker", "worker"].map((role) => fleet.add(role)),
  );
  const apis = members.slice(0, 2).map(({ url }) => callerAt(url));
  around.sendWebhooksTo(apis.map(({ url }) => url));
  github.webhooks.plan = () => [0, 0];

  const id = await apis[0].submit({
    notify: ["ops"],
    steps: ["a", "b", "c", "d"].map((name) => ({ name, ...deploy })),
  });
  for (const [round, conclusion] of ["failure", "failure", "success"].entries()) {
    if (round > 0) {
      const clicks = await Promise.all(apis.map((api) => api.act(id, "retry")));
      expect(clicks.map(({ status }) => status).sort()).toEqual([202, 409]);
    }
    await around.run(4 * round + 3);
    for (const run of github.runs) github.finish(run, conclusion);
    await Promise.all(apis.map((api) => api.ended(id)));
  }

  const deliveries = async () =>
    (await apis[1].events(id)).filter(({ type }) => type === "notification.delivered");
  await until("three deliveries", async () => (await deliveries()).length === 3);
  await until(
    "nothing more to be owed",
    async () => (await around.redis.zcard(`${around.prefix}:due`)) === 0,
  );
  const heard = receiver.received.map(({ body, headers }) => new Webhook(secret).verify(body, headers));
  expect(heard.map(({ type, data }) => `${data.round} ${type}`)).toEqual([
    "1 task.failed",
    "2 task.failed",
    "3 task.completed",
  ]);
  expect(github.runs).toHaveLength(12);
});

test("on SIGTERM the API tells its waiters to come back, and exits with 0", async () => {
  const around = await surroundings();
  const { child, url } = await fleetOf(around).add("api");
  const api = callerAt(url);
  const waiting = api.get(`/api/v1/tasks/${await api.submit(deploy)}?timeout=60`);
  await api.waitersReach(1);
  const exited = once(child, "exit");
  child.kill("SIGTERM");
  expect(await waiting).toMatchObject({
    status: 503,
    headers: { "retry-after": "1" },
    body: { code: "shutting_down" },
  });
  expect(await exited).toEqual([0, null]);
});

test("on SIGTERM the worker finishes a dispatch in flight, and exits with 0", async () => {
  const service = await startService({ workers: 0 });
  const { child } = await fleetOf(service).add("worker");
  const workersBecome = (count) =>
    until(`${count} workers`, async () => (await service.metric("runwait_workers")) === count);
  const held = service.holdNext("dispatch");
  const id = await service.submit(deploy);
  await Promise.all([held.arrival(), workersBecome(1)]);
  const exited = once(child, "exit");
  child.kill("SIGTERM");
  await workersBecome(0);
  held.release();
  expect(await exited).toEqual([0, null]);
  expect(attemptOf(await service.task(id)).matched_by).toBe("dispatch");
});
