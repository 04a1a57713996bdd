import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { startService } from "../support/service.ts";
import { deploy, MARKED, stepsOf } from "../support/workflows.ts";

const CONTENT_BLOCKED =
  "You have exceeded a secondary rate limit and have been temporarily blocked from content creation.";
const caller = (name) => [name, { token_sha256: sha256(name), allow: ["acme/*"] }];

/** With GitHub's limit for a minute, and the default write limit. */
async function withMinuteLimit({ targets = 0, behaviour = {} } = {}) {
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
    env: { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "120" },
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

const missingRefs = (from) => stepsOf(100).map((step, at) => ({ ...step, ref: `missing-${from + at}` }));

describe("no deploy waits", () => {
  test("when someone lists 350 targets, whose reads wait and are not dropped", async () => {
    const service = await withMinuteLimit({ targets: 350 });
    expect((await service.get("/api/v1/targets")).body.targets).toHaveLength(350);
    await waitsForBudget(service);
    await expectUndelayedDeploy(service);

    // Each time is as if a minute had passed.
    service.github.behaviour.pointsPerMinute = 0;
    await until("every target's inputs", async () => {
      await service.redis.del(
        `${service.prefix}:github-calls:token:on-demand`,
        `${service.prefix}:github-calls:token:on-demand:targets`,
      );
      await service.call("put", "/admin/queues/api/queues/resolve/promote");
      return (await service.keys("target:*:declared-inputs")).length === 350;
    });
  });

  test("when targets, dry runs, watches and polls all read at once", async () => {
    const service = await withMinuteLimit({ targets: 200, behaviour: { playsRuns: false } });
    const runs = Array.from({ length: 300 }, () =>
      service.github.startRun("acme/app", "deploy.yml", { event: "push" }),
    );
    const watches = (from) =>
      runs
        .slice(from, from + 100)
        .map(({ id }) => ({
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

  test("when another requester's deploys need more reads than a minute has", async () => {
    const service = await withMinuteLimit();
    await Promise.all(
      [0, 100, 200, 300].map((from) => service.as("ann").submit({ steps: missingRefs(from) })),
    );
    await waitsForBudget(service);
    await expectUndelayedDeploy(service);
  });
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

  test("on dispatches, runs are still read", async () => {
    const service = await startService({ behaviour: { playsRuns: false } });
    const first = await service.submit(deploy);
    await service.eventWhen(first, "run.found");
    service.fault({ on: "dispatch", status: 403, retryAfterSeconds: 600, message: CONTENT_BLOCKED });
    const second = await service.submit(deploy);
    await service.taskWhen(second, ({ steps }) => steps[0].waiting_code === "rate_limit");

    service.github.finish(await service.run(0));
    expect((await service.ended(first)).status).toBe("success");
    expect(service.callsTo("dispatch")).toHaveLength(2);
  });
});
