import { until } from "#rig/until";
import { TOKEN_LOGIN } from "#sandbox/github/traffic";
import { attemptOf, stepOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, guarded, plain } from "../support/workflows.ts";

const COMMIT_CALLS = ["get-ref", "get-tag", "compare"];
const pinned = { ...guarded, sha_input: "commit" };

describe("sha alone", () => {
  test("runs when the ref is at that commit, in any letter case, and on an annotated tag", async () => {
    const service = await startService();
    const sha = service.head();
    service.github.addRef("acme/app", "tags/v1", { annotated: true });
    const onBranch = await service.runToEnd({ ...guarded, sha: sha.toUpperCase() });
    service.github.push("acme/app");
    const onTag = await service.runToEnd({ ...guarded, sha, ref: "v1" });
    expect([onBranch, onTag]).toMatchObject(Array(2).fill({ status: "success", steps: [{ sha }] }));
  });

  test("sends nothing once the ref has moved, nor on a retry", async () => {
    const service = await startService();
    const [sha, head] = [service.head(), service.github.push("acme/app")];
    const task = await service.runToEnd({ ...guarded, sha });
    expect(task).toMatchObject({
      error_code: "ref_moved",
      errors: [expect.stringContaining(`main is at ${head}`)],
    });
    await service.act(task.id, "retry");
    expect([(await service.ended(task.id)).error_code, service.callsTo("dispatch")]).toEqual([
      "ref_moved",
      [],
    ]);
  });

  test("waits out a ref that GitHub still shows as it was a moment ago", async () => {
    const service = await startService();
    const ref = service.github.repository("acme/app").refs.get("heads/main");
    const [before, sha] = [ref.sha, service.github.push("acme/app")];
    ref.sha = before;
    const id = await service.submit({ ...guarded, sha });
    await service.moreCalls("get-ref", 1);
    ref.sha = sha;
    expect((await service.ended(id)).status).toBe("success");
  });

  async function losingTheRace(request, options) {
    const service = await startService(options);
    const sending = service.holdNext("dispatch");
    const id = await service.submit({ ...request, sha: service.head() });
    await sending.arrival();
    service.github.push("acme/app");
    return { service, id, release: sending.release };
  }

  test("has the run cancelled if a push wins the race, without waiting for a poll", async () => {
    const { service, id, release } = await losingTheRace(deploy, {
      env: NO_POLLING,
      behaviour: { playsRuns: false },
    });
    release();
    expect(await service.ended(id)).toMatchObject({ status: "failed", error_code: "wrong_commit" });
    await until("the run to be cancelled", () => service.github.runs[0].conclusion === "cancelled");
  });

  test("is never a success, though the run succeeds before it is seen", async () => {
    const { service, id, release } = await losingTheRace(deploy, {
      behaviour: { listingLagMs: 300, runDetails: "ignored" },
    });
    release();
    expect(await service.ended(id)).toMatchObject({
      error_code: "wrong_commit",
      steps: [{ attempts: [{ conclusion: "success" }] }],
    });
  });

  test("does no work behind the guard, though nothing else has seen the run", async () => {
    const { service, id, release } = await losingTheRace(guarded, {
      behaviour: { listingLagMs: 600_000, runDetails: "ignored" },
    });
    service.fault({ on: "cancel", status: 409, times: 1000 });
    release();
    expect((await service.ended(id)).error_code).toBe("wrong_commit");
    await until("the run to end", () => service.github.runs[0].conclusion);
    expect([service.github.runs[0].conclusion, service.worked()]).toEqual(["failure", []]);
  });
});

describe("sha_input", () => {
  test("takes an earlier commit of the ref, but not one of another branch or an unknown one", async () => {
    const service = await startService();
    const [earlier, aside] = [service.head(), service.github.push("acme/app", "feature")];
    service.github.push("acme/app");
    const tasks = await Promise.all(
      [earlier, aside, "f".repeat(40)].map((sha) => service.runToEnd({ ...pinned, sha })),
    );
    expect(tasks.map(({ error_code }) => error_code)).toEqual([
      null,
      "commit_not_on_ref",
      "commit_not_on_ref",
    ]);
    expect(service.github.runs).toMatchObject([{ inputs: { commit: earlier } }]);
  });

  test("without sha, is the ref's head at the first send, and a second send and a retry keep it", async () => {
    const service = await startService({ workers: 0, behaviour: { playsRuns: false } });
    const id = await service.submit(pinned);
    const sha = service.github.push("acme/app");
    const first = service.holdNext("dispatch");
    await service.addWorker();
    await first.arrival();
    service.github.push("acme/app");
    first.release({ status: 502 });
    service.github.finish(await service.run(), "failure");
    await service.ended(id);
    await service.act(id, "retry");
    service.github.finish(await service.run(1));
    expect(stepOf(await service.ended(id), "main")).toMatchObject({ state: "succeeded", sha, inputs: {} });
    expect(service.callsTo("dispatch").map(({ body }) => body.inputs.commit)).toEqual([sha, sha, sha]);
  });

  test("of a target cannot be set or changed by a caller", async () => {
    const service = await startService({ workers: 0, policy: { targets: { prod: pinned } } });
    const from = { from: "steps.build.sha" };
    const asked = [
      { inputs: { commit: "x" } },
      { inputs: { COMMIT: "x" } },
      { inputs: { Commit: from } },
      { sha_input: "note" },
    ];
    for (const fields of asked) {
      const steps = [
        { name: "build", ...deploy },
        { name: "ship", target: "prod", needs: ["build"], ...fields },
      ];
      expect((await service.post("/api/v1/tasks", { steps })).status).toBe(403);
    }
  });
});

