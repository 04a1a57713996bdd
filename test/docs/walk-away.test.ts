import { parse } from "yaml";
import { until } from "#rig/until";
import { identityService, startAction } from "../support/action.ts";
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

test("the Action's switch", async () => {
  const { service } = await setUp();
  const [step] = parse(example("docs/ci/commit-statuses.md", "Commit statuses", "yaml"));
  const { env } = await identityService(service, { project_id: "7", repository: "acme/infra" });
  const infra = service.github.repository("acme/infra");
  const job = { ...env, GITHUB_REPOSITORY: "acme/infra", GITHUB_SHA: infra.refs.get("heads/main").sha };
  expect((await startAction({ ...step.with, url: service.url }, job).ended).code).toBe(0);
  await until("the status", () => shownOn(infra, job.GITHUB_SHA)["runwait/app-staging"] === "success");
});

test("the schedule", async () => {
  const { sh } = await setUp({ policy: parse(example("docs/operating/schedules.md", "Schedules", "yaml")) });
  expect((await sh("runwait schedule run drift && runwait schedules")).stdout).toMatch(
    /Europe\/Berlin.*T0[45]:00.* success/,
  );
});
