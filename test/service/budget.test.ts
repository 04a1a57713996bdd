import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { startAppService, startService } from "../support/service.ts";
import { deploy, MARKED, plain } from "../support/workflows.ts";

const byHand = { behaviour: { playsRuns: false } };
const many = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const statusesOf = async (service, ids) =>
  new Set(await Promise.all(ids.map(async (id) => (await service.ended(id)).status)));

test("when 22 repositories' queued runs meet the rate limit, all workers pause until the reset and no task fails", async () => {
  const service = await startService({ ...byHand, workers: 3, env: { RUNWAIT_POLL_INTERVAL: "0.3" } });
  const { github } = service;
  const ids = await many(22, (index) => {
    github.putWorkflow(`acme/r${index}`, "deploy.yml", MARKED);
    return service.submit({ ...deploy, repository: `acme/r${index}` });
  });
  await service.run(21);

  github.traffic.spendUntil(0, 6000);
  const paused = ({ steps }) => steps[0].waiting_for?.includes("rate limit");
  for (const id of ids) await service.taskWhen(id, paused);
  const refusedBefore = github.traffic.calls.filter(({ status }) => status === 403).length;
  ids.push(await service.submit(deploy));
  await service.run(22);
  for (const run of github.runs) github.finish(run);

  expect(await statusesOf(service, ids)).toEqual(new Set(["success"]));
  expect(refusedBefore).toBeGreaterThan(0);
  expect(github.traffic.calls.filter(({ status }) => status === 403)).toHaveLength(refusedBefore);
});

test.each([403, 429])(
  "a dispatch that gets %i with retry-after waits that long, and is no unconfirmed send",
  async (status) => {
    const service = await startService({ env: { RUNWAIT_MAX_SENDS: "1" } });
    service.fault({
      on: "dispatch",
      status,
      retryAfterSeconds: 1,
      message: "You have exceeded a secondary rate limit",
    });
    expect((await service.runToEnd(deploy)).status).toBe("success");
    const [first, second] = service.callsTo("dispatch");
    expect(second.at).toBeGreaterThanOrEqual(first.at + 1000);
  },
);

test("a pause does not count against the resolve timeout", async () => {
  const service = await startService({
    behaviour: { runDetails: "ignored", playsRuns: false },
    env: { RUNWAIT_RESOLVE_TIMEOUT: "2" },
  });
  service.fault({ on: "list-runs", status: 429, retryAfterSeconds: 3 });
  const id = await service.submit(deploy);
  await service.moreCalls("list-runs", 3);
  service.github.finish(await service.run());
  expect((await service.ended(id)).status).toBe("success");
});

test.each(["GitHub's limit", "the write limit"])("nor does a second send's wait for %s", async (limit) => {
  const ours = limit === "the write limit";
  const service = await startService({
    env: { RUNWAIT_RESOLVE_TIMEOUT: "3", RUNWAIT_GITHUB_WRITES_PER_MINUTE: ours ? "2" : "100" },
  });
  service.fault({ on: "dispatch", status: 500 });
  // A write of 55 s ago, which leaves room for one more now and another in 5 s.
  if (ours) await service.redis.zadd(`${service.prefix}:github-writes`, Date.now() - 55_000, "earlier");
  else service.fault({ on: "dispatch", status: 429, retryAfterSeconds: 4 });
  expect((await service.runToEnd(deploy)).status).toBe("success");
});

test("the write limit is shared by all workers, and a held task says so", async () => {
  const service = await startService({ workers: 2, env: { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "3" } });
  const ids = await many(6, () => service.submit(deploy));
  const tasks = () => Promise.all(ids.map(service.task));
  await until(
    "three tasks to end",
    async () => (await tasks()).filter(({ status }) => status === "success").length === 3,
  );
  await service.moreSweeps();
  expect(service.callsTo("dispatch")).toHaveLength(3);
  expect(JSON.stringify(await tasks())).toContain("RUNWAIT_GITHUB_WRITES_PER_MINUTE");

  // As when the minute has passed.
  await service.redis.del(`${service.prefix}:github-writes`, `${service.prefix}:bull:dispatch:limiter`);
  await service.addWorker();
  expect(await statusesOf(service, ids)).toEqual(new Set(["success"]));
});

