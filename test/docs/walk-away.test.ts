import { parse } from "yaml";
import { until } from "#rig/until";
import { startAction } from "../support/action.ts";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { scratchFile } from "../support/clean-up.ts";
import { example } from "./manual.ts";
import { setUp } from "./shell.ts";

const shownOn = ({ statuses }, sha) =>
  Object.fromEntries(
    statuses.filter((status) => status.sha === sha).map(({ context, state }) => [context, state]),
  );

test("one POST that nobody waits for waits for CI, deploys its commit and marks it", async () => {
  const { service, sh, runs } = await setUp();
  const SHA = service.github.push("acme/app");
  expect((await sh(example("docs/ci/commit-statuses.md", "Commit statuses", "sh"), { SHA })).code).toBe(0);
  const shown = () => shownOn(service.github.repository("acme/app"), SHA);
  await until("two successes", () => Object.values(shown()).join() === "success,success");
  expect(Object.keys(shown()).sort()).toEqual(["runwait/acme/app/ci.yml/ci", "runwait/app-staging/deploy"]);
  expect(runs()).toMatchObject(["ci.yml", "deploy.yml"].map((file) => ({ workflow: { file }, sha: SHA })));
  expect(runs()[1].createdAt).toBeGreaterThanOrEqual(runs()[0].updatedAt);
  expect((await sh(example("docs/ci/watching.md", "Watching a run", "sh"), { SHA })).code).toBe(0);
});

describe("the recipes for a pull request run its own commit", () => {
  async function onPullRequest() {
    const { targets } = parse(example("docs/ci/commit-statuses.md", "A target for pull requests", "yaml"));
    const around = await setUp({ policy: { targets, callers: {} } });
    const pull = around.service.github.pulls.open("acme/app");
    const fillIn = (text) =>
      text
        .replaceAll("${{ github.head_ref }}", pull.branch)
        .replaceAll("${{ github.event.pull_request.head.sha }}", pull.headSha);
    return { ...around, pull, stepIn: (page, heading) => parse(fillIn(example(page, heading, "yaml")))[0] };
  }

  test("the Action's switch", async () => {
    const { service, pull, stepIn, runs } = await onPullRequest();
    const step = stepIn("docs/ci/commit-statuses.md", "Commit statuses");
    const job = {
      GITHUB_REPOSITORY: "acme/app",
      GITHUB_SHA: pull.mergeSha,
      GITHUB_EVENT_PATH: scratchFile(JSON.stringify({ pull_request: { head: { sha: pull.headSha } } })),
    };
    expect((await startAction({ ...step.with, url: service.url, token: ADMIN_TOKEN }, job).ended).code).toBe(
      0,
    );
    await until(
      "the status",
      () => shownOn(pull.repository, pull.headSha)["runwait/app-preview"] === "success",
    );
    expect(runs()).toMatchObject([{ sha: pull.headSha }]);
  });

  test("the plan's comment", async () => {
    const { sh, pull, stepIn } = await onPullRequest();
    const { run, env } = stepIn("docs/ci/github-actions.md", "A plan as a comment");
    const { code, stdout } = await sh(`gh() { cat plan.md; }\n${run}`, {
      BRANCH: env.BRANCH,
      SHA: env.SHA,
      RUNWAIT_TOKEN: ADMIN_TOKEN,
    });
    expect([code, stdout]).toEqual([0, expect.stringContaining(pull.headSha)]);
  });
});

test("the schedule", async () => {
  const { sh } = await setUp({ policy: parse(example("docs/operating/schedules.md", "Schedules", "yaml")) });
  expect((await sh("runwait schedule run drift && runwait schedules")).stdout).toMatch(
    /Europe\/Berlin.*T0[45]:00.* success/,
  );
});
