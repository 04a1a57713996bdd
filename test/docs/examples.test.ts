// Runs the manual's examples as they are printed, against the sandbox's samples.
import { mkdirSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { parse } from "yaml";
import { configureApi } from "#api/start";
import { freePort } from "#rig/ports";
import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { ordersIn } from "#shared/admission/order";
import { Environment } from "#shared/config/environment";
import { readPolicy } from "#shared/config/policy";
import { sha256 } from "#shared/text/digest";
import { identityService, runnerOf, startAction } from "../support/action.ts";
import { ADMIN_TOKEN, attemptOf, CALLBACK_SECRET, statesOf } from "../support/caller.ts";
import { stoppedAfterTest, scratchFile } from "../support/clean-up.ts";
import { runwait } from "../support/processes.ts";
import { deploy, guarded, reporting } from "../support/workflows.ts";
import { example, read } from "./manual.ts";
import { setUp, shellWith } from "./shell.ts";

const printed = (stdout) => ({ code: 0, stdout: expect.stringMatching(stdout) });

test("the README's POST and GET, and the sandbox's rehearsal", async () => {
  const { cwd, sh } = shellWith({});
  symlinkSync(resolve("sandbox"), join(cwd, "sandbox"));
  const RUNWAIT_SANDBOX_PORT = String(await freePort());
  const serving = runwait(["serve", "--sandbox"], { cwd, env: { PORT: "0", RUNWAIT_SANDBOX_PORT } });
  const [, url] = await serving.prints(/serving at (\S+)\n/);
  const here = (script) =>
    script.replace("8081", RUNWAIT_SANDBOX_PORT).replaceAll("http://127.0.0.1:8080", url);

  expect(await sh(here(/^AUTH=[^`]*/m.exec(read("README.md"))[0]))).toMatchObject(
    printed(/"status": "success"/),
  );
  const { stdout } = await sh(here(example("docs/getting-started/sandbox.md", "Rehearsing", "sh")), {
    RUNWAIT_URL: url,
  });
  expect(stdout).toMatch(/succeeded/);
  expect(stdout.match(/acme\/mine/g)).toHaveLength(1);
});

test("the infrastructure flow cleans up once, however many webhooks, polls and syncs report the destroy", async () => {
  const { service, sh, save, runs } = await setUp();
  const { github } = service;
  github.webhooks.plan = () => [0, 0, 5];
  save("infra.yml", example("docs/ci/gates.md", "Example: infrastructure", "yaml"));
  const flow = sh(example("docs/ci/gates.md", "Example: infrastructure", "sh"));

  const { id } = await until("the task", async () => (await service.get("/api/v1/tasks")).body.tasks[0]);
  const planned = await service.taskWhen(id, (task) => statesOf(task).plan === "succeeded");
  expect(statesOf(planned)).toEqual({
    plan: "succeeded",
    apply: "waiting",
    destroy: "idle",
    cleanup: "idle",
  });
  github.repository("acme/infra").collaborators.set("reviewer", "write");
  github.pulls.review(github.repository("acme/infra").pulls[0], "reviewer");

  github.finish(await service.run(2));
  await Promise.all([1, 2, 3].map(() => service.act(id, "sync?repair=1")));
  expect(await flow).toMatchObject(printed(/succeeded[^]*succeeded/));
  expect(runs().map(({ workflow }) => workflow.file)).toEqual([
    "plan.yml",
    "apply.yml",
    "destroy.yml",
    "cleanup.yml",
  ]);
});

test("a workflow: dry-run and print, then apply and leave", async () => {
  const { service, sh, runs } = await setUp();
  const { stdout } = await sh(example("docs/ci/dry-runs.md", "Dry runs", "sh"));
  expect(stdout).toMatch(/1 action\(s\) would be taken:\n {2}- create resource=database/);
  expect(await service.ended(stdout.trim().split("\n").at(-1))).toMatchObject({
    status: "success",
    applied_count: 1,
  });
  expect(runs().map(({ inputs }) => inputs.dry_run)).toEqual(["true", "false"]);
});

test("Slack: dry-run and print, then apply and leave", async () => {
  const { service, sh, save } = await setUp();
  save("groups.yml", example("docs/ci/slack.md", "Slack user groups", "yaml"));
  const { stdout } = await sh(example("docs/ci/slack.md", "Slack user groups", "sh"));
  expect(stdout).toMatch(
    /3 action\(s\) would be taken:\n.*users_to_add=\["user2","user3"\] users_to_remove=\["user1"\]/,
  );
  expect(await service.ended(stdout.trim().split("\n").at(-1))).toMatchObject({
    status: "success",
    applied_count: 3,
  });
  expect(service.slack.groups[0]).toMatchObject({ users: ["U2", "U3"], description: "Carries the pager" });
});

test("both report steps", async () => {
  const { service, sh } = await setUp({
    behaviour: { playsRuns: false, runDetails: "ignored" },
    env: { RUNWAIT_SETTLE_TIME: "600" },
  });
  const id = await service.submit(reporting);
  const run = await service.run();
  const { env } = await identityService(service, service.sandbox.oidc.claimsOf(run));
  const runner = {
    ...env,
    RUNWAIT_ID: run.inputs.runwait_id,
    GITHUB_RUN_ID: String(run.id),
    GITHUB_RUN_ATTEMPT: "1",
    SECRET: CALLBACK_SECRET,
  };
  for (const [heading, state] of [
    ["With the run's identity token", "building"],
    ["With a shared secret", "deploying"],
  ]) {
    const [step] = parse(example("docs/ci/results.md", heading, "yaml"));
    expect(await sh(step.run, runner)).toMatchObject({ code: 0 });
    const task = await service.task(id);
    expect([task.state, attemptOf(task).matched_by]).toEqual([state, "callback"]);
  }
});

test("the marker's lines and the result artifact's steps", async () => {
  const { service } = await setUp({ behaviour: { runDetails: "refused" } });
  const steps = parse(example("docs/ci/results.md", "Results", "yaml"));
  const marker = example("docs/ci/workflows.md", "The marker", "yaml");
  service.github.putWorkflow(
    "acme/app",
    "deploy.yml",
    `${marker}jobs: ${JSON.stringify({ job: { steps } })}`,
  );
  const task = await service.runToEnd({ ...deploy, result_artifact: "result" });
  expect([task.outputs, attemptOf(task).matched_by]).toEqual([{ version: "1.4.2" }, "marker"]);
});

test("GitHub Actions", async () => {
  const { service, runs } = await setUp();
  const [step] = parse(example("docs/ci/github-actions.md", "From GitHub Actions", "yaml")).jobs.deploy.steps;
  const { env } = await identityService(service, { project_id: "7" });
  expect((await startAction({ ...step.with, url: service.url }, env).ended).code).toBe(0);
  expect(runs()[0].inputs.version).toBe("1.10");
});

test("GitLab CI, with the one-file client and its pinned digest", async () => {
  const { service, sh, runs } = await setUp();
  const job = parse(example("docs/ci/gitlab.md", "From GitLab CI", "yaml")).deploy;
  const RUNWAIT_TOKEN = await service.sandbox.oidc.mint(job.id_tokens.RUNWAIT_TOKEN.aud, { project_id: "7" });
  const [digest] = (await sh(example("docs/ci/gitlab.md", "From GitLab CI", "sh"))).stdout.split(" ");
  const env = { RUNWAIT_TOKEN, CI_COMMIT_SHORT_SHA: "0123e456", CI_JOB_ID: "1" };
  const script = [...job.before_script, ...job.script].join("\n");
  expect([(await sh(script, { ...env, RUNWAIT_SHA256: sha256("another file") })).code, runs()]).toEqual([
    1,
    [],
  ]);
  expect(await sh(script, { ...env, RUNWAIT_SHA256: digest })).toMatchObject(printed(/succeeded/));
  expect(runs()[0].inputs.version).toBe("0123e456");
});

test("a merge request's comment is posted whether the dry run passes or fails", async () => {
  const { sh } = await setUp();
  const gitlab = stoppedAfterTest(await startReceiver());
  const script = example("docs/ci/gitlab.md", "A comment on a merge request", "sh");
  const env = { CI_API_V4_URL: gitlab.url, CI_PROJECT_ID: "7", CI_MERGE_REQUEST_IID: "3", GITLAB_TOKEN: "t" };
  const install = 'curl -sSfO "$RUNWAIT_URL/runwait.mjs"\n';
  const codes = [
    (await sh(install + script, env)).code,
    (await sh(script.replace("--dry-run", "--dry-run -f nope=1"), env)).code,
  ];
  expect([codes, gitlab.received[0].path]).toEqual([[0, 1], "/projects/7/merge_requests/3/notes"]);
  expect(gitlab.received.map(({ body }) => new URLSearchParams(body).get("body"))).toEqual([
    expect.stringMatching(/Succeeded \(dry run\)[^]*create resource=database/),
    expect.stringMatching(/Failed \(dry run\)[^]*nope/),
  ]);
});

test("cron, on two hosts at once", async () => {
  const { service, sh, runs } = await setUp();
  const [, line] = /^0 6 \* \* \* (.*)/m.exec(example("docs/ci/scripts.md", "Cron", "crontab"));
  const env = { RUNWAIT_TOKEN: "", RUNWAIT_TOKEN_FILE: scratchFile("cron-token\n") };
  const [first, second] = await Promise.all([1, 2].map(() => sh(line.replaceAll("\\%", "%"), env)));
  expect(first.stdout).toBe(second.stdout);
  expect((await service.ended(first.stdout.trim())).status).toBe("success");
  expect(runs()).toHaveLength(1);
});

test("curl waits through a 408, and fails when the task does", async () => {
  const { service, sh, start } = await setUp({ env: { RUNWAIT_MAX_TIMEOUT: "0.2" } });
  const script = example("docs/ci/scripts.md", "curl", "sh");
  const held = service.holdNext("dispatch");
  const waiting = start(script);
  await waiting.prints(/error: 408/);
  held.release();
  expect((await waiting.ended).code).toBe(0);
  service.github.repository("acme/app").workflows.get("deploy.yml").enabled = false;
  expect(await sh(script)).toMatchObject({ code: 1, stdout: expect.stringContaining("is disabled") });
});

test("the typed client, imported by the package's name", async () => {
  const { cwd, sh, save } = await setUp();
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(resolve("."), join(cwd, "node_modules/runwait"));
  save("deploy.mjs", example("docs/ci/scripts.md", "TypeScript and JavaScript", "js"));
  expect(await sh(`'${process.execPath}' deploy.mjs`)).toMatchObject(printed(/^success http/));
});

test("the policy file", () => {
  const RUNWAIT_CONFIG = scratchFile(example("docs/operating/policy.md", "Policy", "yaml"));
  const { callers } = configureApi({
    RUNWAIT_CONFIG,
    RUNWAIT_REDIS_URL: "redis://127.0.0.1:1",
    RUNWAIT_ADMIN_TOKEN: ADMIN_TOKEN,
  });
  expect(callers.map(({ name }) => name)).toEqual([
    "release-job",
    "merge-requests",
    "any-of-ours",
    "nightly",
    "admin",
  ]);
});

test("a build hands its commit and its image to an ordered target", async () => {
  const { service, sh, save, runs } = await setUp();
  save("ship.yml", example("docs/ci/pipelines.md", "Values between steps", "yaml"));
  const shipping = sh("runwait run --file ship.yml");
  const { sha } = await service.run();
  service.github.push("acme/app");
  expect((await shipping).code).toBe(0);
  expect(runs().at(-1).inputs).toMatchObject({ commit: sha, image: `acme/app:${sha}` });
});

test("the ordered target's policy", () => {
  const RUNWAIT_CONFIG = scratchFile(example("docs/operating/targets.md", "Taking turns", "yaml"));
  expect([...ordersIn(readPolicy(new Environment({ RUNWAIT_CONFIG }))).values()]).toEqual([
    { group: "production", limit: 1, mode: "fifo", forwardOnly: true },
  ]);
});

test("the guard and the report as Actions, and the guard in curl", async () => {
  const { service, sh } = await setUp({ behaviour: { playsRuns: false } });
  const id = await service.submit(guarded);
  const run = await service.run();
  const runner = await runnerOf(service, run);
  const [guard] = parse(example("docs/ci/workflows.md", "The guard", "yaml")).jobs.deploy.steps;
  const [report] = parse(example("docs/ci/results.md", "Reports", "yaml"));
  for (const step of [guard, report]) {
    const [, which] = /action\/(\w+)@/.exec(step.uses);
    expect((await startAction({ ...step.with, url: service.url }, runner, which).ended).code).toBe(0);
  }
  expect(await service.task(id)).toMatchObject({ state: "deploying", outputs: { version: "1.10" } });

  const [{ run: script }] = parse(example("docs/ci/workflows.md", "A guard in curl", "yaml"));
  const twin = service.github.startRun("acme/app", "guarded.yml", { inputs: run.inputs });
  const ask = async (of) =>
    sh(script, { ...(await runnerOf(service, of)), RUNWAIT_ID: run.inputs.runwait_id });
  expect([await ask(run), await ask(twin)]).toMatchObject([
    { code: 0 },
    { code: 1, stdout: expect.stringContaining("run_mismatch") },
  ]);
});
