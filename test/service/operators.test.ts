import { createConfig, lintFromString } from "@redocly/openapi-core";
import { until } from "#rig/until";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";

const BOARD = "/admin/queues/api/queues";

test("the list is newest first, filters by status and repository, and pages by cursor", async () => {
  const service = await startService();
  const ids = [];
  for (const request of [deploy, failing, { ...deploy, repository: "acme/none" }, deploy])
    ids.unshift((await service.runToEnd(request)).id);
  const list = async (query) => (await service.get(`/api/v1/tasks?${query}`)).body;
  const idsOf = async (query) => (await list(query)).tasks.map(({ id }) => id);

  expect(await idsOf("")).toEqual(ids);
  expect(await idsOf("status=failed")).toEqual([ids[1], ids[2]]);
  expect(await idsOf("status=failed&repository=ACME/App")).toEqual([ids[2]]);
  expect(await idsOf("status=pending")).toEqual([]);
  const { next_cursor } = await list("limit=3");
  await service.submit(deploy);
  expect(await list(`limit=3&cursor=${next_cursor}`)).toMatchObject({
    tasks: [{ id: ids[3] }],
    next_cursor: null,
  });
  expect((await list("limit=0&cursor=x&status=done")).errors).toHaveLength(3);
});

test("past the limit on pending tasks, new ones are refused until there is room", async () => {
  const service = await startService({ workers: 0, env: { RUNWAIT_MAX_PENDING: "2" } });
  const replies = await Promise.all(Array.from({ length: 5 }, () => service.post("/api/v1/tasks", deploy)));
  expect(replies.map(({ body }) => body.code).sort()).toEqual([
    ...Array(3).fill("too_many_pending"),
    undefined,
    undefined,
  ]);
  await service.act(replies.find(({ status }) => status === 202).body.id, "cancel");
  expect((await service.post("/api/v1/tasks", deploy)).status).toBe(202);
});

