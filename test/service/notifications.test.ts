import { randomBytes } from "node:crypto";
import { Webhook } from "standardwebhooks";
import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";

const SECRET = `whsec_${randomBytes(32).toString("base64")}`;

async function setUp(answer, { destinations = { ops: {} }, env = {}, ...options } = {}) {
  const receiver = stoppedAfterTest(await startReceiver(answer));
  const notifications = Object.fromEntries(
    Object.entries(destinations).map(([name, rule]) => [
      name,
      { url: `${receiver.url}/${name}`, secret_env: "SECRET", ...rule },
    ]),
  );
  const service = await startService({ policy: { notifications }, env: { SECRET, ...env }, ...options });
  const { received } = receiver;
  return {
    service,
    received,
    count: (count) => until(`${count} notifications`, () => received.length >= count),
  };
}

test("a notification is signed to Standard Webhooks and holds the task as it then was", async () => {
  const { service, received, count } = await setUp(undefined, {
    destinations: { ops: {}, all: { all_tasks: true }, other: {} },
  });
  const task = await service.runToEnd({ ...deploy, notify: ["ops"] });
  await count(2);
  expect(received.map(({ path }) => path).sort()).toEqual(["/all", "/ops"]);
  const attempts = [{ ...attemptOf(task), resolved_inputs: undefined }];
  for (const { body, headers } of received) {
    const { type, timestamp, data } = new Webhook(SECRET).verify(body, headers);
    expect([type, timestamp, data]).toEqual([
      "task.completed",
      task.finished_at,
      {
        ...task,
        steps: [{ ...task.steps[0], inputs: undefined, attempts }],
        version: data.version,
        failed_steps: [],
      },
    ]);
  }
  expect((await service.eventWhen(task.id, "notification.delivered")).message).toContain("task.completed");
});

test("task.failed goes at a round's first failure, once, and again for a round that leaves a failure", async () => {
  const { service, received, count } = await setUp(undefined, {
    webhooks: true,
    behaviour: { playsRuns: false },
  });
  const id = await service.submit({
    notify: ["ops"],
    steps: ["a", "b"].map((name) => ({ name, ...deploy, inputs: { note: name } })),
  });
  const [first, second] = [await service.run(0), await service.run(1)];
  service.github.finish(first, "failure");
  await count(1);
  expect(JSON.parse(received[0].body)).toMatchObject({
    type: "task.failed",
    data: { status: "pending", failed_steps: [first.inputs.note] },
  });
  service.github.finish(second, "failure");
  await service.ended(id);

  await service.act(id, "retry", { steps: ["a"] });
  service.github.finish(await service.run(2));
  await count(2);
  expect(received.map(({ body }) => JSON.parse(body).data.round)).toEqual([1, 2]);
  expect(JSON.parse(received[1].body)).toMatchObject({ type: "task.failed", data: { failed_steps: ["b"] } });
});

test("a cancelled task is announced as failed", async () => {
  const { service, received, count } = await setUp(undefined, { workers: 0 });
  await service.act(await service.submit({ ...deploy, notify: ["ops"] }), "cancel");
  await service.addWorker();
  await count(1);
  expect(JSON.parse(received[0].body)).toMatchObject({ type: "task.failed", data: { state: "cancelled" } });
});

test("retries keep one id and one body, honour Retry-After, and keep rounds in order", async () => {
  const times = [];
  const answer = () =>
    times.push(Date.now()) === 1 ? { status: 503, headers: { "retry-after": "2" } } : { status: 200 };
  const { service, received, count } = await setUp(answer);
  const { id } = await service.runToEnd({ ...failing, notify: ["ops"] });
  await service.act(id, "retry");
  await count(3);
  expect(received.map(({ headers }) => headers["webhook-id"])).toEqual([
    `msg_${id}_1`,
    `msg_${id}_1`,
    `msg_${id}_2`,
  ]);
  expect(received[1].body).toBe(received[0].body);
  expect(times[1]).toBeGreaterThanOrEqual(times[0] + 2000);
  expect((await service.eventWhen(id, "notification.failed")).message).toContain("503");
});

