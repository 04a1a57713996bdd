import { until } from "#rig/until";
import { Database } from "#shared/store/database";
import { sha256 } from "#shared/text/digest";
import { ReadBudget } from "#worker/github/client/read-budget";
import { attemptOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, failing, MARKED, stepsOf } from "../support/workflows.ts";

const CONTENT_BLOCKED =
  "You have exceeded a secondary rate limit and have been temporarily blocked from content creation.";
const caller = (name) => [name, { token_sha256: sha256(name), allow: ["acme/*"] }];

/** With GitHub's limit for a minute, and the default write limit. */
async function withMinuteLimit({ targets = 0, behaviour = {}, env = {} } = {}) {
  const names = Array.from({ length: targets }, (_, at) => `t${at}`);
  const service = await startService({
    workers: 2,
    policy: {
      targets: Object.fromEntries(
        names.map((name) => [name, { repository: "acme/infra", workflow: `${name}.yml` }]),
      ),
      callers: Object.fromEntries(["ann", "bob", "cy"].map(caller)),
    },
    behaviour: { pointsPerMinute: 900, callsPerHour: 100_000, ...behaviour },
    env: { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "120", ...env },
  });
  for (const name of names) service.github.putWorkflow("acme/infra", `${name}.yml`, MARKED);
  return service;
}

const waitsForBudget = (service) =>
  until("a read to wait for the budget", () =>
    service.logs.some(({ msg }) => msg.includes("its share of GitHub's rate limit")),
  );

async function expectUndelayedDeploy(service) {
  const id = await service.as("cy").submit(deploy);
  await service.eventWhen(id, "dispatch.accepted");
  const events = (await service.events(id)).map(({ type }) => type);
  expect(events.slice(0, events.indexOf("dispatch.accepted"))).not.toContain("attempt.held");
  expect(service.github.traffic.calls.filter(({ status }) => status === 403)).toEqual([]);
}

/** As if a minute had passed, for us and for GitHub. */
async function passMinute(service) {
  service.github.behaviour.pointsPerMinute = 0;
  await service.redis.del("none", ...(await service.keys("github-budget:calls:*")));
  for (const queue of ["dispatch", "resolve", "reconcile"])
    await service.call("put", `/admin/queues/api/queues/${queue}/promote`);
}

/** As if someone else had just made these reads. */
const spend = (service, purpose, count, requester = "other") =>
  Promise.all(
    [purpose, `${purpose}:${requester}`].map((name) =>
      service.redis.zadd(
        `${service.prefix}:github-budget:calls:token:${name}`,
        ...Array.from({ length: count }, (_, at) => [Date.now(), `${requester}${at}`]).flat(),
      ),
    ),
  );

const missingRefs = (from) => stepsOf(100).map((step, at) => ({ ...step, ref: `missing-${from + at}` }));

describe("no deploy waits", () => {
  test("when someone lists 350 targets, whose reads wait and are not dropped", async () => {
    const service = await withMinuteLimit({ targets: 350 });
    expect((await service.get("/api/v1/targets")).body.targets).toHaveLength(350);
    await waitsForBudget(service);
    await expectUndelayedDeploy(service);

    await until("every target's inputs", async () => {
      await passMinute(service);
      return (await service.keys("target:*:declared-inputs")).length === 350;
    });
  });

  test("when targets, dry runs, watches and polls all read at once", async () => {
    const service = await withMinuteLimit({ targets: 200, behaviour: { playsRuns: false } });
    const runs = Array.from({ length: 300 }, () =>
      service.github.startRun("acme/app", "deploy.yml", { event: "push" }),
    );
    const watches = (from) =>
      runs.slice(from, from + 100).map(({ id }) => ({
        name: `w${id}`,
        watch: { run_url: `${service.sandbox.url}/web/acme/app/actions/runs/${id}` },
      }));
    await Promise.all([
      service.get("/api/v1/targets"),
      service.as("ann").submit({ dry_run: true, steps: missingRefs(0) }),
      ...[0, 100, 200].map((from) => service.as("bob").submit({ steps: watches(from) })),
    ]);
    await until("the reads to reach their ceiling", () => service.github.traffic.calls.length >= 600);
    await waitsForBudget(service);
    await expectUndelayedDeploy(service);
  });

  test("when other requesters' deploys need more reads than a minute has", async () => {
    const service = await withMinuteLimit();
    await Promise.all(
      [0, 100, 200, 300].map((from) =>
        service.as(from < 200 ? "ann" : "bob").submit({ steps: missingRefs(from) }),
      ),
    );
    await waitsForBudget(service);
    await expectUndelayedDeploy(service);
  });
});

