import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { scratchFile, stoppedAfterTest } from "../support/clean-up.ts";
import { changeClock } from "../support/clock.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { guarded, GUARDED, plain } from "../support/workflows.ts";

const ordered = (rules = {}) => ({
  ...guarded,
  sha_input: "commit",
  concurrency: { group: "production" },
  ...rules,
});

async function setUp(targets, { policy = {}, ...options } = {}) {
  const service = await startService({
    policy: { targets, ...policy },
    behaviour: { playsRuns: false },
    ...options,
  });
  service.github.putWorkflow("acme/web", "guarded.yml", GUARDED);
  const waitsFor = (id, text) => service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes(text));
  return {
    ...{ service, waitsFor },
    submit: (note, fields = {}) => service.submit({ target: "api", inputs: { note }, ...fields }),
    order: (name, act, body) => service.post(`/api/v1/targets/${name}/${act}`, body),
    finish: async (index, conclusion) => service.github.finish(await service.run(index), conclusion),
    notes: () => service.github.runs.map(({ inputs }) => inputs.note),
  };
}

test("steps take turns in order, across repositories, APIs and workers, and say their place", async () => {
  const { service, waitsFor, finish, notes } = await setUp(
    { api: ordered(), web: ordered({ repository: "acme/web" }) },
    { workers: 2 },
  );
  const apis = [service, await service.addApi()];
  const ids = [];
  for (const [at, target] of ["api", "web", "web", "api", "api", "web"].entries())
    ids.push(await apis[at % 2].submit({ target, inputs: { note: at } }));
  await waitsFor(ids[5], "its turn in group production, at place 5 in line");
  expect(await service.target("web")).toMatchObject({
    running: [],
    waiting: [1, 2, 5].map((at) => ({ task_id: ids[at] })),
  });

  for (const at of ids.keys()) {
    await service.run(at);
    if (at === 2) await waitsFor(ids[5], "at place 3 in line");
    expect(service.github.runs).toHaveLength(at + 1);
    await finish(at, at === 1 ? "failure" : "success");
  }
  await service.ended(ids[5]);
  expect(notes()).toEqual(["0", "1", "2", "3", "4", "5"]);
  expect([await service.keys("group-turns:*"), await service.keys("claim:group:*")]).toEqual([[], []]);
});

test("a limit of two lets two run, and a turn is handed on at once, without a poll", async () => {
  const { service, submit, waitsFor, finish, notes } = await setUp(
    { api: ordered({ concurrency: { limit: 2 } }) },
    { env: NO_POLLING, webhooks: true },
  );
  const ids = [await submit("a"), await submit("b"), await submit("c"), await submit("d")];
  await Promise.all([service.run(1), waitsFor(ids[3], "in line")]);
  await finish(1);
  await service.run(2);
  expect([notes().slice(2), (await service.target("api")).waiting_count]).toEqual([["c"], 1]);
});

test("a dry run takes no turn, even one that dispatches, and is no success of the target's", async () => {
  const { service, submit, finish } = await setUp({ api: ordered({ dry_run_input: "image" }) });
  await submit("real");
  await service.run();
  const id = await submit("dry", { dry_run: true });
  await finish(1);
  expect((await service.ended(id)).status).toBe("success");
  expect(await service.target("api")).toMatchObject({ running_count: 1, last_success: null });
});

test("a turn is held for a run that outlives its step, past retention, until the run ends", async () => {
  const { service, submit, waitsFor, finish, notes } = await setUp(
    { api: ordered() },
    { env: { RUNWAIT_RETENTION: "0.1" } },
  );
  const first = await submit("slow", { timeout_seconds: 0.3 });
  const next = await submit("next");
  await waitsFor(next, "until an operator releases it");
  await service.moreSweeps(3);
  expect([(await service.call("delete", `/api/v1/tasks/${first}`)).status, notes()]).toEqual([409, ["slow"]]);
  await finish(0);
  await service.run(1);
});

test("a turn is held for a dispatch that is unaccounted for, until an operator releases it", async () => {
  const env = { RUNWAIT_MAX_SENDS: "1", RUNWAIT_RESOLVE_TIMEOUT: "1" };
  const { service, submit, waitsFor, order, notes } = await setUp({ api: ordered() }, { env });
  service.fault({ on: "dispatch", status: 500 });
  const [lost, next, last] = [await submit("lost"), await submit("next"), await submit("last")];
  await waitsFor(next, "until an operator releases it");
  expect((await service.target("api")).running).toMatchObject([
    { task_id: lost, holds_turn: true, abandoned: true },
  ]);

  expect((await order("api", "release")).body.released).toEqual([lost]);
  await service.run();
  expect((await order("api", "release", { task_id: lost })).body.released).toEqual([]);
  await waitsFor(last, "at place 1");
  expect([notes(), (await service.eventWhen(lost, "turn.released")).by]).toEqual([["next"], "admin"]);
});

