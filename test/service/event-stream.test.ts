import { get } from "node:http";
import { until } from "#rig/until";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

async function openStream(api, id, extraHeaders = {}, paused = false) {
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, accept: "text/event-stream", ...extraHeaders };
  const response = await new Promise((resolve) =>
    get(`${api.url}/api/v1/tasks/${id}/events`, { headers, agent: false }, resolve),
  );
  const chunks = [];
  const resume = () => response.setEncoding("utf8").on("data", (chunk) => chunks.push(chunk));
  if (!paused) resume();
  const text = () => chunks.join("");
  const events = () => [...text().matchAll(/^data: ?(.*)\n/gm)].map(([, json]) => JSON.parse(json));
  return stoppedAfterTest({ response, resume, text, events, stop: () => response.destroy() });
}

test("any replica streams a task's events live, with heartbeats, and a reader can resume", async () => {
  const service = await startService({ webhooks: true, env: NO_POLLING, behaviour: { playsRuns: false } });
  const replica = await service.addApi({ RUNWAIT_MAX_TIMEOUT: "0.1" });
  const id = await service.submit(deploy);
  const stream = await openStream(replica, id);
  expect(stream.response.headers["content-type"]).toContain("text/event-stream");
  await until("a heartbeat", () => /^:/m.test(stream.text()));

  service.github.webhooks.plan = () => [0, 0, 5];
  service.github.finish(await service.run());
  await until("the last event", () => stream.events().some(({ type }) => type === "task.finished"));
  await until("the repeats", () => service.logs.filter(({ event }) => event === "workflow_run").length >= 4);
  const all = await service.events(id);
  expect(stream.events()).toEqual(all);
  expect(all.filter(({ type }) => type === "attempt.succeeded")).toHaveLength(1);

  const resumed = await openStream(service, id, { "last-event-id": "3" });
  await until("the rest", () => resumed.events().length === all.length - 3);
  expect(resumed.events()).toEqual(all.slice(3));
});

test("a slow reader is sent only what its socket takes, and misses nothing", async () => {
  const service = await startService({ workers: 0 });
  const id = await service.submit(deploy);
  // 40 MB, far more than the sockets between the two can hold.
  const key = `${service.prefix}:events:${id}`;
  const filler = (_, index) => JSON.stringify({ id: index + 3, message: "x".repeat(10_000) });
  await service.redis.rpush(key, ...Array.from({ length: 4000 }, filler));

  const monitor = await service.redis.monitor();
  stoppedAfterTest({ stop: () => monitor.disconnect() });
  let reads = 0;
  monitor.on("monitor", (_, [command, name]) => (reads += Number(command === "lrange" && name === key)));
  const slow = await openStream(service, id, {}, true);
  const quick = await openStream(service, id);
  await until("the quick reader to have all", () => quick.text().includes('"id":4002'));
  expect(reads).toBeLessThan(41 + 20);

  monitor.disconnect();
  slow.resume();
  await until("the slow reader to have all", () => slow.text().includes('"id":4002'));
  expect(slow.events().map((event) => event.id)).toEqual(
    Array.from({ length: 4002 }, (_, index) => index + 1),
  );
});

test("one stream too many is refused, and a reader that leaves frees its place", async () => {
  const service = await startService({ workers: 0, env: { RUNWAIT_MAX_STREAMS: "1" } });
  const id = await service.submit(deploy);
  const first = await openStream(service, id);
  expect((await openStream(service, id)).response.statusCode).toBe(503);
  first.stop();
  await until("the place to be free", async () => (await service.metric("runwait_streams")) === 0);
  expect((await openStream(service, id)).response.statusCode).toBe(200);
});

test.each([
  ["a sound task", () => undefined],
  ["a damaged task", (service, id) => service.redis.hdel(`${service.prefix}:task:${id}`, "step:0")],
])("deleting %s ends its streams on every replica, and frees their slots", async (_, damage) => {
  const service = await startService();
  const replica = await service.addApi();
  const { id } = await service.runToEnd(deploy);
  const streams = [await openStream(service, id), await openStream(replica, id)];
  await until("the events", () => streams.every(({ text }) => text().includes("task.finished")));

  await damage(service, id);
  expect((await service.call("delete", `/api/v1/tasks/${id}`)).status).toBe(204);
  await until("the streams to end", () => streams.every(({ response }) => response.complete));
  expect([await service.metric("runwait_streams"), await replica.metric("runwait_streams")]).toEqual([0, 0]);
});
