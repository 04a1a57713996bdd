import { startReceiver } from "#rig/receiver";
import { runnerOf, startAction } from "../support/action.ts";
import { CALLBACK_SECRET } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { startService } from "../support/service.ts";
import { guarded } from "../support/workflows.ts";

// The guard and the report, as a runner starts them.

async function setUp(request = guarded) {
  const service = await startService({ behaviour: { playsRuns: false } });
  const id = await service.submit(typeof request === "function" ? request(service) : request);
  const run = await service.run();
  const step = async (which, given = {}, { of = run, env = {} } = {}) =>
    startAction({ url: service.url, ...given }, { ...(await runnerOf(service, of)), ...env }, which);
  const ends = async (...args) => (await step(...args)).ended;
  return { service, id, run, step, ends };
}

const says = (code, text) => ({ code, stdout: expect.stringMatching(text) });

test("the guard passes the followed run, by token or by secret, and fails a twin and a wrong secret", async () => {
  const { service, id, run, ends } = await setUp();
  await service.taskWhen(id, (task) => task.github_run_id);
  const twin = service.github.startRun("acme/app", "guarded.yml", { inputs: run.inputs });
  const noToken = { env: { ACTIONS_ID_TOKEN_REQUEST_URL: "" } };
  expect(
    await Promise.all([
      ends("guard"),
      ends("guard", { secret: CALLBACK_SECRET }, noToken),
      ends("guard", {}, { of: twin }),
      ends("guard", { secret: "wrong" }),
      ends("guard", {}, noToken),
    ]),
  ).toMatchObject([
    says(0, /may go on/),
    says(0, /may go on/),
    says(1, /::error::This attempt's run is/),
    says(1, /::error::X-Runwait/),
    says(1, /id-token: write/),
  ]);
});

test("the guard fails a run on the wrong commit", async () => {
  const { service, id, ends } = await setUp(({ head }) => ({ ...guarded, sha: head() }));
  expect(
    await ends("guard", { secret: CALLBACK_SECRET }, { env: { GITHUB_SHA: "a".repeat(40) } }),
  ).toMatchObject(says(1, /is on aaaa/));
  expect((await service.ended(id)).error_code).toBe("wrong_commit");
});

test("with no runwait_id, or on a re-run without the service, both pass with a notice", async () => {
  const { service, run, ends } = await setUp();
  const byHand = service.github.startRun("acme/app", "guarded.yml", { inputs: { runwait_id: "" } });
  service.github.rerun(run);
  for (const which of ["guard", "report"]) {
    expect(
      await Promise.all([ends(which, { url: "" }, { of: byHand }), ends(which, { url: "" })]),
    ).toMatchObject([says(0, /::notice::This run has no runwait_id/), says(0, /::notice::This is a re-run/)]);
  }
});

test("the guard rides out a restart, and fails closed on silence or on a yes that is not the service's", async () => {
  const { service, step, ends } = await setUp();
  await service.stop();
  const patient = await step("guard");
  await patient.prints(/Trying again/);
  const impostors = await Promise.all(
    ['{"ok":true}', "<html>"].map((body) => startReceiver(() => ({ status: 200, body }))),
  );
  for (const { url } of [service, ...impostors.map(stoppedAfterTest)])
    expect(await ends("guard", { url, "retry-for": "0.2" })).toMatchObject(says(1, /::error::/));
  await service.addApi({ PORT: new URL(service.url).port });
  expect((await patient.ended).code).toBe(0);
});

test("the report gives status, message and outputs, and a mistake in those never hides a failure", async () => {
  const { service, id, ends } = await setUp();
  await ends("report", {
    status: "deploying",
    message: 'Half "way"',
    outputs: "image=app:1\nnotes<<END\na\nb\nEND",
  });
  await ends("report", { outputs: '{"version": 1.10, "regions": ["eu"]}', secret: CALLBACK_SECRET });
  expect(await ends("report", { outputs: '{"tag": 1.2.3}' })).toMatchObject({ code: 0 });
  expect(await ends("report", { status: "cancelled" })).toMatchObject({ code: 0 });
  expect(await service.task(id)).toMatchObject({
    state: "deploying",
    outputs: { image: "app:1", notes: "a\nb", version: 1.1, tag: "1.2.3", regions: ["eu"] },
    steps: [{ attempts: [{ message: 'Half "way"' }] }],
  });
  expect(await ends("report", { status: "done" })).toMatchObject(says(1, /status must be one of/));
  expect(await ends("report", { status: "failure", outputs: "oops" })).toMatchObject(
    says(1, /Line 1 of outputs/),
  );
  expect((await service.ended(id)).error_code).toBe("reported_failure");
});

test("a re-run's report is kept for a retry that follows it", async () => {
  const { service, run, ends } = await setUp();
  const { id } = (await service.get("/api/v1/tasks")).body.tasks[0];
  service.github.finish(run, "failure");
  await service.ended(id);
  service.github.rerun(run);
  expect(await ends("report", { outputs: "image=good" })).toMatchObject(says(0, /Reported/));
  service.github.finish(run);
  await service.act(id, "retry", { run_id: run.id });
  expect(await service.ended(id)).toMatchObject({ status: "success", outputs: { image: "good" } });
});
