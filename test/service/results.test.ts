import { strToU8, zipSync } from "fflate";
import { statesOf } from "../support/caller.ts";
import { changeClock } from "../support/clock.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

const RESULT = {
  outputs: { url: "https://example.com" },
  actions: [{ action_type: "scale" }],
  applied_count: 1,
};
const json = (value) => strToU8(JSON.stringify(value));

async function endWith(artifact, conclusion = "success") {
  const service = await startService({ behaviour: { playsRuns: false } });
  const id = await service.submit({ ...deploy, result_artifact: "my result" });
  const run = await service.run();
  if (artifact) run.artifacts.push({ id: service.github.nextId(), name: "my result", ...artifact });
  service.github.finish(run, conclusion);
  return service.ended(id);
}

test.each([
  ["zipped", zipSync({ "out/": new Uint8Array(), "out/result.json": json(RESULT) })],
  ["raw", json(RESULT)],
  [
    "written by PowerShell",
    zipSync({ "result.json": Buffer.from(`\uFEFF${JSON.stringify(RESULT)}\r\n`, "utf16le") }),
  ],
])("a %s result artifact is in the reply that ends the wait", async (_, bytes) => {
  expect(await endWith({ bytes })).toMatchObject({ status: "success", errors: null, ...RESULT });
});

test("a failed run's artifact is read too, and its status does not overrule GitHub's", async () => {
  const task = await endWith(
    { bytes: json({ status: "succeeded", applied_count: 2, errors: ["One host was down."] }) },
    "failure",
  );
  expect(task).toMatchObject({
    status: "failed",
    applied_count: 2,
    errors: ["The run ended with failure.", "One host was down."],
  });
});

test("an artifact that says failed fails a run that GitHub calls a success", async () => {
  expect(await endWith({ bytes: json({ status: "failed", message: "Half rolled out." }) })).toMatchObject({
    error_code: "reported_failure",
    errors: ["The workflow reported failed: Half rolled out."],
  });
});

test.each([
  ["missing", null, /left no artifact/],
  ["expired", { bytes: json({}), expired: true }, /expired/],
  ["not JSON", { bytes: strToU8("hello") }, /not JSON/],
  ["not a report", { bytes: json({ actions: 1 }) }, /actions must be/],
  ["two files", { bytes: zipSync({ a: json({}), b: json({}) }) }, /holds 2 files/],
  ["too large", { bytes: json({ outputs: { a: "x".repeat(300_000) } }) }, /256 KiB/],
  ["a zip bomb", { bytes: zipSync({ a: new Uint8Array(20_000_000) }) }, /256 KiB/],
])("an artifact that is %s is told in errors, and the verdict stands", async (_, artifact, sentence) => {
  expect(await endWith(artifact)).toMatchObject({
    status: "success",
    error_code: null,
    errors: [expect.stringMatching(sentence)],
  });
});

test("an unknown key is a warning, and hides no failure", async () => {
  expect(await endWith({ bytes: json({ status: "failed", summary: "x" }) })).toMatchObject({
    error_code: "reported_failure",
    warnings: [expect.stringContaining('unknown key "summary"')],
  });
});

const PLAN_AND_APPLY = {
  steps: [
    { name: "plan", ...deploy, result_artifact: "result" },
    { name: "apply", ...deploy, needs: ["plan"] },
  ],
};
const upload = ({ github }, run, result, createdAt = undefined) =>
  run.artifacts.push({ id: github.nextId(), name: "result", bytes: json(result), createdAt });

async function planning(options = {}) {
  const service = await startService({ webhooks: true, behaviour: { playsRuns: false }, ...options });
  const id = await service.submit(PLAN_AND_APPLY);
  await service.taskWhen(id, (task) => task.github_run_id);
  return { service, id, run: await service.run() };
}

async function expectPlanToFail(service, id, error_code = "reported_failure") {
  const task = await service.ended(id);
  expect([task.error_code, statesOf(task)]).toEqual([error_code, { plan: "failed", apply: "skipped" }]);
  expect(service.github.runs).toHaveLength(1);
  return task;
}

test("a plan that says failed is read however long no worker was there", async () => {
  const { service, id, run } = await planning();
  await service.workers[0].stop();
  upload(service, run, { status: "failed" });
  service.github.finish(run);
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for === "the run's details");
  changeClock({ aheadMs: 3_600_000 });
  service.fault({ on: "list-artifacts", status: 502 });
  await service.addWorker();
  await expectPlanToFail(service, id);
});

test("100 such runs that end together, with slow artifact calls, all fail", async () => {
  const service = await startService({ webhooks: true, behaviour: { playsRuns: false } });
  service.github.traffic.intercept = ({ operation }) =>
    operation.includes("artifact") ? { delayMs: 700 } : undefined;
  const ids = await Promise.all(
    Array.from({ length: 100 }, () => service.submit({ ...deploy, result_artifact: "result" })),
  );
  await service.run(99);
  for (const run of service.github.runs) {
    upload(service, run, { status: "failed" });
    service.github.finish(run);
  }
  const codes = await Promise.all(ids.map(async (id) => (await service.ended(id)).error_code));
  expect(new Set(codes)).toEqual(new Set(["reported_failure"]));
});

