import { freePort } from "#rig/ports";
import { startReceiver } from "#rig/receiver";
import { example } from "../docs/manual.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { clientOf, runwait } from "../support/processes.ts";
import { warningsIn } from "../support/redis.ts";
import { startService } from "../support/service.ts";
import { GUARDED, stepsOf } from "../support/workflows.ts";

const trial = (service, args, env = {}) =>
  runwait(["doctor", "acme/app", ...args, "--run"], {
    env: { ...service.variables, ...clientOf(service), ...env },
  }).ended;

const lines = (...patterns) => expect.stringMatching(patterns.map(({ source }) => source).join("[^]*"));

test("--run on a modern server starts one run, with its inputs, and finds every assumption true", async () => {
  const service = await startService({ webhooks: true, env: { RUNWAIT_SETTLE_TIME: "20" } });
  const [, ...args] = example("docs/operating/github.md", "Checking an installation", "sh").trim().split(" ");
  // Found as its own settings would start it.
  const env = { ...service.variables, PORT: new URL(service.url).port };
  expect(await runwait(args, { env }).ended).toMatchObject({
    code: 0,
    stdout: lines(
      /ok +GitHub's reply named the run/,
      /ok +The run was listed/,
      /ok +The marker showed/,
      /ok +The run succeeded/,
    ),
  });
  expect(service.github.runs).toMatchObject([{ inputs: { note: "trial" } }]);
});

test("--run on an old server without webhooks or a marker says what each costs", async () => {
  const service = await startService({
    behaviour: { runDetails: "refused" },
    env: { RUNWAIT_SETTLE_TIME: "4" },
  });
  expect(await trial(service, ["plain.yml", "-f", "fail=true"])).toMatchObject({
    code: 0,
    stdout: lines(
      /warn +GitHub's reply did not name the run. It was matched by time_window/,
      /warn +The marker did not show/,
      /ok +The run's 1 job\(s\) could be read, and so could a log/,
      /warn +No webhook arrived/,
      /warn +The task failed/,
    ),
  });
  expect(service.github.runs).toHaveLength(1);
});

test("--run fails where a run is listed later than the settle time, and notices logs that cannot be read", async () => {
  const service = await startService({
    webhooks: true,
    behaviour: { listingLagMs: 3000 },
    env: { RUNWAIT_SETTLE_TIME: "2" },
  });
  service.fault({ on: "storage", status: 403, times: 100 });
  const { code, stdout } = await trial(service, ["deploy.yml"]);
  expect([code, stdout]).toEqual([
    1,
    lines(/fail +The run was .*listed.*Raise RUNWAIT_SETTLE_TIME/, /warn .*no log: .*403/),
  ]);
  expect(stdout).toMatch(/ok +Webhooks/);
});

test("--run says why there is no run, and starts none after another failure", async () => {
  const service = await startService();
  const ended = await Promise.all([
    trial(service, ["deploy.yml", "-f", "unknown=1"]),
    trial(service, ["deploy.yml"], { RUNWAIT_TOKEN: "wrong" }),
    trial(service, ["deploy.yml"], { RUNWAIT_URL: `http://127.0.0.1:${await freePort()}` }),
    trial(service, ["deploy.yml", "--ref", "gone"]),
    trial(service, []),
  ]);
  expect(ended).toMatchObject([
    { code: 1, stdout: lines(/fail +No run is known.*Unexpected inputs/) },
    { code: 1, stdout: lines(/fail +The token is not valid/) },
    { code: 1, stdout: lines(/fail .*unreachable.*Start the service/) },
    { code: 1, stdout: expect.not.stringContaining("accepted task") },
    { code: 2, stderr: lines(/--run needs/) },
  ]);
  expect(service.github.runs).toEqual([]);
});

test("a suspended account, and an issuer whose keys cannot be fetched, are failures with their causes", async () => {
  const issuer = stoppedAfterTest(await startReceiver(() => ({ status: 404 }))).url;
  const oidc = { issuer, audience: "runwait", claims: { repository_id: "1" } };
  const service = await startService({ policy: { callers: { ci: { oidc } } } });
  service.fault({ on: "*", status: 403, message: "Sorry. Your account was suspended.", times: 100 });
  const { code, stdout } = await runwait(["doctor"], { env: service.variables }).ended;
  expect([code, stdout]).toEqual([
    1,
    lines(/fail +The signing keys .*answered 404/, /fail .*account was suspended/),
  ]);
  expect(stdout).not.toContain("accepts the credential");

  const caller = service.as(await service.sandbox.oidc.mint("runwait", { iss: issuer }));
  for (let tries = 0; tries < 2; tries += 1) expect((await caller.get("/api/v1/tasks")).status).toBe(503);
  expect(warningsIn(service).filter((text) => text.includes(issuer))).toEqual([
    expect.stringMatching(/answered 404/),
  ]);
});

test("--run does not take a listing that it cannot read for a late one, and tells of a failed dispatch call", async () => {
  const service = await startService({ webhooks: true, env: { RUNWAIT_SETTLE_TIME: "2" } });
  service.fault({ on: "list-runs", status: 502, times: 10_000 });
  service.fault({ on: "dispatch", status: 500, takesEffect: true });
  expect(await trial(service, ["deploy.yml"])).toMatchObject({
    code: 0,
    stdout: lines(
      /warn +A dispatch got no usable reply: GitHub answered 500/,
      /warn +How late .* is unknown.*502/,
    ),
  });
});

test("one cause is one warning, however many tasks meet it, and Slack's trouble is named", async () => {
  const service = await startService({
    policy: { slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN" } } },
  });
  service.fault({ on: "*", status: 502, times: 10_000 });
  service.slack.intercept = () => ({ retryAfterSeconds: 60 });
  const workspaces = [{ name: "acme", managed_usergroups: ["a"], usergroups: [{ handle: "a", config: {} }] }];
  const { id } = (await service.post("/api/v1/integrations/slack-usergroups/reconcile", { workspaces })).body;
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for === "Slack's rate limit");
  await service.taskWhen(await service.submit({ steps: stepsOf(5) }), ({ steps }) =>
    steps.every(({ waiting_for }) => /502/.test(waiting_for)),
  );
  expect(warningsIn(service, "worker").filter((text) => /Slack|GitHub/.test(text))).toEqual([
    "Slack's rate limit is holding up workspace acme.",
    "GitHub answered 502.",
  ]);
  service.github.traffic.faults.length = 0;
  expect((await runwait(["doctor"], { env: service.variables }).ended).stdout).toMatch(
    /fail +Slack .*rate limit asks for a wait of 60 s/,
  );
});

test("a guard in a workflow that declares no runwait_id is a failure, since it passes every run", async () => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "inert.yml", GUARDED.replaceAll("runwait_id", "runwait-id"));
  expect(await runwait(["doctor", "acme/app", "inert.yml"], { env: service.variables }).ended).toMatchObject({
    code: 1,
    stdout: lines(/Its guard passes every run/),
  });
});

test("a public URL with a path is warned of at start-up and by doctor", async () => {
  const service = await startService({ env: { RUNWAIT_PUBLIC_URL: "https://tools.example.com/runwait/" } });
  const words = /RUNWAIT_PUBLIC_URL has the path \/runwait, but Runwait needs the root of a host/;
  const warned = service.logs.filter(({ level, msg }) => level === "warn" && words.test(msg));
  expect(warned.map(({ role }) => role)).toEqual(["api", "worker"]);
  expect((await runwait(["doctor"], { env: service.variables }).ended).stdout).toMatch(words);
});
