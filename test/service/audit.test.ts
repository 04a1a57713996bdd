import { startReceiver } from "#rig/receiver";
import { sha256 } from "#shared/text/digest";
import { attemptOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { startService } from "../support/service.ts";
import { deploy, failing, MARKED, stepsOf } from "../support/workflows.ts";

const TASKS = "/api/v1/tasks";

async function setUp({ rule = {}, ...options } = {}) {
  const policy = ({ oidc }) => ({
    targets: Object.fromEntries(
      ["prod", "staging"].map((name) => [name, { ...deploy, repository: "acme/infra" }]),
    ),
    callers: {
      org: {
        oidc: { issuer: oidc.url, audience: "runwait", claims: { repository_owner_id: "9" } },
        allow: ["acme/*"],
        ...rule,
      },
      cron: { token_sha256: sha256("cron"), allow: ["acme/*"], max_pending: 3 },
    },
  });
  const service = await startService({ policy, ...options });
  service.github.putWorkflow("acme/infra", "deploy.yml", MARKED);
  const jobIn = async (name, claims = {}) => {
    const own = { repository_owner_id: "9", repository: `acme/${name}`, repository_id: name, run_id: "7" };
    return service.as(await service.sandbox.oidc.mint("runwait", { ...own, ...claims }));
  };
  return { service, jobIn };
}
const listed = async (caller, query = "") =>
  (await caller.get(`${TASKS}?${query}`)).body.tasks.map(({ id }) => id);

test("a task says what was asked for, by whom and when, and its events say who retried and cancelled", async () => {
  const { service, jobIn } = await setUp();
  const site = await jobIn("site", { ref: "refs/heads/main", actor: "first" });
  const note = "n".repeat(5000);
  const task = await site.runToEnd({ title: "Release <1.4>", ...deploy, inputs: { fail: true, note } });
  const job_url = `${new URL(service.sandbox.oidc.url).origin}/acme/site/actions/runs/7`;
  const requester = {
    name: "org",
    repository: "acme/site",
    ref: "refs/heads/main",
    actor: "first",
    job_url,
    scheduled_for: null,
  };
  expect(task).toMatchObject({ title: "Release <1.4>", requested_by: "org", requester });
  expect(task.steps[0].inputs).toEqual({ fail: "true", note });
  const { sent_at, started_at, completed_at } = attemptOf(task);
  expect([task.requested_at, sent_at, completed_at].sort()).toEqual([
    task.requested_at,
    sent_at,
    completed_at,
  ]);
  // GitHub's times are to the second.
  expect([Date.parse(started_at) > Date.parse(sent_at) - 1000, started_at <= completed_at]).toEqual([
    true,
    true,
  ]);

  service.github.behaviour.playsRuns = false;
  await (await jobIn("tools", { actor: "second" })).act(task.id, "retry");
  expect((await service.run(1)).inputs.note).toBe(note);
  await service.act(task.id, "cancel");
  const asked = (await service.events(task.id)).filter(({ type }) =>
    ["round.opened", "cancel.requested"].includes(type),
  );
  expect(asked.map(({ by, requester }) => [by, requester.repository, requester.actor])).toEqual([
    ["org", "acme/tools", "second"],
    ["admin", null, null],
  ]);
});

test("isolate_by gives each repository its own tasks, idempotency keys and max_pending", async () => {
  const { service, jobIn } = await setUp({
    workers: 0,
    rule: { isolate_by: "repository_id", max_pending: 1 },
  });
  const [site, tools] = [await jobIn("site"), await jobIn("tools")];
  const submit = async (caller) =>
    (await caller.post(TASKS, deploy, { "idempotency-key": "deploy-1" })).body.id;
  const [ours, theirs] = [await submit(site), await submit(tools)];
  expect([ours === theirs, await submit(await jobIn("site", { run_id: "8" }))]).toEqual([false, ours]);
  expect([await listed(site), await listed(tools), await listed(service)]).toEqual([
    [ours],
    [theirs],
    expect.arrayContaining([ours, theirs]),
  ]);

  const replies = [
    tools.get(`${TASKS}/${ours}`),
    tools.get(`${TASKS}/${ours}/events`),
    ...["cancel", "retry", "sync"].map((action) => tools.act(ours, action)),
  ];
  expect((await Promise.all(replies)).map(({ status }) => status)).toEqual(Array(5).fill(404));
  expect((await site.post(TASKS, deploy)).status).toBe(429);
  const lacking = await (await jobIn("site", { repository_id: undefined })).get(TASKS);
  expect([lacking.status, lacking.body.detail]).toEqual([
    401,
    expect.stringContaining("lacks the claim repository_id"),
  ]);
});

test("max_pending holds under a race and for a retry, spares other callers, and frees as tasks end", async () => {
  const { service } = await setUp({ workers: 0 });
  const cron = service.as("cron");
  const replies = await Promise.all(Array.from({ length: 8 }, () => cron.post(TASKS, deploy)));
  const [accepted, refused] = [202, 429].map((wanted) => replies.filter(({ status }) => status === wanted));
  expect([accepted.length, refused.length, refused[0].body.code, refused[0].headers["retry-after"]]).toEqual([
    3,
    5,
    "too_many_pending",
    "30",
  ]);
  await service.submit(deploy);

  await cron.act(accepted[0].body.id, "cancel");
  await cron.submit(deploy);
  expect((await cron.act(accepted[0].body.id, "retry")).status).toBe(429);
});

test("an operator deletes a task with all its values, but not while anything is under way or owed", async () => {
  let status = 500;
  const receiver = stoppedAfterTest(await startReceiver(() => ({ status })));
  const policy = {
    callers: { cron: { token_sha256: sha256("cron") } },
    notifications: { ops: { url: receiver.url, format: "slack" } },
  };
  const service = await startService({ policy, behaviour: { playsRuns: false } });
  const request = { ...failing, title: "Tidy <up>", inputs: { note: "n".repeat(5000) }, notify: ["ops"] };
  const { id } = (await service.post(TASKS, request, { "idempotency-key": "k" })).body;
  const remove = (caller = service) => caller.call("delete", `${TASKS}/${id}`);
  expect([(await remove(service.as("cron"))).status, (await remove()).status]).toEqual([403, 409]);

  service.github.finish(await service.run());
  await service.eventWhen(id, "notification.failed");
  expect((await remove()).body).toMatchObject({
    status: 409,
    detail: expect.stringContaining("a notification to deliver"),
  });
  status = 204;
  await service.eventWhen(id, "notification.delivered");
  expect(JSON.parse(receiver.received[0].body).text).toMatch(/^Tidy &lt;up&gt;: /);

  expect([(await remove()).status, (await remove()).status, await listed(service)]).toEqual([204, 404, []]);
  expect(
    [...(await service.keys(`*${id}*`)), ...(await service.keys("claim:*"))].filter(
      (key) => !key.includes(":bull:"),
    ),
  ).toEqual([]);
});

test("the list finds a target's tasks among others, and a summary leaves out what is bulky", async () => {
  const { service } = await setUp({ workers: 0 });
  const ids = [];
  for (const target of ["prod", "prod", ...Array(5).fill("staging")])
    ids.push(await service.submit({ target, title: target }));
  await service.submit(deploy);
  const first = (await service.get(`${TASKS}?target=prod&limit=1&view=summary`)).body;
  expect(
    [first.tasks[0].id, ...(await listed(service, `target=prod&cursor=${first.next_cursor}`))].sort(),
  ).toEqual(ids.slice(0, 2).sort());
  expect(first.tasks[0]).toMatchObject({
    title: "prod",
    status: "pending",
    steps: [{ target: "prod", state: "requested" }],
  });
  expect(JSON.stringify(first)).not.toMatch(/"(inputs|outputs|attempts|actions)"/);
  expect([await listed(service, "target=gone"), await listed(service, "target=prod&status=failed")]).toEqual([
    [],
    [],
  ]);
});

test("a page ends early, with a cursor, rather than pass 8 MiB", async () => {
  const { service } = await setUp({ workers: 0 });
  const steps = stepsOf(16, { ...deploy, inputs: { note: "n".repeat(60_000) } });
  const ids = await Promise.all(Array.from({ length: 10 }, () => service.submit({ steps })));
  const first = await service.get(TASKS);
  expect([first.body.tasks.length, first.text.length <= 8 * 2 ** 20]).toEqual([8, true]);
  const rest = await listed(service, `cursor=${first.body.next_cursor}`);
  expect([...first.body.tasks.map(({ id }) => id), ...rest].sort()).toEqual(ids.sort());
  expect(await listed(service, "view=summary")).toHaveLength(10);
});
