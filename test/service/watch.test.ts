import { sha256 } from "#shared/text/digest";
import { attemptOf } from "../support/caller.ts";
import { scratchFile } from "../support/clean-up.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";

const CI = `on: push
jobs:
  test:
    steps:
      - name: Test
        run: |
          echo "a private line"
          exit 1
`;
const ci = { repository: "acme/app", workflow: "ci.yml" };

async function setUp(options = {}) {
  const service = await startService({ behaviour: { playsRuns: false }, ...options });
  const { github } = service;
  github.putWorkflow("acme/app", "ci.yml", CI);
  return {
    ...{ service, github },
    start: (event = "push") => github.startRun("acme/app", "ci.yml", { event }),
    watch: (fields = {}, more = {}) =>
      service.submit({ watch: { ...ci, sha: service.head(), ...fields }, ...more }),
    follows: (id, run) => service.taskWhen(id, (task) => task.github_run_id === String(run.id)),
    seeks: (id) =>
      service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.startsWith("a push run of ci.yml")),
  };
}

test("it takes the newest run of the commit and event, and keeps to it", async () => {
  const { service, github, start, watch, follows } = await setUp();
  const sha = service.head();
  const [older, newest, other] = [start(), start(), start("pull_request")];
  github.push("acme/app");
  const [id, ofOther] = [await watch({ sha }), await watch({ sha, event: "pull_request" })];
  await Promise.all([follows(id, newest), follows(ofOther, other)]);
  for (const run of [older, other, Object.assign(start(), { sha })]) github.finish(run, "failure");
  await service.ended(ofOther);
  github.finish(newest);

  const task = await service.ended(id);
  expect([task.status, attemptOf(task)]).toMatchObject([
    "success",
    { matched_by: "watch", sha, sent_at: null },
  ]);
  expect([service.callsTo("dispatch"), await service.keys("claim:run*")]).toEqual([[], []]);
});

test.each([
  ["polls", {}],
  ["webhooks", { env: NO_POLLING, webhooks: true }],
])("a run that is not created yet is waited for, by %s", async (_, options) => {
  const { service, github, start, watch, seeks, follows } = await setUp(options);
  const id = await watch();
  await seeks(id);
  const run = start();
  await follows(id, run);
  github.finish(run);
  expect((await service.ended(id)).status).toBe("success");
});

test("a run that never comes ends at the step's timeout, and a retry looks again", async () => {
  const { service, github, start, watch } = await setUp();
  const id = await watch({}, { timeout_seconds: 1 });
  expect(await service.ended(id)).toMatchObject({ state: "timed_out", error_code: "run_not_found" });
  github.finish(start());
  await service.act(id, "retry");
  expect((await service.ended(id)).status).toBe("success");
});

test("a watch that may never match says why", async () => {
  const { service, start, watch } = await setUp();
  const says = (id, text) => service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes(text));
  await says(await watch({ event: "pullrequest" }), "has no pullrequest trigger");
  start("pull_request");
  expect(await says(await watch(), "has a pull_request run")).toMatchObject({ status: "pending" });
});

test("a run behind hundreds of newer ones is found", async () => {
  const { service, github, start, watch } = await setUp();
  const sha = service.head();
  github.finish(start());
  for (let count = 0; count < 350; count += 1) github.push("acme/app");
  expect((await service.ended(await watch({ sha }))).status).toBe("success");
});

test("the verdict is the latest attempt's, for a run named by its URL too", async () => {
  const { service, github, start, watch, follows } = await setUp();
  const run = start();
  github.finish(run, "failure");
  github.rerun(run);
  const id = await watch();
  const { github_run_url } = await follows(id, run);
  const byUrl = await service.submit({ watch: { run_url: `${github_run_url}/job/7?pr=1` } });
  await follows(byUrl, run);
  github.finish(run, "failure");
  github.rerun(run);
  github.finish(run);
  for (const task of [await service.ended(id), await service.ended(byUrl)])
    expect([task.status, attemptOf(task).run_attempt]).toEqual(["success", 3]);
});

test("a cancel or a timeout leaves the run alone, and so does watching a run that is another task's", async () => {
  const { service, github, watch, follows, start } = await setUp();
  const run = start();
  const [cancelled, hasty] = [await watch(), await watch({}, { timeout_seconds: 1 })];
  await follows(cancelled, run);
  await service.act(cancelled, "cancel", { force: true });
  expect([(await service.ended(cancelled)).state, (await service.ended(hasty)).error_code]).toEqual([
    "cancelled",
    "step_timed_out",
  ]);
  await service.act(hasty, "cancel");

  const owner = await service.submit(deploy);
  const { github_run_url: run_url } = await follows(owner, await service.run(1));
  const watcher = await service.submit({ watch: { run_url } });
  await follows(watcher, github.runs[1]);
  github.finish(github.runs[1]);
  expect([(await service.ended(owner)).status, (await service.ended(watcher)).status]).toEqual([
    "success",
    "success",
  ]);
  expect([run.status, service.callsTo("cancel"), service.callsTo("force-cancel")]).toEqual([
    "queued",
    [],
    [],
  ]);
});