test("a 410 stops delivery, and a redirect is not followed", async () => {
  const answer = ({ path }) =>
    path === "/gone" ? { status: 410 } : { status: 307, headers: { location: "/elsewhere" } };
  const { service, received } = await setUp(answer, { destinations: { gone: {}, moved: {} } });
  const { id } = await service.runToEnd({ ...deploy, notify: ["gone", "moved"] });
  await until("a second try", () => received.filter(({ path }) => path === "/moved").length === 2);
  expect(received.map(({ path }) => path).sort()).toEqual(["/gone", "/moved", "/moved"]);
  expect((await service.eventWhen(id, "notification.abandoned")).message).toContain("410");
});

test("a slow receiver holds up no other", async () => {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const { service, received } = await setUp(({ path }) => (path === "/slow" ? released : { status: 204 }), {
    destinations: { slow: {}, quick: {} },
  });
  await Promise.all(
    Array.from({ length: 40 }, () => service.runToEnd({ ...deploy, notify: ["slow", "quick"] })),
  );
  const countAt = (path) => received.filter((entry) => entry.path === path).length;
  await until("the quick receiver to have all", () => countAt("/quick") === 40);
  expect(countAt("/slow")).toBe(8);
  release({ status: 204 });
  await until("the slow receiver to have all", () => countAt("/slow") === 40);
});

test("in a Slack message users' text stays text, and the URL stays secret", async () => {
  const { service, received, count } = await setUp(undefined, {
    destinations: { "chat-secret-path": { format: "slack", secret_env: undefined } },
    behaviour: { playsRuns: false },
  });
  const id = await service.submit({ ...deploy, notify: ["chat-secret-path"] });
  const run = await service.run();
  await service.taskWhen(id, (task) => task.github_run_id);
  await service.report(run.inputs.runwait_id, {
    status: "failed",
    message: "<!channel> *see* <https://example.com|this> & @here",
  });
  await count(1);

  const { text, blocks } = JSON.parse(received[0].body);
  expect(text).toBe("deploy.yml in acme/app failed");
  expect(blocks[1].text).toEqual({
    type: "plain_text",
    emoji: false,
    text: "The workflow reported failed: &lt;!channel&gt; *see* &lt;https://example.com|this&gt; &amp; @here",
  });
  expect(blocks.at(-1).elements[0].text).toMatch(new RegExp(`^<http.*\\|run ${run.id}>$`));
  expect(JSON.stringify([service.logs, await service.events(id)])).not.toContain("/chat-secret-path");
});

