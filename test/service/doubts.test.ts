// What a caller is told where GitHub, or a slip of their own, could otherwise mislead them.
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { attemptOf } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy, failing, guarded } from "../support/workflows.ts";

const containing = (...texts) => texts.map((text) => expect.stringContaining(text));

test("a dry run and a real one both fail for a workflow with 26 inputs", async () => {
  const service = await startService();
  const inputs = Object.fromEntries(
    ["runwait_id", ...Array.from({ length: 25 }, (_, at) => `i${at}`)].map((name) => [name, {}]),
  );
  service.github.putWorkflow(
    "acme/app",
    "deploy.yml",
    JSON.stringify({ on: { workflow_dispatch: { inputs } } }),
  );
  expect(
    await Promise.all([true, false].map((dry_run) => service.runToEnd({ ...deploy, dry_run }))),
  ).toMatchObject([
    { error_code: "workflow_invalid", errors: containing("26 inputs, counting runwait_id") },
    { error_code: "workflow_invalid" },
  ]);
});

test("a run that reports its failure may still clean up, and its twin may not", async () => {
  const service = await startService();
  service.github.putWorkflow(
    "acme/app",
    "guarded.yml",
    `on: { workflow_dispatch: { inputs: { runwait_id: {} } } }
jobs:
  deploy:
    steps:
      - uses: acme/runwait/action/guard@main
      - { uses: acme/runwait/action/report@main, with: { status: failed } }
      - run: exit 1
  clean-up:
    needs: deploy
    if: failure()
    steps:
      - uses: acme/runwait/action/guard@main
      - run: ./clean-up.sh`,
  );
  const task = await service.runToEnd(guarded);
  const run = await service.run();
  await until("the run to end", () => run.conclusion);
  expect([task.error_code, run.scriptsBegun]).toEqual(["reported_failure", ["exit 1", "./clean-up.sh"]]);
  expect((await service.claim(attemptOf(task).runwait_id, { run_id: "5" })).status).toBe(409);
});

test.each([
  [true, ["the real cause", "Error: Process completed with exit code 1."]],
  [false, expect.arrayContaining(["noise"])],
])(
  "beside a parallel step, on a server where step logs are %s, the log is %j",
  async (hasStepLogs, expected) => {
    const service = await startService({ behaviour: { playsRuns: false, hasStepLogs } });
    const id = await service.submit(deploy);
    const run = await service.run();
    const [cause, error, noise] = [
      "the real cause",
      "##[error]Process completed with exit code 1.",
      Array(40).fill("noise"),
    ];
    const steps = [
      { name: "Test", conclusion: "failure", log: [cause, error] },
      { name: "Serve", conclusion: "success", log: noise },
    ];
    run.jobs = [{ id: 1, name: "test", conclusion: "failure", steps, log: [cause, ...noise, error] }];
    service.github.finish(run, "failure");
    expect(attemptOf(await service.ended(id)).failed_jobs[0].log_tail).toEqual(expected);
  },
);

test.each([
  ["", "note", containing('Input "note" is empty, as taken from steps.a.outputs.value')],
  ["registry/***/app", "note", containing("holds ***")],
  ["", "image", containing("is empty, as taken", "its default instead")],
  ["1.2", "image", []],
])("the value %j for the input %s gets the warnings %j", async (value, input, warnings) => {
  const service = await startService();
  const steps = [
    { name: "a", ...guarded, inputs: { outputs: JSON.stringify({ value }) } },
    { name: "b", ...guarded, needs: ["a"], inputs: { [input]: { from: "steps.a.outputs.value" } } },
  ];
  expect(await service.runToEnd({ steps })).toMatchObject({ status: "success", warnings });
});

test("a dry run warns of an empty input that has a default", async () => {
  const service = await startService();
  expect(
    (await service.runToEnd({ ...guarded, inputs: { image: "", note: "" }, dry_run: true })).warnings,
  ).toEqual(containing('"image" is empty'));
});

test.each([
  ["its diff is too large", () => undefined],
  ["GitHub fails one direction", (service) => service.fault({ on: "compare", status: 422 })],
])("an old commit ships, and then a new one, though %s", async (_, interfere) => {
  const targets = { prod: { ...guarded, sha_input: "commit", forward_only: true } };
  const service = await startService({ policy: { targets }, behaviour: { largestComparison: 0 } });
  const [old, head] = [service.head(), service.github.push("acme/app")];
  const codes = [];
  for (const sha of [old, head, old]) {
    interfere(service);
    codes.push((await service.runToEnd({ target: "prod", sha })).error_code);
  }
  expect(codes).toEqual([null, null, "stale_commit"]);
});

