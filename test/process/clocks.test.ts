import { until } from "#rig/until";
import { callerAt } from "../support/caller.ts";
import { changeClock, shiftedClock } from "../support/clock.ts";
import { fleetOf, runwait } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

const SKEWS = [
  ["ahead of", 150_000],
  ["behind", -150_000],
];

test.each(SKEWS)(
  "a worker whose clock is %s Redis's sends nothing twice, and is named",
  async (how, aheadMs) => {
    const service = await startService({
      behaviour: { listingLagMs: 2000 },
      env: { RUNWAIT_SETTLE_TIME: "120" },
    });
    await fleetOf(service, { execArgv: [shiftedClock(aheadMs)] }).add("worker");
    service.fault({ on: "dispatch", status: 500, takesEffect: true, times: 12 });

    const tasks = await Promise.all(Array.from({ length: 12 }, () => service.runToEnd(deploy)));
    expect(tasks.map(({ status }) => status)).toEqual(Array(12).fill("success"));
    expect(service.callsTo("dispatch")).toHaveLength(12);
    for (const { steps } of tasks)
      expect(Math.abs(Date.parse(steps[0].attempts[0].sent_at) - Date.now())).toBeLessThan(100_000);

    const warning = expect.stringMatching(`^The clock of worker .* is 150 s ${how} Redis's`);
    expect((await service.get("/api/v1/status")).body).toMatchObject({ workers: 2, warnings: [warning] });
  },
);

test.each(SKEWS)(
  "an API whose clock is %s Redis's sees the workers, and delays no task",
  async (how, aheadMs) => {
    const service = await startService();
    const api = callerAt((await fleetOf(service, { execArgv: [shiftedClock(aheadMs)] }).add("api")).url);
    await until(
      "the worker's heartbeat",
      async () => (await service.get("/api/v1/status")).body.workers === 1,
    );

    const { body } = await api.post("/api/v1/tasks", deploy);
    expect(body.warnings).toEqual([]);
    expect((await api.ended(body.id)).status).toBe("success");
    expect((await api.get("/api/v1/status")).body.warnings).toEqual([
      expect.stringContaining(`The clock of this API is 150 s ${how} Redis's`),
    ]);
  },
);

test("doctor warns of its own machine's clock, and still sees the worker", async () => {
  const service = await startService();
  const env = { ...service.variables, NODE_OPTIONS: shiftedClock(150_000) };
  const { stdout } = await runwait(["doctor"], { env }).ended;
  expect(stdout).toContain("The clock of this machine is 150 s ahead of Redis's");
  expect(stdout).not.toContain("No worker is running");
});

// In this process the service follows the shifted clock, as it would follow a Redis whose clock had been set.
test("after the clock is set back an hour, a run that was being polled and a new task both end", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const first = await service.submit(deploy);
  await service.moreCalls("get-run");
  changeClock({ aheadMs: -3_600_000 });
  // GitHub's clock goes on as it was.
  service.github.behaviour.clockOffsetMs = 3_600_000;

  const second = await service.submit(deploy);
  await service.run(1);
  for (const run of service.github.runs) service.github.finish(run);
  expect([(await service.ended(first)).status, (await service.ended(second)).status]).toEqual([
    "success",
    "success",
  ]);
});

test("a clock that jumps past the settle time causes no second send while the run is unlisted", async () => {
  const service = await startService({
    behaviour: { listingLagMs: 4000 },
    env: { RUNWAIT_SETTLE_TIME: "120" },
  });
  service.fault({ on: "dispatch", status: 500, takesEffect: true, times: 1 });
  const id = await service.submit(deploy);
  await service.eventWhen(id, "dispatch.unknown");
  changeClock({ aheadMs: 150_000 });
  service.github.behaviour.clockOffsetMs = -150_000;
  expect((await service.ended(id)).status).toBe("success");
  expect(service.callsTo("dispatch")).toHaveLength(1);
});
