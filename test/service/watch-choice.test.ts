import { attemptOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";

const ci = { repository: "acme/app", workflow: "ci.yml" };
const JOBS = "jobs: { test: { steps: [{ run: echo ok }] } }";
const WITH_WEBHOOKS = { env: NO_POLLING, webhooks: true };
const NEVER_SETTLES = { RUNWAIT_SETTLE_TIME: "600" };

async function setUp({ on = "[push, pull_request, workflow_run]", ...options } = {}) {
  const service = await startService({ behaviour: { playsRuns: false }, ...options });
  const { github } = service;
  github.putWorkflow("acme/app", "ci.yml", `on: ${on}\n${JOBS}`);
  const sha = service.head();
  return {
    ...{ service, github, sha },
    push: (ref, at = sha) => github.pushRef("acme/app", ref, at)[0],
    start: (request) => github.startRun("acme/app", "ci.yml", { event: "pull_request", ...request }),
    watch: (fields = {}, more = {}) => service.submit({ watch: { ...ci, sha, ...fields }, ...more }),
    follows: (id, run) => service.taskWhen(id, (task) => task.github_run_id === String(run.id)),
    says: (id, text) => service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes(text)),
  };
}

test.each(["tags/v1", "heads/gh-readonly-queue/main/pr-1"])(
  "a green run on %s does not hide main's red one",
  async (ref) => {
    const { service, github, push, watch } = await setUp();
    github.finish(push("heads/main"), "failure");
    github.finish(push(ref));
    expect(await service.ended(await watch())).toMatchObject({ error_code: "run_failed", warnings: [] });
    expect(await service.ended(await watch({ ref: `refs/${ref}` }))).toMatchObject({
      status: "success",
      warnings: [],
    });
  },
);

test("main's run counts even behind hundreds of newer ones", async () => {
  const { service, github, push, watch } = await setUp();
  github.finish(push("heads/main"), "failure");
  for (let count = 0; count < 350; count += 1) github.push("acme/app");
  github.finish(push("tags/v1"));
  expect((await service.ended(await watch())).error_code).toBe("run_failed");
});

describe.each([
  ["polls", {}],
  ["webhooks", WITH_WEBHOOKS],
])("by %s", (_, options) => {
  const patient = { ...options, env: { ...options.env, ...NEVER_SETTLES } };

  test("a commit on main waits for main's run", async () => {
    const { service, github, push, watch, says, follows } = await setUp(patient);
    const id = await watch();
    await says(id, "a push run");
    github.finish(push("tags/v1"));
    await says(id, "it has one on v1");
    const run = push("heads/main");
    await follows(id, run);
    github.finish(run, "failure");
    expect((await service.ended(id)).error_code).toBe("run_failed");
  });

  test("another ref's run is taken after the settle time, with a warning", async () => {
    const { service, github, push, watch, says } = await setUp(options);
    const id = await watch();
    await says(id, "a push run");
    github.finish(push("tags/v1"));
    expect(await service.ended(id)).toMatchObject({
      status: "success",
      warnings: [expect.stringMatching(/on v1.*watch\.ref/)],
    });
  });

  test("a commit that is not on main waits for nothing", async () => {
    const { service, github, watch } = await setUp(patient);
    const sha = github.push("acme/app", "feature");
    github.finish(github.runs[0]);
    expect(await service.ended(await watch({ sha }))).toMatchObject({
      status: "success",
      warnings: [expect.stringContaining("feature")],
    });
  });

  test.each(["cancelled", "skipped"])("a run that ends %s gives way to a newer one", async (conclusion) => {
    const { service, github, start, watch, follows, says } = await setUp(patient);
    const first = start();
    const id = await watch({ event: "pull_request" });
    await follows(id, first);
    github.finish(first, conclusion);
    await says(id, "another may take its place");
    const second = start();
    await follows(id, second);
    github.finish(second);
    expect((await service.ended(id)).status).toBe("success");
  });

  test("a cancelled run that nothing replaces is the verdict", async () => {
    const { service, github, push, watch, follows } = await setUp(options);
    const run = push("heads/main");
    const id = await watch();
    await follows(id, run);
    github.finish(run, "cancelled");
    expect(await service.ended(id)).toMatchObject({
      error_code: "run_cancelled",
      github_run_id: String(run.id),
    });
  });

  test.each([
    ["is approved", ({ github }, held) => (github.rerun(held), held)],
    ["is replaced", ({ start }) => start()],
  ])("a held run is waited for until it %s", async (_, goOn) => {
    const given = await setUp(options);
    const { service, github, start, watch, says } = given;
    const held = start({ isHeld: true });
    const id = await watch({ event: "pull_request" });
    expect((await says(id, "approval")).steps[0]).toMatchObject({
      state: "waiting",
      waiting_code: "run_approval",
    });
    const run = goOn(given, held);
    github.finish(run);
    expect(await service.ended(id)).toMatchObject({ status: "success", github_run_id: String(run.id) });
  });
});