test.each([[[""]], [[" \n"]], [[]], [["&".repeat(3000)]], [[`x${"😀".repeat(3000)}`]]])(
  "Slack accepts the message for a workflow that reports unusual errors (%#)",
  async (errors) => {
    const service = await startService({
      policy: ({ url }) => ({ notifications: { chat: { url: `${url}/slack/webhook`, format: "slack" } } }),
      behaviour: { playsRuns: false },
    });
    const id = await service.submit({ ...deploy, notify: ["chat"] });
    const run = await service.run();
    await service.report(run.inputs.runwait_id, { errors });
    service.github.finish(run);
    await service.eventWhen(id, "notification.delivered");
    expect(JSON.stringify(service.slack.messages)).not.toMatch(/\\ud83d|&\w*"/);
  },
);

test("retention removes a finished task and every trace of it, but not while a notification is owed", async () => {
  const receiver = { status: 500 };
  const { service } = await setUp(() => ({ ...receiver }), { env: { RUNWAIT_RETENTION: "0.2" } });
  service.github.pulls.open("acme/app");
  const request = { ...deploy, notify: ["ops"], pull_request: { repository: "acme/app", number: 1 } };
  const submit = () => service.post("/api/v1/tasks", request, { "idempotency-key": "k" });
  const { id } = (await submit()).body;
  await service.eventWhen(id, "notification.failed");
  await service.moreSweeps(3);
  expect((await service.task(id)).status).toBe("success");

  receiver.status = 204;
  await until("the task to go", async () => (await service.get(`/api/v1/tasks/${id}`)).status === 404);
  const left = (await service.keys()).map((key) => key.split(":")[1]);
  expect(new Set(left)).toEqual(
    new Set(["bull", "etag", "workers", "github-budget", "github-writes", "run-details"]),
  );
  expect((await submit()).body.id).not.toBe(id);
});

describe("Slack's incoming webhooks", () => {
  const slack = { destinations: { ops: { format: "slack" } } };

  test("a burst is paced across workers to one a second, and no try fails", async () => {
    let lastAt = 0;
    const answer = () => {
      if (Date.now() - lastAt < 1000) return { status: 429, headers: { "retry-after": "1" } };
      lastAt = Date.now();
      return { status: 200 };
    };
    const { service, received } = await setUp(answer, { ...slack, workers: 2 });
    const ids = await Promise.all(
      Array.from({ length: 8 }, () => service.submit({ ...deploy, notify: ["ops"] })),
    );
    for (const id of ids) {
      await service.eventWhen(id, "notification.delivered");
      expect((await service.events(id)).map(({ type }) => type)).not.toContain("notification.failed");
    }
    // Unpaced, they would need 36 requests.
    expect(received.length).toBeLessThan(16);
  });

  test.each([
    ["no_service", /answered 404 no_service \(the webhook was removed or disabled: make a new/],
    ["some_new_word", /answered 404 some_new_word\. /],
    ["<html>Cannot POST /services/T0/B0/secret</html>", /answered 404\. /],
  ])("the body %s of a refusal", async (body, message) => {
    const { service } = await setUp(() => ({ status: 404, body }), slack);
    const id = await service.submit({ ...deploy, notify: ["ops"] });
    expect((await service.eventWhen(id, "notification.failed")).message).toMatch(message);
  });
});

test("any receiver's 429 is waited out, and counts as a failed try only if the wait would pass an hour", async () => {
  const waits = ["1", "1", "7200"];
  const { service, received } = await setUp(() => ({
    status: 429,
    headers: { "retry-after": waits.shift() },
  }));
  const id = await service.submit({ ...deploy, notify: ["ops"] });
  expect((await service.eventWhen(id, "notification.failed")).message).toContain("429");
  expect(received).toHaveLength(3);
});

test.each([
  ["ops:correct-horse", "ops:correct-horse"],
  ["ops%40acme:correct%2Fhorse", "ops@acme:correct/horse"],
  ["ops:correct-100%horse", "ops:correct-100%horse"],
  ["correct-token", "correct-token:"],
])(
  "a receiver's URL with the login %s sends it as Basic authentication, and logs none of it",
  async (login, sent) => {
    const receiver = stoppedAfterTest(await startReceiver(() => ({ status: 500 })));
    const service = await startService({
      policy: { notifications: { ops: { url_env: "OPS_URL", secret_env: "SECRET" } } },
      env: { SECRET, OPS_URL: `${receiver.url.replace("//", `//${login}@`)}/hook` },
    });
    const id = await service.submit({ ...deploy, notify: ["ops"] });
    await service.eventWhen(id, "notification.failed");
    expect(receiver.received[0]).toMatchObject({
      path: "/hook",
      headers: { authorization: `Basic ${btoa(sent)}` },
    });
    expect(JSON.stringify([service.logs, await service.events(id)])).not.toContain("correct");
  },
);

test("after one 429, other tasks' notifications wait for that receiver too, and the log says so", async () => {
  const { service, received, count } = await setUp(() => ({
    status: 429,
    headers: { "retry-after": "600" },
  }));
  const waiting = async () => (await service.jobs("notify", "delayed")).length;
  await service.submit({ ...deploy, notify: ["ops"] });
  await count(1);
  await until("the first to be put off", async () => (await waiting()) === 1);
  for (let more = 0; more < 3; more += 1) await service.submit({ ...deploy, notify: ["ops"] });
  await until("all to be put off", async () => (await waiting()) === 4);
  expect(received).toHaveLength(1);
  expect(service.logs).toContainEqual(
    expect.objectContaining({ level: "warn", msg: expect.stringMatching(/ops answers 429/) }),
  );
});
