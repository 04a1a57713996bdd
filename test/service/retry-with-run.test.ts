import { sha256 } from "#shared/text/digest";
import { attemptOf, statesOf, stepOf } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy, plain } from "../support/workflows.ts";

const policy = {
  targets: {
    prod: deploy,
    ordered: { ...plain, concurrency: {} },
    forward: { ...deploy, forward_only: true },
  },
  callers: { ci: { token_sha256: sha256("ci"), allow: ["prod"] } },
};

async function setUp(options = {}) {
  const service = await startService({ policy, behaviour: { playsRuns: false }, ...options });
  async function failed(request, caller = service) {
    const index = service.github.runs.length;
    const id = await caller.submit(request);
    const run = await service.run(index);
    service.github.finish(run, "failure");
    await service.ended(id);
    return { id, run };
  }
  return { service, github: service.github, failed };
}

test("it follows the step's own run after a re-run, and the pipeline goes on", async () => {
  const { service, github, failed } = await setUp();
  const caller = service.as("ci");
  const steps = [
    { name: "a", target: "prod" },
    { name: "b", target: "prod", needs: ["a"] },
  ];
  const { id, run } = await failed({ steps }, caller);
  github.rerun(run);
  expect((await caller.act(id, "retry", { run_id: run.id })).body.errors).toMatchObject([{ field: "steps" }]);
  expect((await caller.act(id, "retry", { run_id: run.id, steps: ["a"] })).status).toBe(202);
  await service.taskWhen(id, (task) => attemptOf(task, "a").run_attempt === 2);
  github.finish(run);
  github.finish(await service.run(1));

  const task = await service.ended(id);
  expect([statesOf(task), github.runs.length]).toEqual([{ a: "succeeded", b: "succeeded" }, 2]);
  expect(stepOf(task, "a").attempts).toMatchObject([
    { run_id: String(run.id), run_attempt: 1, outcome: "failed" },
    { run_id: String(run.id), run_attempt: 2, outcome: "succeeded", matched_by: "request", sent_at: null },
  ]);
});

test("a run that nobody has re-run fails again", async () => {
  const { service, github, failed } = await setUp();
  const { id, run } = await failed(deploy);
  await service.act(id, "retry", { run_id: String(run.id) });
  expect([await service.ended(id), github.runs.length]).toMatchObject([
    { round: 2, error_code: "run_failed" },
    1,
  ]);
});

test("an operator settles run_ambiguous, and the step's turn is handed on when that run ends", async () => {
  const { service, github } = await setUp({
    behaviour: { playsRuns: false, runDetails: "ignored" },
    env: { RUNWAIT_RESOLVE_TIMEOUT: "1.5" },
  });
  const other = github.startRun("acme/app", "plain.yml", { actor: "sandbox-user" });
  const id = await service.submit({ target: "ordered" });
  const ours = await service.run(1);
  expect((await service.ended(id)).error_code).toBe("run_ambiguous");
  const next = await service.submit({ target: "ordered" });

  expect((await service.act(id, "retry", { run_id: ours.id })).status).toBe(202);
  await service.taskWhen(id, (task) => task.github_run_id === String(ours.id));
  await service.taskWhen(next, ({ steps }) => steps[0].waiting_for?.includes("in line"));
  expect(github.runs).toHaveLength(2);
  github.finish(ours);
  expect((await service.ended(id)).status).toBe("success");
  await service.run(2);
  expect([other.status, (await service.target("ordered")).last_success.task_id]).toEqual(["queued", id]);
});

test("a run that is not the step's is for operators, and must be unowned", async () => {
  const { service, github, failed } = await setUp();
  const [mine, theirs] = [await failed({ target: "prod" }, service.as("ci")), await failed(deploy)];
  const unowned = github.startRun("acme/app", "deploy.yml");
  expect((await service.as("ci").act(mine.id, "retry", { run_id: unowned.id })).status).toBe(403);
  expect((await service.act(mine.id, "retry", { run_id: theirs.run.id })).body.code).toBe("run_mismatch");
  await service.act(mine.id, "retry", { run_id: unowned.id });
  expect((await service.act(theirs.id, "retry", { run_id: unowned.id })).body.code).toBe("run_mismatch");
});

test.each([
  ["of another workflow", (github) => github.startRun("acme/app", "plain.yml"), "run_not_found"],
  [
    "of another event",
    (github) => github.startRun("acme/app", "deploy.yml", { event: "pull_request" }),
    "run_not_found",
  ],
  [
    "on another ref",
    (github) =>
      github.addRef("acme/app", "heads/x") && github.startRun("acme/app", "deploy.yml", { ref: "x" }),
    "run_not_found",
  ],
  [
    "with another task's marker",
    (github) =>
      Object.assign(github.startRun("acme/app", "deploy.yml"), {
        status: "in_progress",
        title: github.runs[0].title.replace(/rw-./, (start) => (start === "rw-a" ? "rw-b" : "rw-a")),
      }),
    "run_not_found",
  ],
  ["that does not exist", () => ({ id: 7 }), "run_not_found"],
  [
    "on another commit",
    (github) => github.push("acme/app") && github.startRun("acme/app", "deploy.yml"),
    "wrong_commit",
  ],
])("a run %s is not taken, and is left alone", async (_, start, code) => {
  const { service, github, failed } = await setUp();
  const { id } = await failed({ ...deploy, sha: service.head() });
  await service.act(id, "retry", { run_id: start(github).id });
  expect([(await service.ended(id)).error_code, service.callsTo("cancel")]).toEqual([code, []]);
});

