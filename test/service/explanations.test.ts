import { attemptOf } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";

async function runJobs(jobs, behaviour = {}) {
  const service = await startService({ behaviour });
  service.github.putWorkflow("acme/app", "x.yml", JSON.stringify({ on: "workflow_dispatch", jobs }));
  const task = await service.runToEnd({ ...deploy, workflow: "x.yml" });
  return { task, jobs: attemptOf(task).failed_jobs };
}

test("a failed run names its job and step, with a link and the log's last lines", async () => {
  const service = await startService({ webhooks: true });
  const task = await service.runToEnd(failing);
  expect(task.errors).toEqual(['The run ended with failure in job "deploy" at step "Roll out".']);
  expect(attemptOf(task).failed_jobs).toEqual([
    {
      name: "deploy",
      conclusion: "failure",
      url: expect.stringContaining(`${task.github_run_url}/job/`),
      failed_steps: ["Roll out"],
      log_tail: [
        'Run echo "the roll-out broke"',
        "the roll-out broke",
        "Error: Process completed with exit code 1.",
      ],
      annotations: ["Process completed with exit code 1."],
    },
  ]);
});

test("in a large matrix the failed job is found, though full pages get 502, and a long log is cut to plain lines", async () => {
  const service = await startService({ behaviour: { playsRuns: false, largestPage: 30 } });
  const id = await service.submit(deploy);
  const run = await service.run();
  const job = (name, conclusion, log = []) => ({
    id: service.github.nextId(),
    name,
    conclusion,
    steps: [],
    log,
  });
  const log = [
    ...Array.from({ length: 50_000 }, (_, line) => `\x1b[31mline ${line}\x1b[0m\x07`),
    "##[error]boom",
    "Post job cleanup.",
  ];
  run.jobs.push(
    ...Array.from({ length: 150 }, (_, index) => job(`shard ${index}`, "cancelled")),
    job("culprit", "failure", log),
  );
  service.github.finish(run, "failure");
  const { failed_jobs } = attemptOf(await service.ended(id));
  expect(failed_jobs.map(({ name, log_tail }) => [name, log_tail.length, ...log_tail.slice(-2)])).toEqual([
    ["culprit", 30, "line 49999", "Error: boom"],
  ]);
});

test("the log is the named step's own, with its whole error, whatever a later step prints", async () => {
  const steps = [
    { name: "migrate", run: 'echo "::error::Deploy failed:%0Atable users%0Ais locked"\nexit 1' },
    { name: "dump", if: "always()", run: `${`echo ${"x".repeat(300)}\n`.repeat(2000)}exit 2` },
  ];
  const { jobs } = await runJobs({ deploy: { steps } });
  expect(jobs[0].failed_steps).toEqual(["migrate", "dump"]);
  expect(jobs[0].log_tail.slice(1)).toEqual([
    "Error: Deploy failed:",
    "table users",
    "is locked",
    "Error: Process completed with exit code 1.",
  ]);
});

test("a job that never started gives its annotation; without Checks access, that it never started", async () => {
  const [jobs, closedEnvironments] = [{ deploy: { environment: "production" } }, ["production"]];
  const withChecks = await runJobs(jobs, { closedEnvironments });
  expect(withChecks.jobs[0].annotations).toEqual([expect.stringContaining("protection rules")]);
  expect(withChecks.task).toMatchObject({
    errors: [expect.stringMatching(/never started.*protection rules/)],
    warnings: [],
  });

  expect(
    (await runJobs(jobs, { closedEnvironments, deniedPermissions: ["checks=read"] })).task,
  ).toMatchObject({
    errors: ['The run ended with failure in job "deploy", which never started.'],
    warnings: [expect.stringContaining("checks=read")],
  });
});

test("a job that timed out comes before the summary job that failed because of it", async () => {
  const { task, jobs } = await runJobs({
    tests: { "timeout-minutes": 0.02, steps: [{ name: "e2e", run: "sleep 60" }] },
    summary: { needs: "tests", if: "always()", steps: [{ run: "exit 1" }] },
  });
  expect(jobs.map(({ name, conclusion }) => [name, conclusion])).toEqual([
    ["tests", "cancelled"],
    ["summary", "failure"],
  ]);
  expect(task.errors[0]).toMatch(/"tests" at step "e2e", job "summary".*maximum execution time/);
});

test.each([
  ["the jobs fail", { on: "list-jobs", status: 500 }, 0, /failed jobs could not be read.*500/],
  ["the jobs are 404", { on: "list-jobs", status: 404 }, 0, /failed jobs could not be read.*404/],
  ["the jobs are rate-limited", { on: "list-jobs", status: 429, retryAfterSeconds: 3600 }, 0, /rate limit/],
  ["the log hangs", { on: "get-log", connection: "hang" }, 1, /log of job "deploy".*in time/],
  [
    "the log's storage refuses",
    { on: "storage", status: 403 },
    1,
    /log of job "deploy".*storage answered 403/,
  ],
])("when %s, the verdict still comes, and says so", async (_, fault, jobs, sentence) => {
  const service = await startService();
  service.fault({ ...fault, times: Infinity });
  const task = await service.runToEnd(failing);
  expect([task.error_code, attemptOf(task).failed_jobs.length]).toEqual(["run_failed", jobs]);
  expect([...task.errors.slice(1), ...task.warnings]).toEqual([expect.stringMatching(sentence)]);
});

test("a 429 from storage pauses nobody's calls to GitHub", async () => {
  const service = await startService();
  service.fault({ on: "storage", status: 429 });
  expect(attemptOf(await service.runToEnd(failing)).failed_jobs[0].log_tail).toHaveLength(3);
});
