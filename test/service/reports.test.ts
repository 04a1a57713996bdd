import { TOKEN_LOGIN } from "#sandbox/github/traffic";
import { attemptOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, reporting } from "../support/workflows.ts";

const UNRESOLVED = { runDetails: "ignored", listingLagMs: 3_600_000 };

async function dispatched(request = deploy, behaviour = {}, env = {}) {
  const service = await startService({ behaviour: { playsRuns: false, ...behaviour }, env });
  const id = await service.submit(request);
  await service.eventWhen(id, "dispatch.accepted");
  const run = await service.run();
  return { service, id, run, report: (body, secret) => service.report(run.inputs.runwait_id, body, secret) };
}

test("reports move the state forward only, and a reported success awaits GitHub's conclusion", async () => {
  const { service, id, run, report } = await dispatched(deploy, {}, NO_POLLING);
  for (const status of ["building", "deploying"]) {
    expect((await report({ status, outputs: { [status]: 1 } })).status).toBe(204);
    expect((await service.task(id)).state).toBe(status);
  }
  const before = await service.task(id);
  for (const body of [
    { status: "building", message: "late" },
    { status: "deploying", outputs: { deploying: 1 } },
    {},
  ]) {
    expect((await report(body)).status).toBe(204);
  }
  expect(await service.task(id)).toEqual(before);

  await report({ status: "succeeded", actions: [{ action_type: "scale" }], applied_count: 1 });
  expect(await service.task(id)).toMatchObject({
    status: "pending",
    steps: [{ waiting_for: "GitHub's conclusion" }],
  });
  service.github.finish(run, "failure");
  expect((await service.act(id, "sync")).body).toMatchObject({
    status: "failed",
    outputs: { building: 1, deploying: 1 },
    actions: [{ action_type: "scale" }],
    applied_count: 1,
  });
});

test.each(["failed", "timed_out"])(
  "a report of %s ends the attempt, and a retry waits for the run to end",
  async (status) => {
    const { service, id, run, report } = await dispatched();
    await report({ status, message: "disk full", errors: ["No space left."] });
    const task = await service.ended(id);
    expect(task).toMatchObject({
      state: status,
      error_code: "reported_failure",
      errors: [expect.stringContaining("disk full"), "No space left."],
    });
    expect((await service.act(id, "retry")).body.code).toBe("run_unaccounted_for");

    service.github.finish(run, "success");
    await service.eventWhen(id, "stray.ended");
    expect(attemptOf(await service.task(id))).toEqual(attemptOf(task));
    expect((await service.act(id, "retry")).status).toBe(202);
  },
);

test("a slower job's report keeps its outputs, and takes back neither the state nor another's output", async () => {
  const { service, id, report } = await dispatched(deploy, {}, NO_POLLING);
  await report({ status: "deploying", outputs: { version: "2" } });
  await report({ status: "building", outputs: { image: "app:2", version: "1" } });
  expect(await service.task(id)).toMatchObject({
    state: "deploying",
    outputs: { image: "app:2", version: "2" },
  });
});

test("a report of failure counts even if it has mistakes", async () => {
  const { service, id, report } = await dispatched(deploy, {}, NO_POLLING);
  expect((await report({ status: "failed", summary: "x", outputs: { a: 1 } })).status).toBe(204);
  expect(await service.task(id)).toMatchObject({
    error_code: "reported_failure",
    outputs: { a: 1 },
    warnings: [expect.stringContaining("summary is not a known field")],
  });
});

test("a report of failure counts even if its results do not fit", async () => {
  const { service, id, report } = await dispatched(deploy, {}, NO_POLLING);
  await report({ outputs: { a: "x".repeat(200_000) } });
  await report({ status: "failed", outputs: { b: "x".repeat(200_000) } });
  expect(await service.task(id)).toMatchObject({
    error_code: "reported_failure",
    warnings: [expect.stringContaining("256 KiB")],
  });
});

test("a report fills in a missing run id, and its run_url is not trusted", async () => {
  const { service, id, run, report } = await dispatched(reporting, UNRESOLVED);
  await report({ run_id: run.id, run_url: "javascript:alert(1)" });
  service.github.finish(run);
  const task = await service.ended(id);
  expect(attemptOf(task)).toMatchObject({
    matched_by: "callback",
    conclusion: "success",
    run_url: expect.stringMatching(/^http:/),
  });
});

test("a report beats an inference, and loses to a certain run", async () => {
  const { service, id, run, report } = await dispatched(reporting, UNRESOLVED);
  const decoy = Object.assign(service.github.startRun("acme/app", "reporting.yml", { actor: TOKEN_LOGIN }), {
    listedAt: 0,
    createdAt: run.createdAt,
  });
  await service.taskWhen(id, (task) => task.github_run_id === String(decoy.id));
  expect((await report({ run_id: String(run.id) })).status).toBe(204);
  expect(await report({ run_id: decoy.id, status: "failed" })).toMatchObject({
    status: 409,
    body: { code: "run_mismatch" },
  });
  service.github.finish(decoy, "failure");
  service.github.finish(run);
  expect(await service.ended(id)).toMatchObject({ status: "success", github_run_id: String(run.id) });
});

