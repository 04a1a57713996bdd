// Schedules, commit statuses and watches, as processes, commands and the Action.
import { until } from "#rig/until";
import { startAction } from "../support/action.ts";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { scratchFile } from "../support/clean-up.ts";
import { clientOf, fleetOf, runwait } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { deploy, MARKED } from "../support/workflows.ts";

const CI = "on: push\njobs: { test: { steps: [{ run: echo fine }] } }";

async function setUp(options = {}) {
  const service = await startService(options);
  service.github.putWorkflow("acme/app", "ci.yml", CI);
  const { statuses } = service.github.repository("acme/app");
  return {
    service,
    cli: (...args) => runwait(args, { env: clientOf(service) }).ended,
    marked: () => until("a success", () => statuses.find(({ state }) => state === "success")),
  };
}

test("a worker with many schedules writes no warning of Node's among its logs", async () => {
  const yearly = { cron: "0 0 1 1 *", request: deploy };
  const schedules = Object.fromEntries(Array.from({ length: 12 }, (_, at) => [`s${at}`, yearly]));
  const { service } = await setUp({ workers: 0, policy: { schedules } });
  const worker = runwait(["worker"], { env: service.variables });
  await service.runToEnd(deploy);
  expect(worker.output.stderr).toBe("");
});

test("a schedule survives killed workers, with no slot doubled and each one accounted for", async () => {
  const schedules = {
    beat: { cron: "* * * * * *", overlap: "allow", request: { ...deploy, dry_run: true } },
  };
  const { service } = await setUp({ workers: 0, policy: { schedules } });
  const fleet = fleetOf(service);
  const workers = [await fleet.add("worker"), await fleet.add("worker")];
  const slots = async () =>
    (await service.get("/api/v1/tasks?limit=100")).body.tasks.map(({ requester }) =>
      Date.parse(requester.scheduled_for),
    );
  for (const doomed of [[workers[0]], [workers[1]], workers, workers]) {
    const made = (await slots()).length;
    await until("another slot", async () => (await slots()).length > made);
    await Promise.all(doomed.map((worker) => fleet.restart(worker)));
  }
  const { missed } = (await service.post("/api/v1/schedules/beat/pause")).body;
  const made = await slots();
  expect(new Set(made).size).toBe(made.length);
  expect(made.length + missed).toBeGreaterThan((made[0] - made.at(-1)) / 1000);
});

test("schedules are listed, run, paused and resumed by command, and doctor sees a trigger that was left", async () => {
  const schedules = { leap: { cron: "0 6 29 2 *", time_zone: "Europe/Berlin", request: deploy } };
  const { service, cli } = await setUp({ policy: { schedules } });
  expect((await cli("schedule", "run", "leap")).code).toBe(0);
  expect((await cli("schedules")).stdout).toMatch(
    /leap +0 6 29 2 \* \(Europe\/Berlin\) +\d+-02-29T05:00\S+ +\S+ success/,
  );
  expect((await cli("schedule", "pause", "leap", "--reason", "Freeze")).stdout).toContain(
    "paused by admin: Freeze",
  );
  expect((await cli("schedule", "resume", "leap")).stdout).not.toContain("paused");
  expect([(await cli("schedule", "run", "nope")).code, (await cli("schedule", "stop", "leap")).code]).toEqual(
    [2, 2],
  );

  const doctor = async () => (await runwait(["doctor"], { env: service.variables }).ended).stdout;
  const before = await doctor();
  service.github.putWorkflow(
    "acme/app",
    "deploy.yml",
    MARKED.replace("on:", "on:\n  schedule: [{ cron: '0 6 * * *' }]"),
  );
  expect(before).toMatch(/Schedule leap runs next at \d+-02-29/);
  expect([before, await doctor()].map((text) => text.includes("also has a schedule: trigger"))).toEqual([
    false,
    true,
  ]);
});

test("watch takes a commit or a URL, and retry a run's id", async () => {
  const { service, cli, marked } = await setUp();
  const sha = service.github.push("acme/app");
  const { stdout } = await cli(
    "watch",
    "acme/app",
    "ci.yml",
    "--sha",
    sha,
    "--commit-status",
    `acme/app@${sha}`,
    "--json",
  );
  expect((await cli("watch", JSON.parse(stdout).github_run_url)).code).toBe(0);
  expect(await marked()).toMatchObject({ sha, context: "runwait/acme/app/ci.yml" });
  expect(await cli("watch", "acme/app", "ci.yml")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--sha"),
  });

  const { id } = await service.runToEnd({ ...deploy, inputs: { fail: true } });
  const byHand = service.github.startRun("acme/app", "deploy.yml");
  expect((await cli("retry", id, "--run-id", String(byHand.id))).code).toBe(0);
  expect(service.callsTo("dispatch")).toHaveLength(1);
});

test("the Action marks and watches a pull request's head, and need not wait", async () => {
  const { service, marked } = await setUp({ behaviour: { playsRuns: false } });
  const sha = service.github.push("acme/app", "feature");
  const env = {
    GITHUB_REPOSITORY: "acme/app",
    GITHUB_SHA: "f".repeat(40),
    GITHUB_EVENT_PATH: scratchFile(JSON.stringify({ pull_request: { head: { sha } } })),
  };
  const given = {
    url: service.url,
    token: ADMIN_TOKEN,
    watch: true,
    workflow: "ci.yml",
    "commit-status": true,
    wait: false,
  };
  expect((await startAction(given, env).ended).code).toBe(0);
  service.github.finish(await service.run());
  expect(await marked()).toMatchObject({ sha });
});