test("twenty watchers of a run that fails cost GitHub's budget about as much as one", async () => {
  async function costOf(count) {
    const { service, github, start, watch, seeks, follows } = await setUp();
    const first = await watch();
    await seeks(first);
    const ids = [first, ...(await Promise.all(Array.from({ length: count - 1 }, () => watch())))];
    await Promise.all(ids.map(seeks));
    const run = start();
    await Promise.all(ids.map((id) => follows(id, run)));
    await service.moreCalls("get-run");
    github.finish(run, "failure");
    await Promise.all(ids.map(service.ended));
    return github.traffic.counted.length;
  }
  expect(await costOf(20)).toBeLessThanOrEqual((await costOf(1)) + 2);
});

test("it needs the repository or one of its targets, and a target shows no log lines", async () => {
  const rule = (name, allow) => [name, { token_sha256: sha256(name), allow }];
  const callers = Object.fromEntries([
    rule("whole", ["acme/app"]),
    rule("part", ["prod"]),
    rule("none", ["acme/web"]),
  ]);
  const { service, start } = await setUp({ behaviour: {}, policy: { targets: { prod: deploy }, callers } });
  start();
  const request = { watch: { ...ci, sha: service.head() } };
  const [whole, part] = await Promise.all(
    ["whole", "part"].map((name) => service.as(name).runToEnd(request)),
  );
  expect(
    [whole, part].map((task) => [task.error_code, JSON.stringify(task).includes("a private line")]),
  ).toEqual([
    ["run_failed", true],
    ["run_failed", false],
  ]);
  expect((await service.as("none").post("/api/v1/tasks", request)).status).toBe(403);
});

test("a dry run checks that the workflow exists, and waits for nothing", async () => {
  const { service, watch } = await setUp();
  const ids = [await watch({}, { dry_run: true }), await watch({ workflow: "nope.yml" }, { dry_run: true })];
  expect(await Promise.all(ids.map(service.ended))).toMatchObject([
    { status: "success", actions: [{ action_type: "watch_run", event: "push" }] },
    { error_code: "workflow_not_found" },
  ]);
});

test.each([
  [{ watch: ci }, "watch.sha"],
  [{ watch: { run_url: "https://github.com/acme/app/pull/1" } }, "watch.run_url"],
  [
    { watch: { run_url: "https://github.com/acme/app/actions/runs/1", workflow: "ci.yml" } },
    "watch.workflow",
  ],
  [{ watch: { ...ci, sha: "a".repeat(40) }, inputs: { a: 1 } }, "inputs"],
])("%j is refused", async (request, field) => {
  const service = await startService({ workers: 0 });
  expect((await service.post("/api/v1/tasks", request)).body.errors).toMatchObject([{ field }]);
});

describe("the log of a watched run in a repository with targets", () => {
  const policyWith = (allow, targets = { production: deploy }) => ({
    targets,
    callers: { watcher: { token_sha256: sha256("watcher"), allow } },
  });

  async function watchedLog(service, workerSettings = {}) {
    const { github_run_url } = await service.runToEnd(failing);
    await service.workers[0].stop();
    const id = await service.as("watcher").submit({ watch: { run_url: github_run_url } });
    await service.addWorker(workerSettings);
    const [job] = attemptOf(await service.ended(id)).failed_jobs;
    expect(job.failed_steps).toEqual(["Roll out"]);
    return job.log_tail.join("\n");
  }

  test.each([
    [["acme/*"], false],
    [["*/*", "production"], false],
    [["Acme/App"], true],
  ])("with allow %j, shown: %s", async (allow, isShown) => {
    const service = await startService({ policy: policyWith(allow) });
    expect((await watchedLog(service)).includes("the roll-out broke")).toBe(isShown);
  });

  test("is hidden if the target came after the watch was accepted", async () => {
    const service = await startService({ policy: policyWith(["acme/*"], {}) });
    const tightened = { RUNWAIT_CONFIG: scratchFile(JSON.stringify(policyWith(["acme/*"]))) };
    expect(await watchedLog(service, tightened)).toBe("");
  });
});