test("when the budget is scarce, polls stand back and dispatches go on", async () => {
  const service = await startService(byHand);
  service.github.traffic.spendUntil(100, 3_600_000);
  const first = await service.submit(deploy);
  await service.taskWhen(first, ({ steps }) => steps[0].waiting_for.includes("rate limit"));
  await service.taskWhen(await service.submit(deploy), (task) => task.github_run_id);
  expect(service.callsTo("get-run")).toEqual([]);
});

test("many runs are followed with one listing, and an unchanged answer is free", async () => {
  const service = await startService({
    ...byHand,
    workers: 0,
    env: { RUNWAIT_SETTLE_TIME: "120", RUNWAIT_POLL_INTERVAL: "0.5" },
  });
  const ids = await many(40, () => service.submit(deploy));
  await Promise.all([service.addWorker(), service.addWorker()]);
  for (const id of ids) await service.taskWhen(id, (task) => attemptOf(task).status === "queued");
  const { traffic } = service.github;
  const countedBefore = traffic.counted.length;
  await service.moreCalls("list-runs", 2);
  for (const run of service.github.runs) service.github.finish(run);
  expect(await statusesOf(service, ids)).toEqual(new Set(["success"]));
  expect(traffic.counted.slice(countedBefore).map(({ operation }) => operation)).toEqual(["list-runs"]);
});

test("while the listing fails, runs are read by id", async () => {
  const service = await startService(byHand);
  service.fault({ on: "list-runs", status: 502, times: Infinity });
  const ids = await many(4, () => service.submit(deploy));
  await many(4, (index) => service.taskWhen(ids[index], (task) => task.github_run_id));
  for (const run of service.github.runs) service.github.finish(run);
  expect(await many(4, async (index) => (await service.ended(ids[index])).status)).toEqual(
    Array(4).fill("success"),
  );
});

test("a run that the listing lacks is read by id", async () => {
  const service = await startService({ behaviour: { listingLagMs: 3_600_000 } });
  expect(await statusesOf(service, await many(6, () => service.submit(deploy)))).toEqual(
    new Set(["success"]),
  );
});

describe("as a GitHub App", () => {
  const startApp = (behaviour = {}) => startAppService({ behaviour });

  test("each repository's installation is found, and one that has none says so", async () => {
    const service = await startApp();
    service.github.putWorkflow("other/app", "deploy.yml", MARKED);
    const tasks = await Promise.all(
      ["acme/app", "other/app", "none/app"].map((repository) => service.runToEnd({ ...deploy, repository })),
    );
    expect(tasks.map(({ error_code }) => error_code)).toEqual([null, null, "app_not_installed"]);
    expect(new Set(service.callsTo("mint-token").map(({ url }) => url)).size).toBe(2);
  });

  test("a token that expires or is revoked in mid-run is renewed, and never stored", async () => {
    const service = await startApp({ playsRuns: false, tokenLifetimeMs: 2000 });
    const { installationTokens } = service.github.traffic;
    const id = await service.submit(deploy);
    await until("a second token", () => installationTokens.size >= 2);
    service.github.behaviour.tokenLifetimeMs = 3_600_000;
    installationTokens.clear();
    service.github.finish(await service.run());
    expect((await service.ended(id)).status).toBe("success");

    const tokens = [...installationTokens.keys()];
    installationTokens.clear();
    const second = await service.submit(deploy);
    await service.taskWhen(second, (task) => task.github_run_id);
    expect(service.github.runs).toHaveLength(2);
    const stored = await Promise.all((await service.keys()).map((key) => service.redis.dumpBuffer(key)));
    expect(`${stored.join()}${JSON.stringify(service.logs)}`).not.toContain(tokens[0].slice(0, 24));
  });

  test("an inference knows the App's own runs, even when GitHub's clock is far ahead", async () => {
    const service = await startApp({ runDetails: "refused", clockOffsetMs: 700_000 });
    service.github.startRun("acme/app", "plain.yml");
    expect((await service.runToEnd(plain)).github_run_id).toBe(String(service.github.runs[1].id));
  });
});