describe("a call for which the minute has no room", () => {
  const waitsWith =
    (text) =>
    ({ steps }) =>
      steps.some(({ waiting_for }) => waiting_for?.includes(text));

  test("is an explanation, which waits and is not lost", async () => {
    const service = await withMinuteLimit();
    await spend(service, "verdict", 400, "admin");
    const id = await service.submit(failing);
    await service.taskWhen(id, waitsWith("its share"));
    await passMinute(service);
    expect(attemptOf(await service.ended(id)).failed_jobs[0].log_tail).not.toEqual([]);
  });

  test("is a sync, which waits and is not dropped", async () => {
    const service = await withMinuteLimit({
      behaviour: { playsRuns: false },
      env: { ...NO_POLLING, RUNWAIT_MAX_TIMEOUT: "0.5" },
    });
    const id = await service.submit(deploy);
    await service.eventWhen(id, "run.found");
    service.github.finish(await service.run());
    await spend(service, "sync", 250, "admin");
    expect((await service.act(id, "sync")).status).toBe(202);
    await waitsForBudget(service);
    await service.redis.del(await service.keys("github-budget:calls:*"));
    const [job] = (await service.jobs("reconcile", "delayed")).filter(({ name }) => name.includes("sync"));
    await service.call("put", `/admin/queues/api/queues/reconcile/${job.id}/promote`);
    expect((await service.taskWhen(id, ({ finished_at }) => finished_at)).status).toBe("success");
  });

  test("is a gate's read, and the step says so", async () => {
    const service = await withMinuteLimit();
    await spend(service, "gate", 200, "admin");
    const id = await service.submit({
      pull_request: { repository: "acme/app", branch: "none" },
      steps: [{ name: "a", ...deploy, when: "merged" }],
    });
    await service.taskWhen(id, waitsWith("its share"));
    await passMinute(service);
    await service.taskWhen(id, waitsWith("to be found"));
  });

  test("is a dispatch in a large burst after many reads, which waits instead of meeting GitHub's limit", async () => {
    const service = await withMinuteLimit({
      targets: 150,
      behaviour: { playsRuns: false, pointsPerMinute: 700 },
    });
    // With these, the sandbox's 700 stand for GitHub's 900.
    await spend(service, "watch", 200);
    await service.get("/api/v1/targets");
    await waitsForBudget(service);
    const id = await service.as("ann").submit({ steps: stepsOf(90) });
    await service.as("ann").taskWhen(id, waitsWith("its share"));
    await expectUndelayedDeploy(service);
  });

  test.each(["verdict", "gate", "watch", "sync"])(
    "is never a light requester's, when heavy ones have used up the %s reads",
    async (purpose) => {
      const service = await withMinuteLimit();
      const db = new Database(service.redis, service.prefix);
      const settings = { writesPerMinute: 120, pollMs: 5000, reconcileMs: 60_000 };
      const read = (requester) =>
        new ReadBudget({ db, settings }, { purpose, requester }).admitRead("token", null, false).then(
          () => true,
          () => false,
        );
      for (const requester of ["ann", "bob"]) while (await read(requester));
      expect([await read("bob"), await read("cy")]).toEqual([false, true]);
    },
  );
});

describe("when GitHub blocks content creation", () => {
  async function blocking(operation, message) {
    const service = await startService();
    const commit_status = { repository: "acme/app", sha: service.head() };
    service.fault({ on: operation, times: 1000, status: 403, retryAfterSeconds: 1, message });
    return { service, commit_status, lift: () => service.github.traffic.faults.splice(0) };
  }

  test.each([CONTENT_BLOCKED, "You have exceeded a secondary rate limit."])(
    "with '%s' on each status, only statuses pause, for longer each time, with a warning",
    async (message) => {
      const { service, commit_status, lift } = await blocking("create-status", message);
      const marked = await service.submit({ ...deploy, commit_status });
      await service.taskWhen(marked, ({ warnings }) =>
        warnings.join().includes("GitHub is limiting how many commit statuses"),
      );
      const block = `${service.prefix}:github-budget:blocked:token:status`;
      await until(
        "a second, longer pause",
        async () => Number(await service.redis.hget(block, "ms")) >= 2000,
      );

      const other = await service.runToEnd(deploy);
      expect([other.status, (await service.ended(marked)).status]).toEqual(["success", "success"]);
      expect((await service.events(other.id)).map(({ type }) => type)).not.toContain("attempt.held");
      expect((await service.get("/api/v1/status")).body.github_budgets).toMatchObject([
        { paused_until: null },
      ]);
      expect(service.logs).toContainEqual(
        expect.objectContaining({ level: "warn", msg: expect.stringContaining("commit statuses") }),
      );

      lift();
      await service.taskWhen(marked, ({ warnings }) => warnings.length === 0);
      await until("the pause to be forgotten", async () => (await service.redis.exists(block)) === 0);
    },
  );

  test("on dispatches, runs are still read, and operators are warned", async () => {
    const service = await startService({ behaviour: { playsRuns: false } });
    const first = await service.submit(deploy);
    await service.eventWhen(first, "run.found");
    service.fault({ on: "dispatch", status: 403, retryAfterSeconds: 600, message: CONTENT_BLOCKED });
    const second = await service.submit(deploy);
    await service.taskWhen(second, ({ steps }) => steps[0].waiting_code === "rate_limit");

    service.github.finish(await service.run(0));
    expect((await service.ended(first)).status).toBe("success");
    expect(service.callsTo("dispatch")).toHaveLength(2);
    expect((await service.get("/api/v1/status")).body.warnings).toEqual([
      expect.stringContaining("how many dispatches"),
    ]);
  });
});
