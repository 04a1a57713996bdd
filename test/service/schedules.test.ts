import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { scratchFile } from "../support/clean-up.ts";
import { changeClock } from "../support/clock.ts";
import { startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

const HOUR = 3_600_000;
const EVERY_SECOND = "* * * * * *";
const HOURLY = "0 * * * *";
const WITNESS = { cron: EVERY_SECOND, overlap: "allow", request: { target: "drift", dry_run: true } };

async function setUp(schedule, { target = {}, policy: more = {}, isWitnessed = false, ...options } = {}) {
  const policyWith = (changes) => ({
    targets: { drift: { ...deploy, inputs: { note: "fixed" }, ...target } },
    schedules: {
      nightly: { request: { target: "drift" }, ...schedule, ...changes },
      ...(isWitnessed && { witness: WITNESS }),
    },
    ...more,
  });
  const service = await startService({ policy: policyWith({}), ...options });
  const shown = async () => (await service.get("/api/v1/schedules")).body.schedules[0];
  return {
    service,
    shown,
    shownWhen: (holds) => until(`the schedule to satisfy ${holds}`, async () => [await shown()].find(holds)),
    order: (act, body, headers) => service.post(`/api/v1/schedules/nightly/${act}`, body, headers),
    tasks: async () =>
      (await service.get("/api/v1/tasks?limit=100")).body.tasks
        .filter(({ requested_by }) => requested_by !== "schedule:witness")
        .toReversed(),
    /** That nothing was made shows only once the scheduler has looked, as another schedule's next slots prove. */
    looked(after = Date.now() + 1000) {
      const witnessed = async () => (await service.get("/api/v1/schedules")).body.schedules[1].last_task;
      return until(
        "the scheduler to look",
        async () => Date.parse((await witnessed())?.scheduled_for) > after,
      );
    },
    known: () => until("its state", () => service.redis.hexists(`${service.prefix}:schedules`, "nightly")),
    changed: (changes) => ({ RUNWAIT_CONFIG: scratchFile(JSON.stringify(policyWith(changes))) }),
  };
}

/** Sets the clock to so many minutes past an hour, and returns that hour. */
function setClock(minutes, hour = Math.ceil(Date.now() / HOUR) * HOUR) {
  changeClock({ aheadMs: hour + minutes * 60_000 - Date.now() });
  return hour;
}

const iso = (time) => new Date(time).toISOString();

test("three workers make one task a slot, as schedule:NAME and under the target's rules", async () => {
  const { service, tasks } = await setUp({ cron: EVERY_SECOND, overlap: "allow" }, { workers: 3 });
  await service.run(3);
  const made = await tasks();
  const slots = made.map(({ requester }) => requester.scheduled_for);
  expect(new Set(slots).size).toBe(made.length);
  expect(made[0]).toMatchObject({
    requested_by: "schedule:nightly",
    requester: { name: "schedule:nightly" },
  });
  expect(slots[0]).toMatch(/\.000Z$/);
  expect(service.github.runs[0].inputs.note).toBe("fixed");
});

test("a slot is skipped while the last task is pending, and is counted", async () => {
  const { service, shownWhen, tasks } = await setUp(
    { cron: EVERY_SECOND },
    { behaviour: { playsRuns: false } },
  );
  const { last_task, last_skipped } = await shownWhen(({ skipped }) => skipped >= 2);
  expect([(await tasks()).length, last_task.status]).toEqual([1, "pending"]);
  expect(last_skipped.reason).toContain(last_task.id);
  expect(
    await service.metric('runwait_schedule_lapsed_slots_total{schedule="nightly",how="skipped"}'),
  ).toBeGreaterThan(1);
  service.github.finish(await service.run());
  await service.run(1);
});

describe("after an outage of three slots", () => {
  async function outage(schedule, changes) {
    const hour = setClock(10);
    const set = await setUp({ cron: HOURLY, ...schedule }, { isWitnessed: changes !== undefined });
    await set.known();
    await set.service.workers[0].stop();
    setClock(20, hour + 3 * HOUR);
    await set.service.addWorker(changes && set.changed(changes));
    return { ...set, latest: iso(hour + 3 * HOUR) };
  }

  test("only the latest is made up", async () => {
    const { shownWhen, tasks, latest } = await outage({});
    expect(await shownWhen(({ last_task }) => last_task)).toMatchObject({
      missed: 2,
      last_task: { scheduled_for: latest },
    });
    expect(await tasks()).toHaveLength(1);
  });

  test("none is, past catch_up_seconds", async () => {
    const { service, shownWhen, tasks, latest } = await outage({ catch_up_seconds: 600 });
    expect(await shownWhen(({ missed }) => missed === 3)).toMatchObject({ last_missed: { slot: latest } });
    expect(await tasks()).toEqual([]);
    expect(await service.metric('runwait_schedule_lapsed_slots_total{schedule="nightly",how="missed"}')).toBe(
      3,
    );
  });

  test.each([[{ cron: "5 * * * *" }], [{ request: { target: "drift", title: "Another" } }]])(
    "none is, if it has changed to %j",
    async (changes) => {
      const { looked, shown, tasks } = await outage({}, changes);
      await looked();
      expect([await tasks(), (await shown()).missed]).toEqual([[], 0]);
    },
  );
});

test("a new schedule makes up nothing, and shows its next slots", async () => {
  const hour = setClock(1);
  const { looked, shown } = await setUp({ cron: HOURLY }, { isWitnessed: true });
  await looked();
  expect(await shown()).toMatchObject({
    last_task: null,
    missed: 0,
    next_slots: [1, 2, 3].map((n) => iso(hour + n * HOUR)),
  });
});

test("a pause holds its slots, which are not made up, and run now still works", async () => {
  const hour = setClock(10);
  const { service, looked, shown, shownWhen, order, tasks } = await setUp(
    { cron: HOURLY },
    { isWitnessed: true },
  );
  expect((await order("pause", { reason: "Freeze" })).body.paused).toMatchObject({
    reason: "Freeze",
    by: "admin",
  });
  setClock(1, hour + 2 * HOUR);
  await looked();
  const asked = await service.ended((await order("run")).body.id);
  expect(asked).toMatchObject({ status: "success", requester: { actor: "admin", scheduled_for: null } });

  await order("resume");
  await looked();
  expect([(await tasks()).length, await shown()]).toMatchObject([1, { paused: null, skipped: 0, missed: 0 }]);
  setClock(0, hour + 3 * HOUR);
  await shownWhen(({ last_task }) => last_task.scheduled_for === iso(hour + 3 * HOUR));
});

test("run now makes one task of a double click, and of a repeat under its key", async () => {
  setClock(10);
  const { order, tasks } = await setUp({ cron: HOURLY }, { behaviour: { playsRuns: false } });
  const key = { "idempotency-key": "once" };
  const replies = await Promise.all([1, 2, 3].map(() => order("run", undefined, key)));
  expect(new Set(replies.map(({ body }) => body.status_url)).size).toBe(1);
  expect((await order("run")).body.code).toBe("task_busy");
  expect(await tasks()).toHaveLength(1);
});

test.each([
  ["the dispatch switch", { env: { RUNWAIT_DISPATCH_ENABLED: "false" } }, "skipped", 0, 503],
  ["a target's rate limit", { target: { rate_limit: { max: 1, per_seconds: 3600 } } }, "skipped", 1, 429],
  [
    "the limit on pending tasks",
    { env: { RUNWAIT_MAX_PENDING: "1" }, behaviour: { playsRuns: false } },
    "missed",
    1,
    503,
  ],
])("%s holds for slots and for run now", async (_, options, how, made, status) => {
  const { shownWhen, order, tasks } = await setUp({ cron: EVERY_SECOND, overlap: "allow" }, options);
  await shownWhen((schedule) => schedule[how] > 0);
  expect([(await order("run")).status, (await tasks()).length]).toEqual([status, made]);
});

test("a slot is skipped while a run that timed out is still going", async () => {
  const request = { target: "drift", timeout_seconds: 0.3 };
  const { service, shownWhen } = await setUp(
    { cron: EVERY_SECOND, request },
    { behaviour: { playsRuns: false } },
  );
  const { skipped } = await shownWhen(({ last_task }) => last_task?.status === "failed");
  await shownWhen((later) => later.skipped > skipped + 1);
  expect(service.github.runs).toHaveLength(1);
});

test("a slot that a fast clock took is shown and logged, and a resume goes back", async () => {
  const hour = setClock(10);
  const { service, known, shown, shownWhen, order } = await setUp({ cron: HOURLY });
  await known();
  setClock(0, hour + 24 * HOUR);
  await shownWhen(({ last_task }) => last_task);
  setClock(20, hour);
  await until("the warning", () => service.logs.some(({ msg }) => /slot in the future/.test(msg)));
  expect([(await shown()).next_slots[0], (await order("resume")).body.next_slots[0]]).toEqual([
    iso(hour + 25 * HOUR),
    iso(hour + HOUR),
  ]);
});

test("a damaged state harms no route, and the schedule begins anew", async () => {
  const { service, known, shownWhen } = await setUp({ cron: EVERY_SECOND, overlap: "allow" });
  await known();
  await service.redis.hset(`${service.prefix}:schedules`, "nightly", "{");
  expect((await service.get("/metrics")).status).toBe(200);
  await shownWhen(({ last_task }) => last_task);
});

test("a Slack request can be scheduled", async () => {
  const usergroups = [{ handle: "oncall", config: { users: ["one"] } }];
  const request = {
    dry_run: false,
    workspaces: [{ name: "acme", managed_usergroups: ["oncall"], usergroups }],
  };
  const policy = { slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN" } } };
  const { service, shownWhen } = await setUp({ cron: EVERY_SECOND, request }, { policy, workers: 0 });
  service.slack.addUser("one");
  await service.addWorker();
  const { last_task } = await shownWhen((schedule) => schedule.last_task);
  expect(await service.ended(last_task.id)).toMatchObject({ status: "success", dry_run: false });
});

test("only operators see or steer schedules", async () => {
  const previews = { token_sha256: sha256("previews"), operator: true, dry_run_only: true };
  const policy = { callers: { previews, ci: { token_sha256: sha256("ci-token"), allow: ["drift"] } } };
  const { service } = await setUp({ cron: HOURLY }, { policy, workers: 0 });
  const caller = service.as("ci-token");
  const replies = [
    await caller.get("/api/v1/schedules"),
    ...(await Promise.all(
      ["run", "pause", "resume"].map((act) => caller.post(`/api/v1/schedules/nightly/${act}`)),
    )),
    await service.as("previews").post("/api/v1/schedules/nightly/run"),
    await service.post("/api/v1/schedules/nope/run"),
  ];
  expect(replies.map(({ status }) => status)).toEqual([403, 403, 403, 403, 403, 404]);
});