test.each([
  { on: "list-artifacts", status: 404, times: 2 },
  { on: "list-artifacts", status: 429, retryAfterSeconds: 1 },
  { on: "list-artifacts", omits: "artifacts" },
  { on: "get-artifact", status: 404 },
  { on: "get-artifact", status: 401 },
  { on: "get-artifact", status: 410 },
  { on: "storage", status: 404 },
  { on: "storage", status: 410 },
  { on: "storage", status: 200 },
])("trouble of the kind %j is waited out", async (fault) => {
  const { service, id, run } = await planning();
  service.fault(fault);
  upload(service, run, { status: "failed" });
  service.github.finish(run);
  await expectPlanToFail(service, id);
});

test.each([
  ["failed", "succeeded"],
  ["succeeded", "failed"],
])("of two artifacts of one attempt, which say %s and %s, the failure counts", async (...statuses) => {
  const { service, id, run } = await planning();
  for (const status of statuses) upload(service, run, { status });
  service.github.finish(run);
  await expectPlanToFail(service, id);
});

test("an artifact that is listed a moment after its run has ended is read", async () => {
  const { service, id, run } = await planning();
  service.github.finish(run);
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for.includes("to list artifact"));
  upload(service, run, { status: "failed" }, Date.now() + 2000);
  await expectPlanToFail(service, id);
});

test("after ten minutes of trouble the step fails with result_unreadable", async () => {
  const { service, id, run } = await planning();
  service.fault({ on: "storage", status: 503, times: Infinity });
  upload(service, run, {});
  service.github.finish(run);
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for.includes("storage answered 503"));
  changeClock({ speed: 100 });
  const task = await expectPlanToFail(service, id, "result_unreadable");
  expect(task.errors).toEqual([
    expect.stringMatching(/"result" could not be read.*503.*run itself succeeded/),
  ]);
  expect(Date.parse(task.finished_at) - run.updatedAt).toBeGreaterThanOrEqual(600_000);
});

test.each([
  ["leaves both", false, { error_code: "run_failed", outputs: { attempt: 1 } }, "failure"],
  ["removes the first", true, { error_code: "result_unreadable", outputs: {} }, "success"],
])(
  "when a re-run %s, the result is never that of the later attempt",
  async (_, allJobs, expected, conclusion) => {
    const { service, id, run } = await planning({ webhooks: false, env: NO_POLLING });
    upload(service, run, { outputs: { attempt: 1 } });
    service.github.finish(run, conclusion);
    service.github.rerun(run, { allJobs });
    upload(service, run, { outputs: { attempt: 2 } }, Date.now() + 5000);
    service.github.finish(run);
    await service.act(id, "sync");
    const { error_code, outputs } = await service.ended(id);
    expect({ error_code, outputs }).toEqual(expected);
  },
);

describe("a re-run that a retry is given", () => {
  async function rerunning(firstResults) {
    const { service, id, run } = await planning();
    for (const result of firstResults) upload(service, run, result);
    service.github.finish(run, "failure");
    await service.ended(id);
    changeClock({ aheadMs: 5000 });
    service.github.rerun(run);
    await service.act(id, "retry", { steps: ["plan"], run_id: run.id });
    const uploadNow = (result) => upload(service, run, result, service.github.now());
    return { service, id, run, uploadNow };
  }

  test("fails if any of its artifacts says so", async () => {
    const { service, id, run, uploadNow } = await rerunning([{ status: "succeeded" }]);
    for (const status of ["failed", "succeeded"]) uploadNow({ status });
    service.github.finish(run);
    await expectPlanToFail(service, id);
  });

  test("is not judged by the first attempt's artifact while its own may yet be listed", async () => {
    const { service, id, run, uploadNow } = await rerunning([{ status: "succeeded" }]);
    service.github.finish(run);
    await service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes("to list artifact"));
    uploadNow({ status: "failed" });
    await expectPlanToFail(service, id);
  });

  test.each([
    ["results", [{ outputs: { a: 1 } }], { state: "succeeded", outputs: { a: 1 } }],
    ["failure", [{ status: "failed" }, { status: "succeeded" }], { error_code: "reported_failure" }],
  ])("takes the first attempt's %s if it leaves no artifact", async (_, firstResults, expected) => {
    const { service, id, run } = await rerunning(firstResults);
    service.github.finish(run);
    const { steps } = await service.taskWhen(id, ({ steps }) => steps[0].attempts[1]?.outcome);
    expect(steps[0]).toMatchObject(expected);
  });
});

test("a successful run with no result_artifact costs no call after its end", async () => {
  const service = await startService();
  await service.runToEnd(deploy);
  expect(service.github.traffic.calls.filter(({ operation }) => /jobs|log|artifact/.test(operation))).toEqual(
    [],
  );
});