test("a report cannot take a run that another attempt certainly owns", async () => {
  const { service, run } = await dispatched();
  Object.assign(service.github.behaviour, UNRESOLVED);
  await service.submit(deploy);
  expect((await service.report((await service.run(1)).inputs.runwait_id, { run_id: run.id })).status).toBe(
    409,
  );
});

test("a report with no run id still proves that a run exists, so nothing is sent again", async () => {
  const service = await startService({ behaviour: { playsRuns: false, listingLagMs: 3_600_000 } });
  service.fault({ on: "dispatch", status: 500, takesEffect: true });
  const gate = service.holdNext("list-runs");
  await service.submit(deploy);
  await service.report((await service.run()).inputs.runwait_id, { status: "building" });
  gate.release();
  await service.searchesPastSettleTime();
  await service.moreCalls("list-runs");
  expect(service.callsTo("dispatch")).toHaveLength(1);
});

test("bad reports are refused and change nothing", async () => {
  const { service, id, run, report } = await dispatched(deploy, {}, NO_POLLING);
  const before = await service.task(id);
  const path = `/api/v1/attempts/${run.inputs.runwait_id}/status`;
  const unset = await service.addApi({ RUNWAIT_CALLBACK_SECRET: "" });
  const replies = await Promise.all([
    report({ status: "failed" }, "another secret"),
    unset.report(run.inputs.runwait_id, { status: "failed" }, ""),
    service.post(path, { status: "failed" }),
    service.report("rw-nonsense", { status: "failed" }),
    report("{"),
    report({ status: "done", extra: 1 }),
    report(`{"outputs":{"deep":${"[".repeat(50_000)}${"]".repeat(50_000)}}}`),
    report({ outputs: { big: "x".repeat(256 * 1024) } }),
  ]);
  expect(replies.map(({ status }) => status)).toEqual([401, 401, 401, 404, 400, 422, 422, 413]);
  expect(await service.task(id)).toEqual(before);
});

test("past 100 reports only a new status is accepted", async () => {
  const { service, id, report } = await dispatched(deploy, {}, NO_POLLING);
  for (let count = 0; count < 100; count += 1) await report({ message: String(count) });
  expect((await report({ message: "one more" })).body.code).toBe("limit_reached");
  await report({ status: "failed" });
  expect((await service.task(id)).status).toBe("failed");
});

describe("with the run's own OIDC token", () => {
  const reportAs = async ({ service, run }, claims, audience = "runwait", body = { status: "building" }) => {
    const { oidc } = service.sandbox;
    const token = await oidc.mint(audience, { ...oidc.claimsOf(run), ...claims });
    return (await service.as(token).post(`/api/v1/attempts/${run.inputs.runwait_id}/status`, body)).status;
  };

  test("it must name the attempt's run", async () => {
    const context = await dispatched();
    expect(await reportAs(context, { run_id: "1" })).toBe(403);
    expect(await reportAs(context, { run_attempt: "2" })).toBe(403);
    expect(await reportAs(context, {}, "runwait", { run_id: 1 })).toBe(403);
    expect(await reportAs(context, {}, "elsewhere")).toBe(401);
    expect(await reportAs(context, {})).toBe(204);
    expect((await context.service.task(context.id)).state).toBe("building");
  });

  test("a twin's token is refused, and the twin is cancelled", async () => {
    const service = await startService({ behaviour: { playsRuns: false, listingLagMs: 3_600_000 } });
    service.fault({ on: "dispatch", status: 500, takesEffect: true });
    const id = await service.submit(reporting);
    await service.taskWhen(id, (task) => task.github_run_id);
    const run = await service.run(0);
    expect(await reportAs({ service, run }, {})).toBe(403);
    expect((await service.eventWhen(id, "stray.ended")).message).toMatch(
      `${run.id}, which no verdict waited for, ended with cancelled`,
    );
  });

  test("while the run is unknown it must be a dispatch of the same repository, workflow and ref", async () => {
    const context = await dispatched(reporting, UNRESOLVED);
    const strangers = [
      { repository_id: "1" },
      { event_name: "push" },
      { ref: "refs/heads/other" },
      { workflow_ref: "acme/app/.github/workflows/deploy.yml@refs/heads/main" },
    ];
    for (const claims of strangers) expect(await reportAs(context, claims)).toBe(403);
    expect(await reportAs(context, {})).toBe(204);
    expect(attemptOf(await context.service.task(context.id))).toMatchObject({
      run_id: String(context.run.id),
      matched_by: "callback",
    });
  });
});
