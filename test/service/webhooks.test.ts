import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { createRequire } from "node:module";
import { sign } from "@octokit/webhooks-methods";
import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { WEBHOOK_SECRET } from "../support/surroundings.ts";
import { deploy, PLAIN, plain } from "../support/workflows.ts";

const PATH = "/api/github/webhook";
const byHand = { webhooks: true, env: NO_POLLING, behaviour: { playsRuns: false, sendsWebhooks: false } };
const deliveryOf = (service, action) =>
  service.github.webhooks.deliveries.findLast(({ payload }) => payload.action === action);
const deliver = async (service, delivery) =>
  JSON.parse((await service.github.webhooks.deliver(delivery)).text);

test.each(["form", "json"])("a %s webhook ends the task with no poll", async (contentType) => {
  const service = await startService({ env: NO_POLLING });
  service.sendWebhooksTo([service.url], contentType);
  expect((await service.runToEnd({ ...deploy, inputs: { note: "é + & %" } })).status).toBe("success");
  expect([...service.callsTo("get-run"), ...service.callsTo("list-runs")]).toEqual([]);
});

test("the signature is checked over the raw body, with GitHub's own test vector", async () => {
  const service = await startService({
    workers: 0,
    env: { GITHUB_WEBHOOK_SECRET: "It's a Secret to Everybody" },
  });
  const send = (api, body, digest) =>
    api.post(PATH, body, {
      "x-github-event": "ping",
      ...(digest && { "x-hub-signature-256": `sha256=${digest}` }),
    });
  const digest = "757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17";
  const unset = await service.addApi({ GITHUB_WEBHOOK_SECRET: "" });
  const replies = await Promise.all([
    send(service, "Hello, World!", digest),
    send(service, "Hello, World! ", digest),
    send(service, "Hello, World!", "é"),
    send(service, "", digest),
    send(service, "Hello, World!"),
    send(unset, "Hello, World!", digest),
  ]);
  expect(replies.map(({ status }) => status)).toEqual([200, 401, 401, 401, 401, 401]);
});

test("a repeat is a duplicate, and a late in_progress writes nothing", async () => {
  const service = await startService(byHand);
  const id = await service.submit(deploy);
  await service.taskWhen(id, (task) => task.github_run_id);
  const run = await service.run();
  service.github.setStatus(run, "in_progress");
  service.github.finish(run);

  expect(await deliver(service, deliveryOf(service, "completed"))).toEqual({
    duplicate: false,
    changed: true,
  });
  const [task, events] = [await service.task(id), await service.events(id)];
  expect(await deliver(service, deliveryOf(service, "completed"))).toEqual({ duplicate: true });
  for (const late of [
    deliveryOf(service, "in_progress"),
    { ...deliveryOf(service, "completed"), id: randomUUID() },
  ]) {
    expect(await deliver(service, late)).toEqual({ duplicate: false, changed: false });
  }
  expect(task.status).toBe("success");
  expect([await service.task(id), await service.events(id)]).toEqual([task, events]);
  expect(service.logs).toContainEqual(
    expect.objectContaining({ level: "debug", task_id: id, path: "run_index" }),
  );
  expect(service.logs).toContainEqual(
    expect.objectContaining({ task_id: id, reason: "the verdict is already in" }),
  );
});

test.each([
  ["with", deploy],
  ["without", plain],
])("a completed that comes before the dispatch reply costs no poll, %s a marker", async (_, request) => {
  const service = await startService(byHand);
  const gate = service.holdNext("dispatch");
  const id = await service.submit(request);
  await gate.arrival();

  // The run is made and ended while the sandbox still holds its reply.
  let reply;
  service.github.after = (_ms, send) => (reply = send);
  gate.release({ delayMs: 1 });
  service.github.finish(await service.run());
  await deliver(service, deliveryOf(service, "completed"));
  (await until("the reply to be ready", () => reply))();

  expect((await service.ended(id)).status).toBe("success");
  expect([...service.callsTo("get-run"), ...service.callsTo("list-runs")]).toEqual([]);
});