test("a run that an Actions policy bars names that as a possible cause", async () => {
  const service = await startService();
  await service.runToEnd(failing);
  service.github.behaviour.barredActors = [service.github.runs[0].actor];
  expect((await service.runToEnd(deploy)).errors).toEqual(containing("Actions policy"));
});

test("a misspelt name gets a suggestion, among what the caller may use", async () => {
  const targets = { "app-production": { repository: "acme/other", workflow: "x.yml" } };
  const rule = (name, allow) => [name, { token_sha256: sha256(name), allow }];
  const callers = Object.fromEntries([rule("may", ["app-production"]), rule("may-not", ["acme/app"])]);
  const service = await startService({ policy: { targets, callers } });
  const detailFor = async (name) =>
    (await service.as(name).post("/api/v1/tasks", { target: "app-prodution" })).body.detail;
  expect(await detailFor("may")).toMatch(/Did you mean "app-production"\?$/);
  expect(await detailFor("may-not")).not.toContain("app-production");
  expect((await service.post("/api/v1/targets/app-prodution/pause", {})).body.detail).toContain(
    "Did you mean",
  );
  expect((await service.as("may-not").runToEnd({ ...deploy, workflow: "deplyo.yml" })).errors).toEqual(
    containing('Did you mean "deploy.yml"?'),
  );
});

describe("an identity token that is refused", () => {
  const claims = { repository_id: "1", environment: "secret-name" };
  const policy = ({ oidc }) => ({
    callers: { ci: { oidc: { issuer: oidc.url, audience: "runwait", claims }, allow: ["acme/*"] } },
  });
  const fromElsewhere = [{ alg: "RS256" }, { iss: "https://token.actions.githubusercontent.com/acme" }, {}]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");

  test.each([
    ["another issuer", () => fromElsewhere, /githubusercontent.com\/acme.*oidc\.issuer/],
    ["another audience", (oidc) => oidc.mint("sts", claims), /"sts".*oidc\.audience/],
    ["no time left", (oidc) => oidc.mint("runwait", claims, -60), /expired/],
    [
      "another claim",
      (oidc) => oidc.mint("runwait", { ...claims, environment: "test" }),
      /does not allow its environment test/,
    ],
    [
      "another owner",
      (oidc) => oidc.mint("runwait", { repository_id: "2" }),
      /repository_id 2\. An operator can add a caller/,
    ],
  ])("for %s says so, in the reply and in the log", async (_, tokenFrom, expected) => {
    const service = await startService({ policy, workers: 0 });
    const { status, body } = await service
      .as(await tokenFrom(service.sandbox.oidc))
      .post("/api/v1/tasks", deploy);
    expect([status, body.detail, body.detail.includes("secret-name")]).toEqual([
      401,
      expect.stringMatching(expected),
      false,
    ]);
    expect(service.logs).toContainEqual(
      expect.objectContaining({ level: "warn", msg: expect.stringMatching(expected) }),
    );
  });

  test("by a report names RUNWAIT_REPORT_ISSUER", async () => {
    const service = await startService({ workers: 0 });
    const { body } = await service.as(fromElsewhere).post("/api/v1/attempts/x/status", {});
    expect(body.detail).toMatch(/githubusercontent.com\/acme.*RUNWAIT_REPORT_ISSUER/);
  });
});

test("a schedule that is blocked shows in a metric, and a forced run lets its slots go on", async () => {
  const schedules = { often: { cron: "* * * * * *", request: deploy } };
  const service = await startService({ policy: { schedules }, behaviour: { playsRuns: false } });
  const blocked = () => service.metric("runwait_schedule_blocked_seconds");
  await until("skipped slots", async () => (await blocked()) > 0);
  const run = (body) => service.post("/api/v1/schedules/often/run", body);
  expect((await run()).body).toMatchObject({ code: "task_busy", detail: expect.stringContaining("force") });

  service.github.behaviour.playsRuns = true;
  expect((await service.ended((await run({ force: true })).body.id)).status).toBe("success");
  await service.run(2);
  expect(service.github.runs[0].conclusion).toBeNull();
});