test("a wait longer than the step's timeout ends turn_timed_out, and a cancelled step leaves the line", async () => {
  const { service, submit, finish, notes } = await setUp({ api: ordered() });
  const [, impatient, unwanted] = [
    await submit("a"),
    await submit("b", { timeout_seconds: 0.5 }),
    await submit("c"),
    await submit("d"),
  ];
  await service.act(unwanted, "cancel");
  expect(await service.ended(impatient)).toMatchObject({ state: "timed_out", error_code: "turn_timed_out" });
  await finish(0);
  await service.run(1);
  expect(notes()).toEqual(["a", "d"]);
});

test("a turn that came while no worker was up is taken, however long ago the wait began", async () => {
  const { service, submit, finish, waitsFor, notes } = await setUp({ api: ordered() }, { webhooks: true });
  const [first, second] = [await submit("a"), await submit("b", { timeout_seconds: 600 })];
  await waitsFor(second, "at place 1");
  await service.taskWhen(first, ({ github_run_id }) => github_run_id);
  await service.workers[0].stop();
  await finish(0);
  await service.ended(first);
  // So that the deadline's job comes first.
  await service.call("put", "/admin/queues/api/queues/dispatch/pause");
  changeClock({ aheadMs: 700_000 });
  await service.addWorker();
  await service.eventWhen(second, "turn.taken");
  await service.call("put", "/admin/queues/api/queues/dispatch/resume");
  await finish(1);
  expect([(await service.ended(second)).status, notes()]).toEqual(["success", ["a", "b"]]);
});

describe("at the deadline of a wait, with no webhook or poll to say that the holder's run has ended", () => {
  async function overdue({ before, meanwhile } = {}) {
    const context = await setUp(
      { api: ordered(), web: ordered({ repository: "acme/web" }) },
      { env: NO_POLLING },
    );
    const { service, submit, waitsFor, finish } = context;
    const first = await submit("a");
    await service.taskWhen(first, ({ github_run_id }) => github_run_id);
    await before?.(context);
    const second = await submit("b", { timeout_seconds: 600 });
    await waitsFor(second, "at place 1");
    await service.workers[0].stop();
    await finish(0);
    changeClock({ aheadMs: 700_000 });
    meanwhile?.(service);
    await service.addWorker();
    return service.taskWhen(second, ({ status, github_run_id }) => status !== "pending" || github_run_id);
  }
  const reportFailure = ({ service }) =>
    service.report(service.github.runs[0].inputs.runwait_id, { status: "failed" });
  async function pauseOneAhead({ order, submit, waitsFor }) {
    await order("web", "pause", { reason: "An incident" });
    await waitsFor(await submit("web", { target: "web" }), "resumed");
  }

  test.each([
    ["that run is read", {}],
    ["and read again after a 502", { meanwhile: (service) => service.fault({ on: "get-run", status: 502 }) }],
    ["also if its step has ended", { before: reportFailure }],
    ["or a paused step is ahead", { before: pauseOneAhead }],
  ])("%s, and the turn is taken", async (_, how) => {
    expect(await overdue(how)).toMatchObject({ status: "pending", error_code: null });
  });

  test.each([
    ["a rate limit", { status: 429, retryAfterSeconds: 3600 }],
    ["an outage", { status: 502 }],
  ])("%s on GitHub does not suspend the deadline", async (_, fault) => {
    const meanwhile = (service) => service.fault({ on: "get-run", times: Infinity, ...fault });
    expect((await overdue({ meanwhile })).error_code).toBe("turn_timed_out");
  });
});

