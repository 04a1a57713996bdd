import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { freePort } from "#rig/ports";
import { startReceiver } from "#rig/receiver";
import { scratchFile, stoppedAfterTest } from "../support/clean-up.ts";
import { clientOf, fleetOf, launch, MAIN, runwait } from "../support/processes.ts";
import { startAppService, startService } from "../support/service.ts";
import { deploy, MARKED, PLAIN } from "../support/workflows.ts";

const DEPLOY = ["run", "acme/app", "deploy.yml"];
const QUEUED = { behaviour: { playsRuns: false } };

async function setUp(options) {
  const service = await startService(options);
  const start = (...args) => runwait(args, { env: clientOf(service) });
  return { service, start, cli: (...args) => start(...args).ended };
}

test("run prints the link while the run goes on, and ends with the verdict", async () => {
  const { service, start } = await setUp(QUEUED);
  const running = start(...DEPLOY, "--ref", "main", "-F", `note=@${scratchFile("\uFEFFa=b 1.10")}`);
  const run = await service.run();
  await running.prints(new RegExp(`main: http.*/runs/${run.id}\n`));
  service.github.finish(run);
  expect(await running.ended).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Task \S+ succeeded.\n$/),
  });
  expect(run.inputs.note).toBe("a=b 1.10");
  expect(running.output.stderr).not.toContain("\x1b");
});

test("a failure exits with 1 and shows the log, in which nothing can pass for a runner's command", async () => {
  const { service, cli } = await setUp();
  service.github.putWorkflow(
    "acme/app",
    "deploy.yml",
    MARKED.replace("the roll-out broke", "::add-mask::x ##[error]y"),
  );
  const { code, stdout } = await cli(...DEPLOY, "-f", "fail=true");
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/Job "deploy" failed at step "Roll out"[^]*\| ::add-mask::x ## \[error\]y/),
  ]);
  expect(stdout).not.toMatch(/^\s*::|##\[/m);
});

test("on a terminal, progress is redrawn in place", async () => {
  const { service } = await setUp();
  const command = [process.execPath, MAIN, ...DEPLOY].map((word) => `'${word}'`).join(" ");
  const args =
    process.platform === "linux" ? ["-qec", command, "/dev/null"] : ["-q", "/dev/null", "sh", "-c", command];
  const { stdout } = await launch("script", args, { env: { ...clientOf(service), TERM: "xterm" } }).ended;
  expect(stdout).toContain("\x1b[1F\x1b[J");
  expect(stdout).toMatch(/✓.* main: succeeded/);
});

test("--no-wait, wait --timeout, status, list, sync, cancel and retry, with --json keeping standard output clean", async () => {
  const { service, cli } = await setUp(QUEUED);
  const submit = async () => (await cli(...DEPLOY, "--no-wait", "--idempotency-key", "once")).stdout.trim();
  const id = await submit();
  expect(await submit()).toBe(id);
  await service.taskWhen(id, (task) => task.github_run_id);

  const waited = await cli("wait", id, "--timeout", "0.2", "--json");
  expect([waited.code, JSON.parse(waited.stdout).status]).toEqual([3, "pending"]);
  expect(await cli("status", id)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("main: dispatched"),
  });
  expect((await cli("list", "-s", "pending", "-R", "acme/app")).stdout).toMatch(
    new RegExp(`${id} +dispatched +acme/app deploy.yml +admin`),
  );
  service.github.setStatus(await service.run(), "in_progress");
  expect((await cli("sync", id, "--repair")).stdout).toContain("main: running");
  expect((await cli("cancel", id)).code).toBe(0);
  expect((await cli("wait", id)).code).toBe(1);

  service.github.behaviour.playsRuns = true;
  const retried = await cli("retry", id, "main", "--json");
  expect([retried.code, JSON.parse(retried.stdout).round]).toEqual([0, 2]);
});

