import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { guarded } from "../support/workflows.ts";

const answerOf = ({ status, body }) => (status === 204 ? "yes" : body.code);

/** A task whose first send GitHub answered with a 500, and whose second it accepted. */
async function sentTwice(options = {}) {
  const service = await startService({ behaviour: { playsRuns: false }, ...options });
  service.fault({ on: "dispatch", status: 500 });
  const id = await service.submit(guarded);
  const second = await service.run();
  const late = () =>
    service.github.startRun("acme/app", "guarded.yml", { inputs: second.inputs, actor: second.actor });
  const ask = async (run) =>
    answerOf(await service.claim(second.inputs.runwait_id, { run_id: run.id, sha: run.sha }));
  return { service, id, second, late, ask };
}

test("GitHub creates the first run long after the second send, and the guarded work is done once", async () => {
  const service = await startService({ webhooks: true });
  service.fault({ on: "dispatch", status: 500, takesEffect: true, takesEffectAfterMs: 4000 });
  // So that it is the guard that stops the twin, and not our cancel.
  service.fault({ on: "cancel", status: 409, times: 1000 });
  const task = await service.runToEnd(guarded);
  const late = await service.run(1);
  await until("the late run to end", () => late.conclusion);

  expect([task.status, late.conclusion, service.callsTo("dispatch").length]).toEqual([
    "success",
    "failure",
    2,
  ]);
  expect(late.inputs.runwait_id).toBe(attemptOf(task).runwait_id);
  expect(service.worked().map(({ id }) => String(id))).toEqual([task.github_run_id]);
});

test("the followed run gets yes as often as it asks; a twin gets no, and is cancelled", async () => {
  const { service, id, second, late, ask } = await sentTwice();
  await service.taskWhen(id, (task) => task.github_run_id);
  const twin = late();
  expect([await ask(twin), await ask(second), await ask(second), await ask(twin)]).toEqual([
    "run_mismatch",
    "yes",
    "yes",
    "run_mismatch",
  ]);
  await until("the twin to be cancelled", () => twin.conclusion === "cancelled");
  service.github.finish(second);
  expect((await service.ended(id)).status).toBe("success");
  expect(await ask(second)).toBe("attempt_ended");
});

test("of two unknown runs that ask two APIs at once, one gets yes and is the one followed", async () => {
  const { service, id, second, late } = await sentTwice({
    behaviour: { playsRuns: false, runDetails: "ignored", listingLagMs: 600_000 },
  });
  // Neither is listed yet.
  const runs = [second, late()];
  const [apis, runwaitId] = [[service, await service.addApi()], second.inputs.runwait_id];
  const replies = await Promise.all(
    [0, 1, 0, 1].map((n, at) => apis[at >> 1].claim(runwaitId, { run_id: runs[n].id })),
  );
  const winners = new Set([0, 1, 0, 1].filter((_, at) => replies[at].status === 204));
  expect(winners.size).toBe(1);
  expect((await service.task(id)).github_run_id).toBe(String(runs[[...winners][0]].id));
});

test("a yes does not move to the run that GitHub's reply names later", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const sending = service.holdNext("dispatch");
  const id = await service.submit(guarded);
  await sending.arrival();
  const { runwait_id } = attemptOf(await service.task(id));
  const early = service.github.startRun("acme/app", "guarded.yml", { inputs: { runwait_id } });
  expect(answerOf(await service.claim(runwait_id, { run_id: early.id }))).toBe("yes");
  sending.release();
  const named = await service.run(1);
  await service.moreSweeps();
  expect(answerOf(await service.claim(runwait_id, { run_id: named.id }))).toBe("run_mismatch");
  expect((await service.task(id)).github_run_id).toBe(String(early.id));
});

test("a run that is being cancelled gets no, even after a yes", async () => {
  const { service, id, second, ask } = await sentTwice();
  second.cancels = "refused";
  expect(await ask(second)).toBe("yes");
  await service.act(id, "cancel");
  expect(await ask(second)).toBe("attempt_ended");
});

test("a claim needs proof, a run and an attempt, and another workflow's token is refused", async () => {
  const { service, second } = await sentTwice();
  const { oidc } = service.sandbox;
  const id = second.inputs.runwait_id;
  const withToken = async (run, body = {}) =>
    service.as(await oidc.mint("runwait", oidc.claimsOf(run))).post(`/api/v1/attempts/${id}/claim`, body);
  const replies = [
    await service.post(`/api/v1/attempts/${id}/claim`, { run_id: second.id }),
    await service.claim(id, {}),
    await service.claim(id.replace(/1$/, "2"), { run_id: second.id }),
    await withToken(service.github.startRun("acme/app", "plain.yml")),
    await withToken(second, { run_id: second.id + 1 }),
    await withToken(second),
  ];
  expect(replies.map(({ status }) => status)).toEqual([401, 422, 404, 403, 403, 204]);
});