test("several overdue steps that reach for the same free turn each get one", async () => {
  const api = ordered({ concurrency: { group: "production", limit: 4 } });
  const { service, submit, finish, waitsFor } = await setUp({ api }, { webhooks: true });
  const [holders, waiters] = [[], []];
  for (const note of "abcd") holders.push(await submit(note));
  for (const id of holders) await service.taskWhen(id, ({ github_run_id }) => github_run_id);
  for (const note of "efgh") waiters.push(await submit(note, { timeout_seconds: 600 }));
  for (const id of waiters) await waitsFor(id, "in line");
  await service.workers[0].stop();
  for (const index of holders.keys()) await finish(index);
  for (const id of holders) await service.ended(id);
  await service.call("put", "/admin/queues/api/queues/dispatch/pause");
  changeClock({ aheadMs: 700_000 });
  await service.addWorker();
  for (const id of waiters) {
    const task = await service.taskWhen(id, ({ steps }) => !steps[0].waiting_for?.includes("in line"));
    expect([task.status, task.error_code]).toEqual(["pending", null]);
  }
});

describe("mode: latest", () => {
  const latest = (rules) => ordered({ concurrency: { group: "production", mode: "latest" }, ...rules });

  test("supersedes waiting steps, but never a running one or another target's", async () => {
    const { service, submit, waitsFor, finish, notes } = await setUp({
      api: latest(),
      web: latest({ repository: "acme/web" }),
    });
    await submit("running");
    await service.run();
    const [web, b, c] = [await submit("web", { target: "web" }), await submit("b"), await submit("c")];
    await waitsFor(web, "place 1");
    const d = await submit("d");
    for (const id of [b, c])
      expect(await service.ended(id)).toMatchObject({ state: "cancelled", error_code: "superseded" });
    for (const at of [0, 1, 2]) await finish(at);
    expect([(await service.ended(d)).status, notes()]).toEqual(["success", ["running", "web", "d"]]);
  });

  test("never lets an older commit, or one that is not on the ref, supersede a newer one", async () => {
    const { service, submit, waitsFor, finish, notes } = await setUp({ api: latest({ forward_only: true }) });
    const [first, second, third] = [1, 2, 3].map(() => service.github.push("acme/app"));
    await submit("first", { sha: first });
    await service.run();
    const ids = [
      await submit("third", { sha: third }),
      await submit("second", { sha: second }),
      await submit("bogus", { sha: "f".repeat(40) }),
    ];
    await waitsFor(ids[2], "place 3");
    for (const at of [0, 1]) await finish(at);
    const codes = await Promise.all(ids.map(async (id) => (await service.ended(id)).error_code));
    expect([codes, notes()]).toEqual([
      [null, "stale_commit", "commit_not_on_ref"],
      ["first", "third"],
    ]);
  });
});

test("mode: latest costs each step a few calls, however many wait that it cannot replace", async () => {
  const { service, submit, waitsFor } = await setUp({ api: ordered({ concurrency: { mode: "latest" } }) });
  const shas = Array.from({ length: 15 }, () => service.github.push("acme/app")).reverse();
  await submit("running");
  for (const sha of [...shas, ...shas.map((sha) => `f${sha.slice(0, 38)}f`)])
    await waitsFor(await submit("waits", { sha }), "in line");
  expect(service.callsTo("compare").length).toBeLessThanOrEqual(2 * 30);
  const newest = await submit("newest", { sha: shas[0] });
  await waitsFor(newest, "at place 16 in line");
});

test("mode: latest keeps a step that a mistyped or a stale one would replace, and thins a paused line", async () => {
  const { service, submit, waitsFor, order, finish, notes } = await setUp({
    api: ordered({ concurrency: { mode: "latest" }, forward_only: true }),
  });
  const old = service.head();
  const first = await submit("new", { sha: service.github.push("acme/app") });
  await finish(0);
  await service.ended(first);
  await order("api", "pause");
  const replaced = await submit("replaced", { sha: old, rollback: true });
  const ids = [
    await submit("back", { sha: old, rollback: true }),
    await submit("stale", { sha: old }),
    await submit("", { inputs: { imge: "x" } }),
  ];
  expect((await service.ended(replaced)).error_code).toBe("superseded");
  for (const id of ids) await waitsFor(id, "resumed");
  await order("api", "resume");
  await service.run(1);
  expect(notes()).toEqual(["new", "back"]);
});

test.each([
  ["outlives its step", { timeout_seconds: 0.3 }, () => undefined],
  ["is held, and then approved", {}, (github, run) => github.finish(run, "action_required")],
])(
  "a run that %s hands on its turn when it succeeds, and forward_only does not go back behind it",
  async (_, fields, hold) => {
    const { service, submit, waitsFor } = await setUp({ api: ordered({ forward_only: true }) });
    const [old, sha] = [service.head(), service.github.push("acme/app")];
    const [late, older] = [await submit("late", { sha, ...fields }), await submit("older", { sha: old })];
    const run = await service.run();
    hold(service.github, run);
    await waitsFor(older, "until an operator releases it");
    if (run.conclusion) service.github.rerun(run);
    service.github.finish(run);
    await service.act(late, "sync");
    expect([(await service.ended(older)).error_code, (await service.task(late)).status]).toEqual([
      "stale_commit",
      "failed",
    ]);
  },
);