describe("what the run has reported counts", () => {
  const steps = [
    { name: "a", ...deploy },
    { name: "b", ...deploy, needs: ["a"], inputs: { note: { from: "steps.a.outputs.image" } } },
  ];
  async function reporting(first, more = {}) {
    const { service, github } = await setUp();
    const id = await service.submit({ steps: [{ ...steps[0], ...more }, steps[1]] });
    const { runwait_id, run_id } = attemptOf(await service.taskWhen(id, (task) => task.github_run_id), "a");
    const report = (body) => service.report(runwait_id, { run_id, ...body });
    await report(first);
    await service.ended(id);
    const follow = () => service.act(id, "retry", { run_id, steps: ["a"] });
    return { service, github, id, report, follow, run: github.runs[0] };
  }
  const failure = { status: "failed", outputs: { image: "bad", kept: 1 } };

  test("a failure, if the run has not been re-run", async () => {
    const { service, github, id, follow, run } = await reporting(failure);
    github.finish(run);
    await follow();
    expect([(await service.ended(id)).error_code, github.runs.length]).toEqual(["reported_failure", 1]);
  });

  test("a failure that came after the step had timed out", async () => {
    const { service, github, id, report, follow, run } = await reporting({}, { timeout_seconds: 1 });
    await report(failure);
    github.finish(run);
    await follow();
    expect((await service.ended(id)).error_code).toBe("reported_failure");
  });

  test("but not the first attempt's late failure, whose token shows that it is not the re-run's", async () => {
    const { service, github, failed } = await setUp();
    const { id, run } = await failed(deploy);
    const { oidc } = service.sandbox;
    const first = service.as(await oidc.mint("runwait", oidc.claimsOf(run)));
    const reply = await first.post(`/api/v1/attempts/${run.inputs.runwait_id}/status`, { status: "failed" });
    github.rerun(run);
    github.finish(run);
    await service.act(id, "retry", { run_id: run.id });
    expect([reply.status, (await service.ended(id)).status]).toEqual([204, "success"]);
  });

  test("a re-run's failure, and the next re-run's outputs, before the retry or after it", async () => {
    const { service, github, id, report, follow, run } = await reporting(failure);
    github.finish(run);
    github.rerun(run);
    await report({ run_attempt: 2, status: "failed", message: "Still broken" });
    github.finish(run);
    await follow();
    expect((await service.ended(id)).errors[0]).toContain("Still broken");

    github.rerun(run);
    await follow();
    await report({ run_attempt: "3", outputs: { image: "good" } });
    github.finish(run);
    expect((await service.run(1)).inputs.note).toBe("good");
    expect((await service.task(id)).outputs).toEqual({ image: "good", kept: 1 });
  });
});

test("following an old run does not account for a later one", async () => {
  const { service, failed } = await setUp();
  const { id, run } = await failed({ ...deploy, timeout_seconds: 2 });
  await service.act(id, "retry");
  expect((await service.ended(id)).error_code).toBe("step_timed_out");
  await service.act(id, "retry", { run_id: run.id });
  await service.ended(id);
  expect((await service.act(id, "retry")).body.code).toBe("run_unaccounted_for");
});

test("a run that ended before the target's last success does not replace it", async () => {
  const { service, github } = await setUp();
  const older = await service.runToEnd({ target: "forward", timeout_seconds: 1 });
  github.finish(github.runs[0]);
  const sha = github.push("acme/app");
  const newer = await service.submit({ target: "forward" });
  github.finish(await service.run(1));
  await service.ended(newer);
  await service.act(older.id, "retry", { run_id: github.runs[0].id });
  expect([
    (await service.ended(older.id)).status,
    (await service.target("forward")).last_success.sha,
  ]).toEqual(["success", sha]);
});

test("a commit from another step holds for a step that has never been sent", async () => {
  const { service, github } = await setUp({ behaviour: {} });
  const later = { name: "b", ...deploy, needs: ["a"], when: "manual", sha: { from: "steps.a.sha" } };
  const { id } = await service.runToEnd({ steps: [{ name: "a", ...deploy }, later] });
  github.push("acme/app");
  await service.act(id, "retry", { steps: ["b"], run_id: github.startRun("acme/app", "deploy.yml").id });
  expect((await service.ended(id)).error_code).toBe("wrong_commit");
});

test("a cancel reaches a given run that has not been read yet", async () => {
  const { service, github, failed } = await setUp();
  const { id, run } = await failed(deploy);
  github.rerun(run);
  const held = service.holdNext("get-run");
  await service.act(id, "retry", { run_id: run.id });
  await held.arrival();
  await service.act(id, "cancel");
  held.release();
  expect([(await service.ended(id)).state, run.conclusion]).toEqual(["cancelled", "cancelled"]);
});

test("a plain retry is refused while a sync shows its run being re-run, and goes once that has ended", async () => {
  const { service, github, failed } = await setUp();
  const { id, run } = await failed(deploy);
  github.rerun(run);
  await service.act(id, "sync");
  expect((await service.act(id, "retry")).body).toMatchObject({
    code: "run_unaccounted_for",
    detail: expect.stringContaining("is being re-run"),
  });
  github.finish(run, "failure");
  await service.act(id, "sync");
  expect((await service.act(id, "retry")).status).toBe(202);
});
