import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { startService } from "../support/service.ts";
import { deploy, MARKED, stepsOf } from "../support/workflows.ts";

/** Follows this many runs, in a repository whose listing has changed at every look if it is `busy`. */
async function following(count, { busy = false, env = {} } = {}) {
  const service = await startService({
    behaviour: { playsRuns: false },
    env: { RUNWAIT_SETTLE_TIME: "120", ...env },
  });
  const { github } = service;
  if (busy) {
    github.traffic.intercept = ({ operation }) => {
      if (operation === "list-runs") github.startRun("acme/app", "plain.yml", { event: "push" });
    };
  }
  const ids = [];
  for (let sent = 0; sent < count; sent += 50) {
    const steps = stepsOf(Math.min(count - sent, 50));
    ids.push(await service.submit({ steps }));
    // On a busy machine, one wait for all of the dispatches would outlast its limit.
    await until("its dispatches", () => service.callsTo("dispatch").length >= sent + steps.length);
  }
  for (const id of ids)
    await service.taskWhen(id, ({ steps }) => steps.every(({ attempts }) => attempts[0].status === "queued"));
  async function finishAll() {
    for (const run of github.runs) github.finish(run);
    for (const id of ids) expect((await service.ended(id)).status).toBe("success");
  }
  const counted = (operation) => service.callsTo(operation).filter(({ status }) => status !== 304).length;
  return { service, finishAll, counted };
}

test("a few runs are read by id, at a counted call for each change", async () => {
  const { service, finishAll, counted } = await following(4, { busy: true });
  await service.moreCalls("get-run", 20);
  await finishAll();
  expect([counted("get-run"), counted("list-runs")]).toEqual([8, 0]);
});

test("more are listed until that has cost what reading them by id would, and then cost nothing while they wait", async () => {
  const { service, finishAll, counted } = await following(35, { busy: true });
  await until("each to be read by id", () => counted("get-run") === 35);
  const listings = counted("list-runs");
  await service.moreCalls("get-run", 100);
  expect([counted("get-run"), counted("list-runs")]).toEqual([35, listings]);
  expect(listings).toBeLessThanOrEqual(2 * 35);
  await finishAll();
});

test("one 502 on the listing of 300 runs costs a few counted calls", async () => {
  const { service, finishAll } = await following(300);
  await service.moreCalls("list-runs", 6);
  const { traffic } = service.github;
  const before = traffic.counted.length;
  service.fault({ on: "list-runs", status: 502 });
  await service.moreCalls("list-runs", 10);
  expect(traffic.counted.length - before).toBeLessThanOrEqual(6);
  await finishAll();
});

test("while the listing of many runs keeps failing, each still gets its turn by id", async () => {
  const { service, finishAll } = await following(130);
  service.fault({ on: "list-runs", status: 502, times: Infinity });
  await finishAll();
});

test("polls are spaced out once their share of the minute is spent, and verdicts still come", async () => {
  const { service, finishAll } = await following(10, { env: { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "120" } });
  await until("polls to be spaced out", () =>
    service.logs.some(({ msg }) => msg.includes("Polls are spaced out")),
  );
  await service.moreCalls("get-run", 10);
  const polls = service.callsTo("get-run");
  // 500 a minute, with 12 s of that saved up and one round under way.
  expect(polls.length).toBeLessThanOrEqual((polls.at(-1).at - polls[0].at + 12_000) / 120 + 10);
  await finishAll();
});

test("a requester with one run is polled many times for each round of another's many", async () => {
  const policy = { callers: { bob: { token_sha256: sha256("bob"), allow: ["acme/app"] } } };
  const service = await startService({
    policy,
    behaviour: { playsRuns: false },
    env: { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "120" },
  });
  const steps = stepsOf(80).map((step, position) => ({ ...step, repository: `acme/many-${position % 8}` }));
  for (const { repository } of steps) service.github.putWorkflow(repository, "deploy.yml", MARKED);
  await service.submit({ steps });
  await until("polls to be spaced out", () =>
    service.logs.some(({ msg }) => msg.includes("Polls are spaced out")),
  );
  await service.run(79);

  await service.as("bob").submit(deploy);
  const pollsOf = (name) => service.callsTo("get-run").filter(({ url }) => url.includes(name));
  await until("five polls", () => pollsOf("acme/app").length >= 5);
  const [first, , , , fifth] = pollsOf("acme/app");
  // In one first-come line, all eighty would have been read four times meanwhile.
  expect(pollsOf("acme/many").filter(({ at }) => at > first.at && at < fifth.at).length).toBeLessThan(160);
});

test("a search that must wait for its turn does not time out for that", async () => {
  const env = {
    RUNWAIT_GITHUB_WRITES_PER_MINUTE: "120",
    RUNWAIT_RESOLVE_TIMEOUT: "4",
    RUNWAIT_SETTLE_TIME: "2",
  };
  const service = await startService({ env });
  // As when other polls have booked the next minute, and nine of them are searches.
  const line = `${service.prefix}:github-budget:polls:token`;
  await service.redis.set(line, Date.now() + 60_000);
  await service.redis.zadd(
    `${line}:searches:admin`,
    ...Array.from({ length: 9 }, (_, n) => [Date.now() + 60_000, n]).flat(),
  );
  service.fault({ on: "dispatch", status: 502 });
  const id = await service.submit(deploy);
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes("its turn to search"));
  await service.redis.del(line);
  expect((await service.ended(id)).status).toBe("success");
});
