import { once } from "node:events";
import { get } from "node:http";
import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { ADMIN_TOKEN, callerAt } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { fleetOf } from "../support/processes.ts";
import { ownRedis } from "../support/redis.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, stepsOf } from "../support/workflows.ts";

const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };

/** A pending task whose steps have each reported 250 KB. */
async function largeTask(service, steps, output = "x".repeat(250_000), fields = {}) {
  const id = await service.submit({ steps: stepsOf(steps), ...fields });
  const isOurs = ({ inputs }) => inputs.runwait_id.includes(id);
  await until("its runs", () => service.github.runs.filter(isOurs).length === steps);
  for (const { inputs } of service.github.runs.filter(isOurs)) {
    const outputs = { [`plan_${inputs.runwait_id.slice(-6, -4)}`]: output };
    expect((await service.report(inputs.runwait_id, { outputs })).status).toBe(204);
  }
  return id;
}

/** Resolves at the reply's head. The body is left unread until `finish`. */
async function open(url) {
  const [response] = await once(get(url, { headers, agent: false }), "response");
  stoppedAfterTest({ stop: () => response.destroy() });
  async function finish() {
    let bytes = 0;
    for await (const chunk of response) bytes += chunk.length;
    expect(bytes).toBe(Number(response.headers["content-length"]));
  }
  return { status: response.statusCode, response, finish };
}

test("an API with a 512 MB heap answers a crowd of readers of huge tasks, and serves others meanwhile", async () => {
  const service = await startService({ behaviour: { playsRuns: false }, env: NO_POLLING });
  const ids = [await largeTask(service, 100), await largeTask(service, 70), await largeTask(service, 70)];
  await service.workers[0].stop();
  const { url, child } = await fleetOf(service, { execArgv: ["--max-old-space-size=512"] }).add("api");
  const readMany = (paths) => Promise.all(paths.map((path) => open(`${url}/api/v1/tasks${path}`)));

  const sharing = await readMany(Array(30).fill(`/${ids[0]}`));
  expect(sharing.map(({ status }) => status)).toEqual(Array(30).fill(200));

  const paths = ["", ...ids.map((id) => `/${id}`)];
  const crowd = await readMany(Array.from({ length: 40 }, (_, number) => paths[number % paths.length]));
  expect(new Set(crowd.map(({ status }) => status))).toEqual(new Set([200, 503]));
  expect(crowd.find(({ status }) => status === 503).response.headers["retry-after"]).toBe("1");
  const other = callerAt(url);
  const small = await other.submit({ ...deploy, inputs: { note: "x".repeat(60_000) } });
  expect((await other.task(small)).status).toBe("pending");

  await sharing[0].finish();
  for (const { response } of [...sharing, ...crowd]) response.destroy();
  for (const id of ids) {
    const alone = await until("room", async () =>
      (await readMany([`/${id}`])).find(({ status }) => status === 200),
    );
    await alone.finish();
  }
  expect(child.exitCode).toBeNull();
});

test("300 waiters on a large task that time out together share its reads, and each gets 408", async () => {
  const redis = await ownRedis();
  const env = { ...NO_POLLING, RUNWAIT_REDIS_URL: redis.url };
  const service = await startService({ behaviour: { playsRuns: false }, env });
  const id = await largeTask(service, 4);
  // In this process, reading the replies would stall the API until its Redis commands timed out.
  const { url } = await fleetOf(service).add("api");
  const bytesRead = async () =>
    Number(/total_net_output_bytes:(\d+)/.exec(await redis.client.info("stats"))[1]);

  const before = await bytesRead();
  const waiters = Array.from({ length: 300 }, async () => {
    const { status, finish } = await open(`${url}/api/v1/tasks/${id}?timeout=1`);
    await finish();
    return status;
  });
  expect(await Promise.all(waiters)).toEqual(Array(300).fill(408));
  expect((await bytesRead()) - before).toBeLessThan(10e6);

  const { body } = await service.get(`/api/v1/tasks/${id}?timeout=0.01`);
  expect([body.code, Object.keys(body.task.outputs).length]).toEqual(["still_pending", 4]);
});

test("a task whose structured outputs cannot fit the heap is refused, and kills neither role", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const policy = { notifications: { chat: { url: receiver.url, format: "slack" } } };
  const service = await startService({
    policy,
    behaviour: { playsRuns: false },
    env: NO_POLLING,
    webhooks: true,
  });
  const id = await largeTask(service, 80, Array(80_000).fill({}), { notify: ["chat"] });
  await service.workers[0].stop();
  const fleet = fleetOf(service, { execArgv: ["--max-old-space-size=512"] });
  const api = callerAt((await fleet.add("api")).url);
  await fleet.add("worker");

  expect((await api.get(`/api/v1/tasks/${id}`)).body).toMatchObject({
    code: "too_many_bytes",
    detail: expect.stringContaining("--max-old-space-size"),
  });
  expect((await api.get("/api/v1/tasks?view=summary")).body.tasks).toMatchObject([{ id }]);
  for (const run of service.github.runs) service.github.finish(run);
  expect((await api.eventWhen(id, "notification.failed")).message).toContain(
    "too large for this process's heap",
  );
  expect(fleet.members.map(({ child }) => child.exitCode ?? child.signalCode)).toEqual([null, null]);
});

test("readers that never read their small replies give way to others", async () => {
  const service = await startService({ behaviour: { playsRuns: false }, env: NO_POLLING });
  await largeTask(service, 8);
  const wanted = await largeTask(service, 4);
  await service.workers[0].stop();
  const { url } = await fleetOf(service).add("api");
  const { next_cursor } = (await service.get("/api/v1/tasks?limit=1&view=summary")).body;
  const stalled = [];
  await until("the pool to be full", async () => {
    stalled.push(await open(`${url}/api/v1/tasks?cursor=${next_cursor}`));
    return stalled.at(-1).status === 503 || stalled.length > 40;
  });
  expect(Number(stalled[0].response.headers["content-length"])).toBeGreaterThan(4e6);

  const api = callerAt(url);
  await until("room", async () => (await api.get(`/api/v1/tasks/${wanted}`)).status === 200, 15_000);
});