test("a run that stays held times out, and says why", async () => {
  const { service, start, watch } = await setUp();
  start({ isHeld: true });
  expect(
    (await service.ended(await watch({ event: "pull_request" }, { timeout_seconds: 1 }))).errors,
  ).toEqual([expect.stringContaining("approval")]);
});

test.each(["its identity token", "a header"])("a job's own run, known by %s, is passed over", async (how) => {
  const policy = ({ oidc }) => ({
    callers: {
      job: {
        oidc: { issuer: oidc.url, audience: "runwait", claims: { repository: "acme/app" } },
        allow: ["acme/app"],
      },
    },
  });
  const { service, github, push, follows } = await setUp({ policy });
  const sha = github.push("acme/app", "release");
  const [ofBranch, own] = [github.runs[0], push("tags/v1", sha)];
  const { oidc } = service.sandbox;
  const request = { watch: { ...ci, sha } };
  const { body } = await (how === "a header"
    ? service.post("/api/v1/tasks", request, { "x-runwait-asking-run": String(own.id) })
    : service.as(await oidc.mint("runwait", oidc.claimsOf(own))).post("/api/v1/tasks", request));
  expect(attemptOf(await follows(body.id, ofBranch)).matched_by).toBe("watch");
});

test("a watch of workflow_run warns from the start", async () => {
  const { service, sha } = await setUp({ workers: 0 });
  const { body } = await service.post("/api/v1/tasks", { watch: { ...ci, sha, event: "workflow_run" } });
  expect(body.warnings).toContainEqual(expect.stringContaining("may be for another commit"));
});

test.each([
  ["a path filter", "{ push: { paths: ['src/**'] } }", { paths: ["README.md"] }, "paths filter (src/**)"],
  ["ignored paths", "{ push: { paths-ignore: ['**.md'] } }", { paths: ["README.md"] }, "paths-ignore filter"],
  ["a branch filter", "{ push: { branches: [release/*] } }", {}, "branches filter (release/*)"],
  ["a tag filter", "{ push: { tags: v* } }", {}, "tags filter (v*)"],
  ["its message", "push", { message: "Mend a typo [skip ci]" }, "[skip ci]"],
])("a commit that has no run because of %s is told so", async (_, on, commit, cause) => {
  const { service, github, watch, says } = await setUp({ on });
  const sha = github.push("acme/app", "main", commit);
  const id = await watch({ sha }, { timeout_seconds: 2 });
  await says(id, cause);
  expect([github.runs, (await service.ended(id)).errors]).toEqual([[], [expect.stringContaining(cause)]]);
  expect((await service.ended(await watch({ sha }, { dry_run: true }))).warnings).toEqual([
    expect.stringContaining(cause),
  ]);
});

test("a disabled workflow, an unknown commit and another ref are named too", async () => {
  const { github, push, watch, says } = await setUp();
  await says(await watch({ sha: "a".repeat(40) }), "does not have that commit");
  push("heads/main");
  github.repository("acme/app").workflows.get("ci.yml").enabled = false;
  expect((await says(await watch({ ref: "v1" }), "disabled")).steps[0].waiting_for).toContain("one on main");
});