test("bad usage and refusals exit with 2, and no service with 4", async () => {
  const { service, cli } = await setUp({ workers: 0 });
  const nowhere = { url: `http://127.0.0.1:${await freePort()}` };
  const results = await Promise.all([
    cli("run", "acme/app"),
    cli(...DEPLOY, "-f", "novalue"),
    cli(...DEPLOY, "--timeout", "soon"),
    cli("run", "--target", "nothing"),
    cli("wait", ""),
    cli("status", "../../healthz"),
    runwait(["list"], { env: clientOf(service, "wrong") }).ended,
    runwait([...DEPLOY, "--retry-for", "0.2"], { env: clientOf(nowhere) }).ended,
  ]);
  const messages = [
    /Name one thing/,
    /key=value/,
    /number of seconds/,
    /not a configured target/,
    /Give a task's id/,
    /Give a task's id/,
    /not valid/,
    /unreachable/,
  ];
  expect(results.map(({ stderr }) => stderr)).toEqual(
    messages.map((message) => expect.stringMatching(message)),
  );
  expect(results.map(({ code }) => code)).toEqual([2, 2, 2, 2, 2, 2, 2, 4]);
});

test("--file reads a file as editors save it, keeps numbers as typed, and gives a mistake's line", async () => {
  const { service, cli } = await setUp();
  const text =
    "\uFEFFsteps:\r\n  - name: a\r\n    repository: acme/app\r\n    workflow: deploy.yml\r\n    inputs: { note: 007 }\r\n";
  const runFile = (content, ...flags) =>
    cli("run", "--file", scratchFile(Buffer.from(content, "utf16le")), ...flags);
  expect((await runFile(text, "--ref", "main")).stderr).toMatch(/from a flag: ref belongs in a step/);
  expect((await runFile(text)).code).toBe(0);
  expect(service.github.runs[0].inputs.note).toBe("007");
  expect((await runFile(text.replace("inputs", "input"))).stderr).toMatch(
    /line 5: steps\[0\].input is not a known field/,
  );
});

test("a 502 in place of the POST's reply starts nothing twice", async () => {
  const { service } = await setUp();
  const proxy = stoppedAfterTest(
    await startReceiver(async ({ path, headers, body }) => {
      const key = { "idempotency-key": headers["idempotency-key"] };
      const reply = await (body ? service.post(path, body, key) : service.get(path));
      return proxy.received.length === 1
        ? { status: 502, body: "<html>" }
        : { status: reply.status, body: reply.text };
    }),
  );
  expect((await runwait(DEPLOY, { env: clientOf(proxy) }).ended).code).toBe(0);
  expect((await service.get("/api/v1/tasks")).body.tasks).toHaveLength(1);
});

test("run rides through 408s and restarts of the API", async () => {
  const { service } = await setUp({ ...QUEUED, env: { RUNWAIT_MAX_TIMEOUT: "0.05" } });
  const fleet = fleetOf(service);
  const api = await fleet.add("api");
  const running = runwait(DEPLOY, { env: clientOf(api) });
  await running.prints(/main: http/);
  for (const signal of ["SIGKILL", "SIGTERM"]) await fleet.restart(api, signal);
  service.github.finish(await service.run());
  expect(await running.ended).toMatchObject({ code: 0, stderr: expect.stringContaining("Trying again") });
});

test.each([
  [[], "succeeded"],
  [["--cancel-on-interrupt"], "cancelled"],
])("after Ctrl-C with %j the task ends %s", async (flags, state) => {
  const { service, start } = await setUp(QUEUED);
  const running = start(...DEPLOY, ...flags);
  const [, id] = await running.prints(/Task (\S+)\n[^]*main: http/);
  running.child.kill("SIGINT");
  expect((await running.ended).code).toBe(130);
  if (state === "succeeded") service.github.finish(await service.run());
  expect((await service.ended(id)).state).toBe(state);
});