test("a webhook finds an unresolved attempt by its marker", async () => {
  const service = await startService({
    webhooks: true,
    env: NO_POLLING,
    behaviour: { runDetails: "ignored", listingLagMs: 3_600_000 },
  });
  const task = await service.runToEnd(deploy);
  expect([task.status, attemptOf(task).matched_by]).toEqual(["success", "marker"]);
});

test("when the completed webhook is lost, the safety poll ends the task", async () => {
  const service = await startService({ webhooks: true });
  service.github.webhooks.plan = ({ payload }) => (payload.action === "completed" ? [] : [0]);
  const task = await service.runToEnd(deploy);
  expect(task.status).toBe("success");
  expect((await service.events(task.id)).at(-1).by).toBe("poll");
});

test("every example payload that GitHub's SDK publishes gets a 200", async () => {
  const service = await startService({ workers: 0 });
  const require = createRequire(import.meta.url);
  const examples = require("@octokit/webhooks-examples").flatMap(({ name, examples }) =>
    examples.map((payload) => [name, JSON.stringify(payload)]),
  );
  const odd = ["null", "[]", '{"workflow_run":7,"pull_request":{},"repository":null}'];
  expect(examples.length).toBeGreaterThan(200);
  for (const [name, body] of [
    ...examples,
    ...odd.flatMap((body) => [
      ["workflow_run", body],
      ["pull_request_review", body],
    ]),
  ]) {
    const headers = {
      "x-github-event": name,
      "x-github-delivery": randomUUID(),
      "x-hub-signature-256": await sign(WEBHOOK_SECRET, body),
    };
    expect([name, (await service.post(PATH, body, headers)).status]).toEqual([name, 200]);
  }
  expect(service.logs.filter(({ msg }) => msg.startsWith("Ignored a webhook"))).toHaveLength(2 * odd.length);
});

test("in a flood of large bodies each is still told of its signature, and an ordinary webhook gets through", async () => {
  const service = await startService({ webhooks: true, env: NO_POLLING });
  const body = Buffer.alloc(24 * 2 ** 20, " ");
  const rightly = await sign(WEBHOOK_SECRET, body.toString() + " ");
  // Each is held one byte short of its end.
  const floods = [rightly, rightly, rightly, "sha256=0", "sha256=0"].map((signature) => {
    const headers = { "x-hub-signature-256": signature, "x-github-event": "ping" };
    const sending = httpRequest(`${service.url}/api/github/webhook`, { method: "POST", headers });
    return { sending, sent: new Promise((resolve) => sending.write(body, resolve)) };
  });
  await Promise.all(floods.map(({ sent }) => sent));
  expect((await service.runToEnd(deploy)).status).toBe("success");

  const statuses = await Promise.all(
    floods.map(async ({ sending }) => (await once(sending.end(" "), "response"))[0].resume().statusCode),
  );
  expect(statuses.slice(3)).toEqual([401, 401]);
  expect(statuses).toContain(503);
});

test("an organisation's events that concern no task leave no key behind", async () => {
  const service = await startService({ ...byHand, workers: 0 });
  const { github } = service;
  for (const repository of ["acme/app", "acme/other"]) {
    github.putWorkflow(repository, "plain.yml", PLAIN);
    for (const event of ["workflow_dispatch", "push"])
      github.finish(github.startRun(repository, "plain.yml", { event }));
    github.pulls.open(repository);
  }
  const before = await service.keys();
  expect(github.webhooks.deliveries.length).toBeGreaterThan(8);
  for (const delivery of github.webhooks.deliveries)
    expect(await deliver(service, delivery)).toEqual({ duplicate: false, changed: false });
  expect((await service.keys()).filter((key) => !before.includes(key))).toEqual([
    `${service.prefix}:last-webhook`,
  ]);
});