test("metrics come from the API and its workers", async () => {
  const service = await startService({ webhooks: true });
  await service.runToEnd(deploy);
  await service.runToEnd(failing);
  await until(
    "the worker's heartbeat",
    async () => (await service.metric("runwait_tasks_finished_total")) === 2,
  );
  const expected = {
    'runwait_tasks_finished_total{outcome="failed"': 1,
    runwait_tasks_requested_total: 2,
    runwait_time_to_dispatch_seconds_count: 2,
    runwait_time_to_run_id_seconds_count: 2,
    runwait_runs_matched_total: 2,
    'runwait_github_calls_total{method="write",result="2xx"': 2,
    'runwait_github_budget_limit{credential="token"}': 5000,
    runwait_workers: 1,
    runwait_tasks_pending: 0,
  };
  for (const [line, value] of Object.entries(expected))
    expect([line, await service.metric(line)]).toEqual([line, value]);
  const { text } = await service.get("/metrics");
  expect(text.split("\n").filter((line) => !/^(runwait_|#|$)/.test(line))).toEqual([]);
  expect(text).not.toContain("acme");
});

test("the status shows a backlog that no worker is taking", async () => {
  const service = await startService({ workers: 0 });
  await service.submit(deploy);
  const status = await until("a backlog", async () =>
    [(await service.get("/api/v1/status")).body].find(({ queues }) => queues[0].oldest_waiting_seconds > 0),
  );
  expect(status).toMatchObject({ workers: 0, pending_tasks: 1, last_webhook_at: null });
  expect(status.queues[0]).toMatchObject({ name: "dispatch", waiting: 1 });
});

describe("Bull Board", () => {
  test("a job is labelled, says why it failed or waits, and holds no input", async () => {
    const service = await startService({ env: { RUNWAIT_POLL_INTERVAL: "0.5" } });
    const { id } = await service.runToEnd({ ...deploy, ref: "nope", inputs: { note: "private" } });
    const failed = await until("a failed job", async () => (await service.jobs("dispatch", "failed"))[0]);
    expect(failed).toMatchObject({
      name: "dispatch acme/app deploy.yml (main)",
      data: { taskId: id },
      failedReason: expect.stringContaining("no branch or tag nope"),
    });
    expect(JSON.stringify(failed)).not.toContain("private");

    service.fault({ on: "get-repository", status: 503, times: 9999 });
    await service.submit(deploy);
    const delayed = await until("a delayed job", async () => (await service.jobs("dispatch", "delayed"))[0]);
    expect((await service.get(`${BOARD}/dispatch/${delayed.id}/logs`)).text).toContain("GitHub answered 503");
  });

  test("retrying a job cannot double a dispatch, and deleting one cannot strand a task", async () => {
    const service = await startService({ behaviour: { playsRuns: false } });
    service.fault({ on: "dispatch", status: 500, takesEffect: true });
    const id = await service.submit(deploy);
    const dispatched = await until("a failed job", async () => (await service.jobs("dispatch", "failed"))[0]);
    expect((await service.call("put", `${BOARD}/dispatch/${dispatched.id}/retry`)).status).toBe(204);
    await until("the retry to end", async () => (await service.jobs("dispatch", "completed")).length > 0);

    await until("the search to be deleted", async () => {
      const [job] = await service.jobs("resolve", "delayed");
      return job && (await service.call("put", `${BOARD}/resolve/${job.id}/clean`)).status === 204;
    });
    service.github.finish(await service.run());
    expect((await service.ended(id)).status).toBe("success");
    expect(service.callsTo("dispatch")).toHaveLength(1);
  });
});

describe("a browser session", () => {
  const logIn = (service, body, origin = service.url) =>
    service.as(null).post("/api/v1/session", body, { origin });
  const cookieOf = (reply) => reply.headers["set-cookie"][0].split(";")[0];

  test("is an HttpOnly cookie that covers Bull Board, works only from our own pages, and ends", async () => {
    const service = await startService({ workers: 0 });
    const browser = service.as(null);
    expect((await browser.get("/admin/queues", { accept: "text/html" })).headers.location).toBe("/#/queues");
    expect([
      (await logIn(service, { token: "wrong" })).status,
      (await logIn(service, { token: ADMIN_TOKEN }, "http://example.com")).status,
    ]).toEqual([401, 403]);

    const reply = await logIn(service, { token: ADMIN_TOKEN });
    expect(reply.headers["set-cookie"][0]).toMatch(/HttpOnly; SameSite=Strict/);
    const cookie = cookieOf(reply);
    expect((await browser.get("/admin/queues", { cookie })).headers["content-security-policy"]).toContain(
      "script-src 'self';",
    );
    for (const from of [
      {},
      { origin: "http://127.0.0.1:1" },
      { origin: "null" },
      { origin: service.url, "sec-fetch-site": "same-site" },
    ]) {
      expect((await browser.post("/api/v1/tasks", deploy, { cookie, ...from })).body.code).toBe(
        "cross_site_request",
      );
      expect(
        (await browser.call("put", `${BOARD}/dispatch/pause`, undefined, { cookie, ...from })).status,
      ).toBe(403);
    }
    expect((await browser.post("/api/v1/tasks", deploy, { cookie, origin: service.url })).status).toBe(202);

    const rotated = await service.addApi({ RUNWAIT_ADMIN_TOKEN: "a-new-admin-token" });
    expect((await rotated.as(null).get("/api/v1/status", { cookie })).status).toBe(401);
    await browser.call("delete", "/api/v1/session", undefined, { cookie, origin: service.url });
    expect((await browser.get("/api/v1/status", { cookie })).status).toBe(401);
  });

  test("can be opened by a link, once", async () => {
    const service = await startService({ workers: 0 });
    const code = (await service.post("/api/v1/session/link")).body.path.split("/").at(-1);
    expect([(await logIn(service, { code })).status, (await logIn(service, { code })).status]).toEqual([
      204, 401,
    ]);
  });
});

test("the OpenAPI document passes its linter", async () => {
  const service = await startService({ workers: 0 });
  const config = await createConfig({ extends: ["recommended"] });
  const problems = await lintFromString({ source: (await service.get("/openapi.json")).text, config });
  // The probes take no input, so they have no 4xx to document.
  const probes = /paths\/~1(healthz|readyz)\/get\/responses$/;
  const real = problems.filter(
    ({ ruleId, location }) => !(ruleId === "operation-4xx-response" && probes.test(location[0].pointer)),
  );
  expect(real.map(({ ruleId, message, location }) => `${ruleId} ${message} ${location[0].pointer}`)).toEqual(
    [],
  );
});