test("a run that is not on head_sha is a warning, and a step that asks nothing of its commit costs no call", async () => {
  const service = await startService({ policy: { targets: { prod: { ...deploy, concurrency: {} } } } });
  const other = await service.runToEnd({ ...deploy, head_sha: "a".repeat(40) });
  const same = await service.runToEnd({ target: "prod", head_sha: service.head() });
  expect([other, same]).toMatchObject([
    { status: "success", warnings: [expect.stringContaining(`on ${service.head()}, not on head_sha aaaa`)] },
    { status: "success", warnings: [] },
  ]);
  expect(COMMIT_CALLS.flatMap(service.callsTo)).toEqual([]);
});

test("a dry run checks the commit as a dispatch would, and shows it", async () => {
  const service = await startService({ policy: { targets: { prod: { ...pinned, forward_only: true } } } });
  const [old, aside, head] = [
    service.head(),
    service.github.push("acme/app", "feature"),
    service.github.push("acme/app"),
  ];
  await service.runToEnd({ target: "prod" });
  const { steps, actions } = await service.runToEnd({
    dry_run: true,
    steps: [
      { name: "moved", ...guarded, sha: old },
      { name: "aside", ...pinned, sha: aside },
      { name: "stale", target: "prod", sha: old },
      { name: "undeclared", ...deploy, sha_input: "commit" },
      { name: "back", target: "prod", sha: old, rollback: true },
      { name: "head", target: "prod" },
    ],
  });
  expect(steps.map(({ error_code }) => error_code)).toEqual([
    "ref_moved",
    "commit_not_on_ref",
    "stale_commit",
    "unexpected_inputs",
    null,
    null,
  ]);
  expect(actions.at(-1)).toMatchObject({ sha: head, inputs: { commit: head } });
  expect(service.github.runs).toHaveLength(1);
});

test("after a 5xx, someone else's run on a later commit is not taken for ours, nor cancelled", async () => {
  const service = await startService({
    behaviour: { playsRuns: false },
    env: { RUNWAIT_RESOLVE_TIMEOUT: "2" },
  });
  const sending = service.holdNext("dispatch");
  const id = await service.submit({ ...plain, sha: service.head() });
  await sending.arrival();
  service.github.push("acme/app");
  service.github.startRun("acme/app", "plain.yml", { actor: TOKEN_LOGIN });
  sending.release({ status: 500 });
  expect([(await service.ended(id)).error_code, service.callsTo("cancel")]).toEqual(["run_ambiguous", []]);
});

test("a ref that moves before a second send says so, and the first send's late run is cancelled", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const sending = service.holdNext("dispatch");
  const id = await service.submit({ ...deploy, sha: service.head() });
  await sending.arrival();
  service.github.push("acme/app");
  sending.release({ status: 500 });
  const task = await service.ended(id);
  expect(task).toMatchObject({
    error_code: "ref_moved",
    errors: [expect.stringContaining("An earlier send")],
  });
  const late = service.github.startRun("acme/app", "deploy.yml", {
    inputs: { runwait_id: attemptOf(task).runwait_id },
  });
  service.github.setStatus(late, "in_progress");
  await until("the late run to be cancelled", () => late.conclusion === "cancelled");
});

test("a sha_input that the workflow spells otherwise is named as the cause", async () => {
  const service = await startService();
  for (const dry_run of [true, false])
    expect((await service.runToEnd({ ...guarded, sha_input: "Commit", dry_run })).errors).toEqual([
      expect.stringContaining('"Commit" is the sha_input'),
    ]);
});

test("a ref that moves between an unanswered send and the next ends the step as moved", async () => {
  const service = await startService();
  service.fault({ on: "dispatch", status: 502 });
  const id = await service.submit({ repository: "acme/app", workflow: "deploy.yml", sha: service.head() });
  await service.eventWhen(id, "dispatch.unknown");
  service.github.push("acme/app");
  expect([(await service.ended(id)).error_code, service.github.runs]).toEqual(["ref_moved", []]);
});