test("client commands load none of the server", async () => {
  const { service } = await setUp();
  const hooks = `import { appendFileSync } from "node:fs";
    export const load = (url, context, next) => (appendFileSync(new URL("loaded", import.meta.url), url + "\\n"), next(url, context));`;
  const hooksFile = scratchFile(hooks, "hooks.mjs");
  const args = [
    "--no-warnings",
    "--loader",
    hooksFile,
    MAIN,
    "run",
    "--file",
    scratchFile(JSON.stringify(deploy)),
  ];
  expect((await launch(process.execPath, args, { env: clientOf(service) }).ended).code).toBe(0);
  const loaded = readFileSync(join(dirname(hooksFile), "loaded"), "utf8");
  expect(new Set(loaded.match(/(?<=node_modules\/)[^/]+/g))).toEqual(new Set(["commander", "yaml"]));
  expect(loaded).not.toMatch(/dist\/(api|worker|sandbox|shared\/store)\//);
});

test("token prints a new token with its digest", async () => {
  const [, token, digest] = await runwait(["token"]).prints(/token: (\S{40,})\ntoken_sha256: (\S+)\n/);
  expect(digest).toBe(createHash("sha256").update(token).digest("hex"));
});

test("doctor names a remedy for each finding, and starts nothing", async () => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "push.yml", PLAIN.replace("workflow_dispatch", "push"));
  const doctor = (args, env = {}) =>
    runwait(["doctor", ...args], { env: { ...service.variables, ...env } }).ended;
  const RUNWAIT_CONFIG = scratchFile(
    JSON.stringify({
      targets: { prod: { ...deploy, require_totp: true } },
      callers: {
        ci: { token_sha256: "0".repeat(64), allow: ["prod", "acme/app"] },
        org: {
          oidc: { issuer: service.sandbox.oidc.url, audience: "a", claims: { repository_owner_id: "9" } },
        },
      },
      slack_workspaces: { acme: { token_env: "GITHUB_TOKEN" } },
    }),
  );
  const findings = [
    [
      doctor([], { RUNWAIT_CONFIG }),
      1,
      /a totp_secret_env[^]*only through targets[^]*isolate_by: repository_id[^]*fail .*invalid_auth/,
    ],
    [doctor(["acme/app", "deploy.yml"]), 0, /warn .*Set appendfsync always[^]*ok +Its runs show the marker/],
    [doctor(["acme/app"]), 0, /ok +Checks are readable, so a failure shows a job's annotations/],
    [doctor(["acme/app", "plain.yml"]), 0, /warn +Its runs show no marker.*\n +run-name:/],
    [doctor(["acme/app", "push.yml"]), 1, /fail .*no workflow_dispatch trigger.*Add one/],
    [doctor([], { GITHUB_TOKEN: "expired" }), 1, /fail .*Give it a valid one/],
    [doctor([], { RUNWAIT_SETTLE_TIME: "x" }), 1, /fail +RUNWAIT_SETTLE_TIME must be/],
    [
      doctor([], { RUNWAIT_REDIS_URL: `redis://127.0.0.1:${await freePort()}` }),
      1,
      /fail +Redis does not answer/,
    ],
  ];
  for (const [ended, code, finding] of findings)
    expect(await ended).toMatchObject({ code, stdout: expect.stringMatching(finding) });
  expect(service.github.runs).toEqual([]);
});

test("doctor rides out an App's first 401s, and says what Checks: read would add", async () => {
  const service = await startAppService({
    behaviour: { tokenLagMs: 1500, deniedPermissions: ["checks=read"] },
  });
  expect(await runwait(["doctor", "acme/app"], { env: service.variables }).ended).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/warn +Checks: read is not granted. It is optional, and adds/),
  });
});

test("cancel --force force-cancels", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const id = await service.submit(deploy);
  Object.assign(await service.run(), { cancels: "ignored" });
  await runwait(["cancel", id, "--force"], { env: clientOf(service) }).ended;
  expect((await service.ended(id)).state).toBe("cancelled");
});

test("a title is shown as text, list finds a target's tasks, and delete removes one", async () => {
  const { service, cli } = await setUp({ policy: { targets: { prod: deploy } } });
  const { stdout } = await cli("run", "--target", "prod", "--title", "Release \u001b[31m1.4");
  const [, id] = /Task (\S+) \(Release .*1\.4\) succeeded/.exec(stdout);
  await service.submit(deploy);
  const listed = (await cli("list", "--target", "prod")).stdout;
  expect(listed.trim().split("\n").slice(1)).toEqual([expect.stringMatching(`${id} +succeeded +Release`)]);
  expect(stdout + listed).not.toContain("\u001b");
  expect([(await cli("delete", id)).code, (await cli("delete", id)).code]).toEqual([0, 2]);
});