test("a paused target that has left the policy holds nobody up, and can be resumed", async () => {
  const { service, submit, waitsFor, order, finish, notes } = await setUp({ api: ordered() });
  await order("api", "pause");
  await waitsFor(await submit("old"), "resumed");
  await service.workers[0].stop();
  const env = { RUNWAIT_CONFIG: scratchFile(JSON.stringify({ targets: { renamed: ordered() } })) };
  const [api] = [await service.addApi(env), await service.addWorker(env)];
  await api.submit({ target: "renamed", inputs: { note: "new" } });
  await finish(0);
  expect((await api.post("/api/v1/targets/api/resume")).status).toBe(200);
  await service.run(1);
  expect(notes()).toEqual(["new", "old"]);
});

test("an approved step that has waited its turn sends the head that is approved by then", async () => {
  const { service, submit, waitsFor, finish } = await setUp({ api: ordered({ refs: ["*"] }) });
  const { github } = service;
  const pull = github.pulls.open("acme/app");
  github.repository("acme/app").collaborators.set("reviewer", "write");
  github.pulls.review(pull, "reviewer");
  await submit("running");
  const head = { from: "pull_request.head_sha" };
  const steps = [
    { name: "ship", target: "api", ref: "change", when: "approved", sha: head, inputs: { image: head } },
  ];
  await waitsFor(
    await service.submit({ pull_request: { repository: "acme/app", number: 1 }, steps }),
    "in line",
  );
  github.pulls.push(pull);
  github.pulls.review(pull, "reviewer");
  await finish(0);
  expect((await service.run(1)).inputs).toMatchObject({ commit: pull.headSha, image: pull.headSha });
});

test("forward_only judges a commit when its turn comes, and on a retry; rollback goes back, and is recorded", async () => {
  const { service, submit, finish, notes } = await setUp({
    api: { ...guarded, sha_input: "commit", forward_only: true },
  });
  const [old, recent] = [service.head(), service.github.push("acme/app")];
  const [failed, , overtaken] = [
    await submit("failed", { sha: old }),
    await submit("new", { sha: recent }),
    await submit("old", { sha: old }),
  ];
  await finish(0, "failure");
  await finish(1);
  expect((await service.ended(overtaken)).error_code).toBe("stale_commit");
  await service.act(failed, "retry");
  expect((await service.ended(failed)).error_code).toBe("stale_commit");

  const [same, back] = [
    await submit("same", { sha: recent }),
    await submit("back", { sha: old, rollback: true }),
  ];
  for (const at of [2, 3]) await finish(at);
  expect([await service.ended(same), await service.ended(back)]).toMatchObject(
    Array(2).fill({ status: "success" }),
  );
  expect([notes(), (await service.target("api")).last_success.sha]).toEqual([
    ["failed", "new", "same", "back"],
    old,
  ]);
  expect((await service.eventWhen(back, "step.rollback")).by).toBe("admin");
});

describe("pause", () => {
  test("holds unsent steps with its reason, past their timeout; others pass them, and they resume in order", async () => {
    const { service, submit, waitsFor, order, finish, notes } = await setUp({
      api: ordered(),
      web: ordered({ repository: "acme/web" }),
    });
    expect((await order("api", "pause", { reason: "Incident\n42" })).body.paused).toMatchObject({
      reason: "Incident 42",
      by: "admin",
    });
    const ids = [await submit("a", { timeout_seconds: 1 }), await submit("b"), await submit("c")];
    for (const id of ids) await waitsFor(id, "target api to be resumed (Incident 42)");
    const web = await submit("web", { target: "web" });
    await finish(0);
    await service.ended(web);
    await service.moreSweeps(5);

    expect((await order("api", "resume")).body.paused).toBeNull();
    for (const at of [1, 2, 3]) await finish(at);
    expect(notes()).toEqual(["web", "a", "b", "c"]);
  });

  test("holds a step that was about to be sent, and takes effect at once without polls", async () => {
    const { service, submit, waitsFor, order } = await setUp({ api: guarded }, { env: NO_POLLING });
    const preparing = service.holdNext("get-workflow");
    const id = await submit("a");
    await preparing.arrival();
    await order("api", "pause");
    preparing.release();
    await waitsFor(id, "to be resumed");
    expect(service.callsTo("dispatch")).toEqual([]);
    await order("api", "resume");
    await service.run();
  });
});

