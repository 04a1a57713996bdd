// The Action in the places where a runner differs from a plain push: comments, matrices, containers and size limits.
import { until } from "#rig/until";
import { summaryOf } from "../../action/summary.mjs";
import { startAction } from "../support/action.ts";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { scratchFile } from "../support/clean-up.ts";
import { clientOf, runwait } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { deploy, failing, guarded } from "../support/workflows.ts";

async function setUp(options) {
  const service = await startService(options);
  const step = (inputs, env) => startAction({ url: service.url, token: ADMIN_TOKEN, ...inputs }, env);
  const command = (...words) =>
    runwait(words, { env: clientOf({ url: service.url, token: ADMIN_TOKEN }) }).ended;
  return { service, step, command };
}

test("a comment's job marks the commit that it runs, and fails if it names none", async () => {
  const { service, step } = await setUp();
  const { headSha: sha, branch: ref } = service.github.pulls.open("acme/app");
  const job = {
    GITHUB_REPOSITORY: "acme/app",
    GITHUB_SHA: service.head(),
    GITHUB_EVENT_NAME: "issue_comment",
    GITHUB_EVENT_PATH: scratchFile(JSON.stringify({ issue: { pull_request: {} }, comment: {} })),
  };
  const marking = { ...deploy, "commit-status": true, "commit-status-name": "linux" };
  const refused = { code: 1, stdout: expect.stringContaining("Give the pull request's head as sha") };
  expect(
    await Promise.all(
      [marking, { workflow: "ci.yml", watch: true }, { ...marking, ref, sha }].map(
        (inputs) => step(inputs, job).ended,
      ),
    ),
  ).toMatchObject([refused, refused, { code: 0 }]);
  const { statuses } = service.github.repository("acme/app");
  await until("the verdict", () => statuses.at(-1)?.state === "success");
  expect(new Set(statuses.map((status) => `${status.sha} ${status.context}`))).toEqual(
    new Set([`${sha} runwait/acme/app/deploy.yml [linux]`]),
  );
});

test("ref chooses the run of a watch, in the Action and on the command line", async () => {
  const { service, step, command } = await setUp({ behaviour: { playsRuns: false } });
  const [{ github }, sha] = [service, service.github.push("acme/app")];
  github.putWorkflow("acme/app", "ci.yml", "on: push");
  github.finish(github.pushRef("acme/app", "heads/main", sha)[0], "failure");
  github.finish(github.pushRef("acme/app", "tags/v1", sha)[0]);
  expect(
    await Promise.all([
      step({ watch: true, repository: "acme/app", workflow: "ci.yml", sha, ref: "v1" }).ended,
      command("watch", "acme/app", "ci.yml", "--sha", sha, "--ref", "v1"),
      command("watch", "acme/app", "ci.yml", "--sha", sha),
    ]),
  ).toMatchObject([{ code: 0 }, { code: 0 }, { code: 1 }]);
});

test("allow-overtaken passes a stale commit with a notice, and no other failure", async () => {
  const targets = { prod: { ...guarded, sha_input: "commit", forward_only: true } };
  const { service, step, command } = await setUp({ policy: { targets } });
  const sha = service.head();
  await service.runToEnd({ target: "prod", sha: service.github.push("acme/app") });
  const mixed = JSON.stringify({
    steps: [
      { name: "a", target: "prod", sha },
      { name: "b", ...failing },
    ],
  });
  expect(
    await Promise.all([
      step({ target: "prod", sha, "allow-overtaken": true }).ended,
      step({ target: "prod", sha }).ended,
      step({ request: mixed, "allow-overtaken": true }).ended,
      command("run", "--target", "prod", "--sha", sha, "--allow-overtaken"),
      command("run", "--file", scratchFile(mixed), "--allow-overtaken"),
    ]),
  ).toMatchObject([
    { code: 0, stdout: expect.stringContaining("::notice::"), outputs: { "error-code": "stale_commit" } },
    { code: 1 },
    { code: 1 },
    { code: 0, stderr: expect.stringContaining("Notice") },
    { code: 1 },
  ]);
});

describe("the post step", () => {
  const cancelling = { ...deploy, "cancel-on-interrupt": true };

  test("cancels a task that was still being waited for, when no signal came", async () => {
    const { service, step } = await setUp({ behaviour: { playsRuns: false } });
    const action = step(cancelling);
    const id = await until("the wait", () => action.state().STATE_waiting_for);
    action.child.kill("SIGKILL");
    expect((await action.post()).code).toBe(0);
    expect((await service.ended(id)).state).toBe("cancelled");
  });

  test.each([{ wait: false }, { timeout: 0.2 }])("leaves the task alone after %j", async (inputs) => {
    const { service, step } = await setUp({ behaviour: { playsRuns: false } });
    const action = step({ ...cancelling, ...inputs });
    const { outputs } = await action.ended;
    expect((await action.post()).code).toBe(0);
    expect((await service.events(outputs["task-id"])).map(({ type }) => type).join()).not.toContain("cancel");
  });
});

test.each([3, 100])(
  "the summary of %s steps with long annotations is under 1 MiB, and keeps the errors",
  (count) => {
    const job = {
      name: "é".repeat(300),
      failed_steps: [],
      log_tail: [],
      annotations: Array(10).fill('"é'.repeat(1000)),
    };
    const steps = Array(count).fill({
      name: "a",
      state: "failed",
      error_code: "run_failed",
      attempts: [{ failed_jobs: Array(10).fill(job) }],
    });
    const summary = summaryOf({ id: "1", state: "failed", steps, actions: [], errors: ["It broke."] });
    expect(Buffer.byteLength(summary)).toBeLessThan(1024 * 1024);
    expect(summary).toMatch(/<pre>It broke\.<\/pre>\n$/);
    expect(summary).not.toMatch(/\uFFFD|&#?\d*&/);
  },
);
