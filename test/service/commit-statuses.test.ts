import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { startService } from "../support/service.ts";
import { deploy, failing, stepsOf } from "../support/workflows.ts";

async function setUp({ policy = () => ({}), ...options } = {}) {
  const service = await startService({
    policy: (sandbox) => ({ targets: { prod: deploy }, ...policy(sandbox) }),
    ...options,
  });
  const site = service.github.addRepository("acme/site");
  const commit_status = { repository: "acme/site", sha: site.refs.get("heads/main").sha };
  const shown = () => Object.fromEntries(site.statuses.map(({ context, state }) => [context, state]));
  return {
    ...{ service, site, commit_status, shown },
    submit: (request = { target: "prod" }) => service.submit({ ...request, commit_status }),
    shows: (expected) =>
      until(`the commit to show ${JSON.stringify(expected)}`, () =>
        Object.entries(expected).every(([context, state]) => shown()[context] === state),
      ),
    /** A task can be deleted only once it owes nothing. */
    settled: (id) =>
      until(
        "nothing to be owed",
        async () => (await service.call("delete", `/api/v1/tasks/${id}`)).status === 204,
      ),
  };
}

const byHand = { behaviour: { playsRuns: false } };

test("it is pending, then the verdict with the run's link, and pending again on a retry", async () => {
  const { service, site, submit, shows } = await setUp(byHand);
  const id = await submit();
  await shows({ "runwait/prod": "pending" });
  service.github.finish(await service.run(), "failure");
  await shows({ "runwait/prod": "failure" });
  expect(site.statuses.at(-1)).toMatchObject({
    description: "Failed (run_failed)",
    target_url: (await service.task(id)).github_run_url,
  });

  await service.act(id, "retry");
  await shows({ "runwait/prod": "pending" });
  service.github.finish(await service.run(1));
  await shows({ "runwait/prod": "success" });
  expect(site.statuses.at(-1).target_url).toContain(String(service.github.runs[1].id));
});

test("each step has its own context; none stays pending, and one that nobody asked for has none", async () => {
  const { service, submit, shown, settled } = await setUp();
  const steps = [
    { name: "test", ...failing },
    { name: "ship", target: "prod", needs: ["test"] },
    { name: "undo", target: "prod", when: "manual" },
  ];
  for (const id of [await submit({ steps }), await submit({ target: "prod", dry_run: true })]) {
    await service.ended(id);
    await settled(id);
  }
  expect(shown()).toEqual({
    "runwait/acme/app/deploy.yml/test": "failure",
    "runwait/prod/ship": "error",
    "runwait/prod (dry run)": "success",
  });
});

test("a watch of a run on another commit has a context of its own", async () => {
  const { service, submit, shows, shown } = await setUp();
  service.github.startRun("acme/app", "deploy.yml");
  await submit({ watch: { ...deploy, sha: service.head(), event: "workflow_dispatch" } });
  await shows({ "runwait/acme/app/deploy.yml (watch)": "success" });
  expect(Object.keys(shown())).toHaveLength(1);
});

test("a cancel leaves nothing pending", async () => {
  const { service, submit, shows, shown, settled } = await setUp(byHand);
  const id = await submit({
    steps: [
      { name: "a", target: "prod" },
      { name: "b", target: "prod", needs: ["a"] },
    ],
  });
  await shows({ "runwait/prod/a": "pending", "runwait/prod/b": "pending" });
  await service.act(id, "cancel");
  await settled(id);
  expect(Object.values(shown())).toEqual(["error", "error"]);
});

test("an older task's verdict does not replace a newer task's status", async () => {
  const { service, submit, shows, shown, settled } = await setUp(byHand);
  const older = await submit();
  await service.run(0);
  await submit();
  service.github.finish(await service.run(1), "failure");
  await shows({ "runwait/prod": "failure" });
  service.github.finish(await service.run(0));
  await service.taskWhen(
    older,
    ({ status, warnings }) => status === "success" && /a later task/.test(warnings[0]),
  );
  await settled(older);
  expect(shown()).toEqual({ "runwait/prod": "failure" });
});

test("a pending that GitHub applies after the verdict is put right", async () => {
  const { service, site, submit, settled } = await setUp({ ...byHand, env: { RUNWAIT_SETTLE_TIME: "3" } });
  service.fault({ on: "create-status", status: 502, takesEffectAfterMs: 2000 });
  const id = await submit();
  await service.eventWhen(id, "status.failed");
  service.github.finish(await service.run());
  await settled(id);
  expect(site.statuses.slice(-3).map(({ state }) => state)).toEqual(["success", "pending", "success"]);
});

test("an outage is a warning until it ends, and the verdict does not wait for it", async () => {
  const { service, submit, shows } = await setUp();
  service.fault({ on: "create-status", status: 500, times: 1000 });
  const id = await submit();
  expect((await service.ended(id)).status).toBe("success");
  await service.taskWhen(id, ({ warnings }) => /commit status has not been set yet/.test(warnings[0]));
  service.github.traffic.faults.length = 0;
  await shows({ "runwait/prod": "success" });
  await service.taskWhen(id, ({ warnings }) => warnings.length === 0);
});

test("a refusal that persists is a warning that names the permission", async () => {
  const { service, submit } = await setUp({ behaviour: { deniedPermissions: ["statuses=write"] } });
  expect(
    await service.taskWhen(await submit(), ({ warnings }) => /could not be set/.test(warnings[0])),
  ).toMatchObject({
    status: "success",
    errors: null,
    warnings: [expect.stringContaining("statuses=write")],
  });
});

test("statuses count against the write limit, and pending ones leave room for dispatches", async () => {
  const { service, submit, site } = await setUp({
    ...byHand,
    env: { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "4" },
  });
  await submit({ steps: [{ name: "first", ...deploy }, ...stepsOf(8, { ...deploy, needs: ["first"] })] });
  await Promise.all([service.run(), until("a status", () => site.statuses[0]), service.moreSweeps()]);
  expect(site.statuses.length).toBeLessThanOrEqual(2);
});

test("a caller may mark what its rule lists, and a GitHub job its own repository", async () => {
  const { service, commit_status } = await setUp({
    workers: 0,
    policy: ({ oidc }) => ({
      callers: {
        listed: { token_sha256: sha256("listed"), allow: ["prod"], commit_status: ["Acme/s*"] },
        unlisted: { token_sha256: sha256("unlisted"), allow: ["prod", "acme/*"] },
        job: {
          oidc: { issuer: oidc.url, audience: "runwait", claims: { repository_owner_id: "9" } },
          allow: ["prod"],
        },
      },
    }),
  });
  const jobIn = (repository) =>
    service.sandbox.oidc.mint("runwait", { repository_owner_id: "9", repository });
  const answerTo = async (token, api = service) =>
    (await api.as(token).post("/api/v1/tasks", { target: "prod", commit_status })).status;
  const tokens = ["listed", "unlisted", await jobIn("Acme/Site"), await jobIn("acme/other")];
  expect(await Promise.all(tokens.map((token) => answerTo(token)))).toEqual([202, 403, 202, 403]);

  const ofAnotherGitHub = await service.addApi({
    RUNWAIT_REPORT_ISSUER: `${service.sandbox.oidc.url}-other`,
  });
  expect(await answerTo(tokens[2], ofAnotherGitHub)).toBe(403);
});