test("a caller sees the targets that it may run, with their inputs and a last success that outlives its task", async () => {
  const callers = { ci: { token_sha256: sha256("ci"), allow: ["api"] } };
  const targets = {
    api: ordered({ inputs: { outputs: "fixed=1" } }),
    web: ordered({ repository: "acme/web" }),
  };
  const { service, finish } = await setUp(targets, {
    policy: { callers },
    env: { RUNWAIT_RETENTION: "0.1" },
  });
  const [ci, note] = [service.as("ci"), "long".repeat(100)];
  const id = await ci.submit({ target: "api", inputs: { note } });
  await finish(0);
  await until("the task to be removed", async () => (await ci.get(`/api/v1/tasks/${id}`)).status === 404);
  await until("the inputs to be read", async () => (await ci.target("api")).declared_inputs);
  expect((await ci.get("/api/v1/targets")).body.targets).toMatchObject([
    {
      name: "api",
      declared_inputs: [
        { name: "image", description: "What to roll out", default: "latest", required: false },
        { name: "note" },
      ],
      last_success: {
        ...{
          task_id: id,
          sha: service.head(),
          requester: { name: "ci" },
          run_url: expect.stringContaining("/runs/"),
        },
        inputs: { note, outputs: "fixed=1", commit: service.head() },
      },
    },
  ]);
  for (const act of ["pause", "resume", "release"])
    expect([
      (await ci.post(`/api/v1/targets/api/${act}`)).status,
      (await service.post(`/api/v1/targets/nope/${act}`)).status,
    ]).toEqual([403, 404]);
});

test("a target's timeout_seconds is the default and the most, and its notify hears of real runs", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const policy = { notifications: { ops: { url: receiver.url, format: "slack" } } };
  const { service, submit } = await setUp(
    { api: { ...guarded, timeout_seconds: 0.5, notify: ["ops"] } },
    { policy },
  );
  expect(
    (await service.post("/api/v1/tasks", { target: "api", timeout_seconds: 1 })).body.errors,
  ).toMatchObject([{ field: "timeout_seconds" }]);
  await service.ended(await submit("dry", { dry_run: true }));
  expect((await service.ended(await submit("real"))).error_code).toBe("step_timed_out");
  expect((await until("the notification", () => receiver.received[0])).body).not.toContain("Dry run");
});

test("a retry takes its turn by the policy as it is then", async () => {
  const { service, submit, waitsFor, finish } = await setUp({ api: guarded });
  const id = await submit("before");
  await finish(0, "failure");
  await service.ended(id);
  const api = await service.addApi({
    RUNWAIT_CONFIG: scratchFile(
      JSON.stringify({ targets: { api: { ...guarded, concurrency: "production" } } }),
    ),
  });
  await api.submit({ target: "api" });
  await api.act(id, "retry");
  await waitsFor(id, "its turn in group production");
});

test("unmarked targets of one workflow on an old server hold each other up only while one is being found", async () => {
  const targets = { api: { ...plain, concurrency: {} }, web: { ...plain, concurrency: {} } };
  const { service, submit, notes } = await setUp(targets, {
    behaviour: { playsRuns: false, runDetails: "refused" },
  });
  await submit("runs");
  await submit("waits");
  await submit("other", { target: "web" });
  await service.run(1);
  expect(notes()).toEqual(["runs", "other"]);
});

test("a manual step that was cancelled behind a pause is not started by a retry of another step", async () => {
  const { service, order, finish, notes } = await setUp({ api: ordered() });
  await order("api", "pause", { reason: "Incident" });
  const id = await service.submit({
    steps: [
      { name: "lint", ...guarded, inputs: { note: "lint" } },
      { name: "ship", target: "api", inputs: { note: "ship" }, when: "manual" },
    ],
  });
  await finish(0, "failure");
  await service.act(id, "retry", { steps: ["ship"] });
  await service.taskWhen(
    id,
    ({ steps }) => steps[0].state === "failed" && steps[1].waiting_for?.includes("resumed"),
  );
  await service.act(id, "cancel");
  await order("api", "resume");

  await service.act(id, "retry");
  await finish(1, "success");
  expect(await service.ended(id)).toMatchObject({ status: "success", steps: [{}, { state: "idle" }] });
  expect(notes()).toEqual(["lint", "lint"]);
});
