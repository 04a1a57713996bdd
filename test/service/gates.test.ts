import { statesOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

async function setUp(options = {}) {
  const service = await startService({ webhooks: true, env: NO_POLLING, ...options });
  const { collaborators } = service.github.repository("acme/app");
  for (const login of ["writer", "author", "second-writer"]) collaborators.set(login, "write");
  collaborators.set("reader", "read");
  const gated = (link, when = "approved") =>
    service.submit({
      pull_request: { repository: "acme/app", ...link },
      steps: [{ name: "apply", ...deploy, when }],
    });
  return { service, pulls: service.github.pulls, gated };
}

/** Has a worker read the pull request, and returns the task as it then is. */
const reread = async (service, id) => (await service.act(id, "sync?repair=1")).body;

test("only a writer other than the author, approving the head commit, opens the gate", async () => {
  const { service, pulls, gated } = await setUp();
  const pull = pulls.open("acme/app");
  pulls.review(pull, "writer");
  pulls.push(pull);
  const id = await gated({ number: pull.number });
  for (const login of ["author", "reader", "stranger"]) pulls.review(pull, login);
  pulls.review(pull, "second-writer", "commented");
  expect(await reread(service, id)).toMatchObject({
    state: "waiting",
    pull_request: { number: 1, open: true, merged: false, head_sha: pull.headSha },
    approval: { approved: false, approvers: [] },
    steps: [{ waiting_for: "pull request #1 to be approved", attempts: [] }],
  });

  pulls.review(pull, "reader", "changes_requested");
  pulls.review(pull, "Writer");
  expect(await service.ended(id)).toMatchObject({
    status: "success",
    approval: { approved: true, approvers: ["writer"] },
  });
});

test("a writer's request for changes holds the gate until it is dismissed, whatever they comment later", async () => {
  const { service, pulls, gated } = await setUp();
  const pull = pulls.open("acme/app");
  const objection = pulls.review(pull, "second-writer", "changes_requested");
  pulls.review(pull, "second-writer", "commented");
  pulls.review(pull, "writer");
  const id = await gated({ number: pull.number });
  expect((await reread(service, id)).approval).toEqual({ approved: false, approvers: ["writer"] });
  pulls.dismiss(pull, objection);
  expect((await service.ended(id)).status).toBe("success");
});

test.each([
  ["a dismissal", (pulls, pull) => pulls.dismiss(pull, pull.reviews[0])],
  ["a new commit", (pulls, pull) => pulls.push(pull)],
])("%s whose webhook was lost is caught just before the dispatch", async (_, takeBack) => {
  const { service, pulls, gated } = await setUp({ workers: 0, webhooks: false });
  const held = await service.addWorker({ RUNWAIT_DISPATCH_ENABLED: "false", RUNWAIT_POLL_INTERVAL: "0.05" });
  const pull = pulls.open("acme/app");
  pulls.review(pull, "writer");
  const id = await gated({ number: pull.number });
  await service.taskWhen(id, ({ approval, state }) => approval?.approved && state === "requested");
  await held.stop();

  takeBack(pulls, pull);
  await service.addWorker();
  await service.eventWhen(id, "step.withdrawn");
  expect(await service.task(id)).toMatchObject({ state: "waiting", approval: { approved: false } });
  expect(service.callsTo("dispatch")).toEqual([]);
});

test("with no webhooks at all, the safety poll finds the pull request and its merge", async () => {
  const { service, pulls, gated } = await setUp({ webhooks: false, env: {} });
  const id = await gated({ branch: "refs/heads/feature" }, "merged");
  await service.eventWhen(id, "pull_request.read");
  const pull = pulls.open("acme/app", { branch: "feature" });
  await service.taskWhen(id, (task) => task.pull_request);
  service.fault({ on: "list-pulls", status: 502, times: Infinity });
  pulls.close(pull, { merged: true });
  expect(await service.ended(id)).toMatchObject({
    status: "success",
    pull_request: { merged: true, open: false },
  });
});

test("a branch links neither a fork's pull request nor one merged before the task", async () => {
  const { service, pulls, gated } = await setUp();
  service.github.behaviour.sendsWebhooks = false;
  const old = pulls.open("acme/app", { branch: "feature" });
  pulls.close(old, { merged: true });
  old.closedAt = old.updatedAt = Date.now() - 60_000;
  service.github.webhooks.deliveries.length = 0;
  const id = await gated({ branch: "feature" }, "merged");
  pulls.close(pulls.open("acme/app", { branch: "feature", fromFork: true }), { merged: true });
  await Promise.all(
    service.github.webhooks.deliveries.map((delivery) => service.github.webhooks.deliver(delivery)),
  );
  expect(await reread(service, id)).toMatchObject({ status: "pending", pull_request: null });
});

test.each([
  ["title, by webhook", (id) => ({ title: `Provision ${id.toUpperCase()}` }), true],
  ["branch, by a read", (id) => ({ branch: `task/${id}` }), false],
])("the task's id in a %s links the first such pull request", async (_, naming, webhooks) => {
  const { service, pulls, gated } = await setUp({ webhooks });
  const id = await gated({}, "merged");
  await service.eventWhen(id, "pull_request.read");
  pulls.open("acme/app", { ...naming(id), fromFork: true });
  const ours = pulls.open("acme/app", naming(id));
  if (!webhooks) await reread(service, id);
  await service.taskWhen(id, (task) => task.pull_request);
  pulls.close(pulls.open("acme/app", naming(id)), { merged: true });
  expect(await reread(service, id)).toMatchObject({
    status: "pending",
    pull_request: { number: ours.number },
  });
});

test("a pull request that is closed while it is being read fails the gate", async () => {
  const { service, pulls, gated } = await setUp();
  // So that its times cannot tell which came first.
  const now = Date.now();
  service.github.now = () => now;
  const pull = pulls.open("acme/app");
  const id = await gated({ number: pull.number });
  await service.eventWhen(id, "pull_request.read");
  await service.act(id, "cancel");
  const reviews = service.holdNext("list-reviews");
  await service.act(id, "retry");
  await reviews.arrival();
  const { webhooks } = service.github;
  webhooks.plan = () => [];
  pulls.close(pull);
  await webhooks.deliver(webhooks.deliveries.at(-1));
  reviews.release();
  expect((await service.ended(id)).error_code).toBe("pull_request_closed");
});

test("a pull request closed unmerged fails the gate, and after a reopening a retry waits again", async () => {
  const { service, pulls, gated } = await setUp();
  const pull = pulls.open("acme/app");
  const id = await gated({ number: pull.number });
  await service.taskWhen(id, (task) => task.pull_request);
  pulls.close(pull);
  expect((await service.ended(id)).error_code).toBe("pull_request_closed");

  service.github.behaviour.sendsWebhooks = false;
  pulls.reopen(pull);
  pulls.review(pull, "writer");
  service.github.behaviour.sendsWebhooks = true;
  await service.act(id, "retry");
  expect((await service.ended(id)).status).toBe("success");
});

test("a pull request that does not exist fails the gate, and a waiting gate can be cancelled", async () => {
  const { service, gated } = await setUp();
  expect(await service.ended(await gated({ number: 99 }))).toMatchObject({
    error_code: "pull_request_unreadable",
  });
  const { body } = await service.act(await gated({ branch: "never" }), "cancel");
  expect(statesOf(body)).toEqual({ apply: "cancelled" });
});

test("a gate is not failed by what was read while earlier steps ran", async () => {
  const { service, pulls } = await setUp({ behaviour: { playsRuns: false } });
  const pull = pulls.open("acme/app");
  service.fault({ on: "get-pull", status: 404, times: Infinity });
  const steps = [
    { name: "plan", ...deploy },
    { name: "apply", ...deploy, needs: ["plan"], when: "approved" },
  ];
  service.github.behaviour.sendsWebhooks = false;
  pulls.review(pull, "writer");
  const id = await service.submit({ pull_request: { repository: "acme/app", number: pull.number }, steps });
  expect((await service.eventWhen(id, "pull_request.read")).message).toMatch(/could not be read/);
  service.github.traffic.faults[0].times = 1;
  Object.assign(service.github.behaviour, { sendsWebhooks: true, playsRuns: true });
  service.github.finish(await service.run());
  expect((await service.ended(id)).status).toBe("success");
});

test("a gate says so when its pull request was merged without approval", async () => {
  const { service, pulls, gated } = await setUp();
  pulls.close(pulls.open("acme/app"), { merged: true });
  const { steps } = await service.taskWhen(await gated({ number: 1 }), (task) => task.pull_request?.merged);
  expect(steps[0].waiting_for).toMatch(/merged without/);
});

test("stray refusals while a gate waits, or just before its dispatch, end nothing", async () => {
  const { service, pulls, gated } = await setUp({ webhooks: false, env: {} });
  const pull = pulls.open("acme/app");
  const id = await gated({ number: pull.number });
  await service.taskWhen(id, (task) => task.pull_request);
  service.fault({ on: "get-pull", status: 401 });
  service.fault({ on: "list-reviews", status: 403 });
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for.includes("stop refusing"));
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for === "pull request #1 to be approved");

  const gate = service.holdNext("get-repository");
  pulls.review(pull, "writer");
  await gate.arrival();
  service.fault({ on: "get-pull", status: 404 });
  gate.release();
  expect((await service.ended(id)).status).toBe("success");
});

test.each([
  [[404], 60, "pull_request_unreadable"],
  [[403, 404], 2, "unreachable"],
  [[503, 404], 2, "unreachable"],
])(
  "a last read before the send that keeps getting %j, with %i s to go, ends %s",
  async (statuses, timeout_seconds, code) => {
    const { service, pulls } = await setUp({ webhooks: false });
    pulls.review(pulls.open("acme/app"), "writer");
    let reads = 0;
    service.github.traffic.intercept = ({ operation }) =>
      operation === "get-pull" && (reads += 1) > 1
        ? { status: statuses[reads % statuses.length] }
        : undefined;
    const id = await service.submit({
      pull_request: { repository: "acme/app", number: 1 },
      steps: [{ name: "apply", ...deploy, when: "approved", timeout_seconds }],
    });
    expect((await service.ended(id)).error_code).toBe(code);
    expect(service.github.runs).toEqual([]);
  },
);

test.each([
  ["a closing", ({ pulls }, pull) => pulls.close(pull), "pull_request_closed"],
  ["a closing that is taken back", ({ pulls }, pull) => (pulls.close(pull), pulls.reopen(pull)), null],
])("%s in the second of the last read is read before anything is sent", async (_, change, code) => {
  const { service, pulls } = await setUp({ behaviour: { sendsWebhooks: false } });
  const { github } = service;
  const frozenAt = Date.now();
  github.now = () => frozenAt;
  const pull = pulls.open("acme/app");
  pulls.review(pull, "writer");
  const commitCheck = service.holdNext("get-ref");
  const id = await service.submit({
    pull_request: { repository: "acme/app", number: 1 },
    steps: [{ name: "apply", ...deploy, sha: service.head(), when: "approved" }],
  });
  await commitCheck.arrival();

  // The read that the news asks for stays unanswered, so only the dispatch job's own can settle it.
  const askedRead = service.holdNext("get-pull");
  github.behaviour.sendsWebhooks = true;
  change(github, pull);
  await askedRead.arrival();
  commitCheck.release();
  expect((await service.ended(id)).error_code).toBe(code);
  expect(github.runs).toHaveLength(code ? 0 : 1);
});

test("where collaborators may not be read, a merged gate opens and an approved one says why it cannot", async () => {
  const { service, pulls, gated } = await setUp({ behaviour: { deniedPermissions: ["collaborators"] } });
  const pull = pulls.open("acme/app");
  pulls.review(pull, "writer");
  const [merged, approved] = [await gated({ number: 1 }, "merged"), await gated({ number: 1 })];
  expect(await service.ended(approved)).toMatchObject({
    error_code: "pull_request_unreadable",
    errors: [expect.stringContaining("reviews could not be read")],
  });
  await service.eventWhen(merged, "pull_request.read");
  pulls.close(pull, { merged: true });
  expect((await service.ended(merged)).status).toBe("success");
});

test("an objection is discounted for a 404 on its author only once that has persisted", async () => {
  const { service, pulls, gated } = await setUp();
  const pull = pulls.open("acme/app");
  pulls.review(pull, "second-writer", "changes_requested");
  pulls.review(pull, "writer");
  let misses = 2;
  service.github.traffic.intercept = ({ url }) =>
    url.includes("/second-writer/") && (misses -= 1) >= 0 ? { status: 404 } : undefined;
  const id = await gated({ number: 1 });
  await service.eventWhen(id, "pull_request.read");
  expect(await service.task(id)).toMatchObject({ state: "waiting", approval: { approved: false } });

  misses = Infinity;
  expect((await service.ended(await gated({ number: 1 }))).status).toBe("success");
});

test.each([true, false])(
  "of a branch's two pull requests base chooses, or a warning names both (webhooks: %s)",
  async (webhooks) => {
    const { service, pulls, gated } = await setUp(webhooks ? {} : { webhooks, env: {} });
    const intoDevelop = pulls.open("acme/app", { branch: "hotfix", base: "develop" });
    const [chosen, unchosen] = [
      await gated({ branch: "hotfix", base: "refs/heads/main" }, "merged"),
      await gated({ branch: "hotfix" }, "merged"),
    ];
    await service.eventWhen(unchosen, "pull_request.read");
    const intoMain = pulls.open("acme/app", { branch: "hotfix" });
    expect((await service.taskWhen(unchosen, (task) => task.warnings[0])).warnings).toEqual([
      expect.stringMatching(/#1 into develop and #2 into main.*follows #1/),
    ]);

    pulls.close(intoDevelop, { merged: true });
    await service.ended(unchosen);
    expect(await reread(service, chosen)).toMatchObject({
      state: "waiting",
      pull_request: { number: 2 },
      warnings: [],
    });
    pulls.close(intoMain, { merged: true });
    expect((await service.ended(chosen)).status).toBe("success");
  },
);

test("a pull request that is turned to another base is let go, and base needs branch", async () => {
  const { service, pulls, gated } = await setUp({ webhooks: false });
  const pull = pulls.open("acme/app", { branch: "hotfix" });
  const id = await gated({ branch: "hotfix", base: "main" }, "merged");
  await service.taskWhen(id, (task) => task.pull_request);
  pulls.retarget(pull, "develop");
  pulls.close(pull, { merged: true });
  expect(await reread(service, id)).toMatchObject({ state: "waiting", pull_request: null });
  await expect(gated({ number: 1, base: "main" })).rejects.toThrow(/422.*pull_request.base/);
});

test("when GitHub carries an approval over to a new head, an old task and a new one both follow it", async () => {
  const { service, pulls, gated } = await setUp();
  const pull = pulls.open("acme/app");
  pulls.review(pull, "writer");
  const old = await gated({ number: 1 }, "merged");
  await service.eventWhen(old, "pull_request.read");
  pulls.update(pull);
  for (const id of [old, await gated({ number: 1 }, "merged")]) {
    const task = await service.taskWhen(
      id,
      (task) => task.pull_request?.head_sha === pull.headSha && task.approval.approved,
    );
    expect(task.approval.approvers).toEqual(["writer"]);
  }
});

test("an App's request for changes holds the gate, though GitHub gives it no access", async () => {
  const { service, pulls, gated } = await setUp();
  const pull = pulls.open("acme/app");
  pulls.review(pull, "scanner[bot]", "changes_requested");
  pulls.review(pull, "writer");
  const id = await gated({ number: pull.number });
  expect((await reread(service, id)).steps[0].waiting_for).toMatch(
    /changes are requested by scanner\[bot\]$/,
  );
  pulls.review(pull, "scanner[bot]");
  expect((await service.ended(id)).approval).toEqual({ approved: true, approvers: ["writer"] });
});

test.each([
  ["renamed, and the approval is dismissed", "renamed"],
  ["deleted", null],
])("an approval no longer counts once its reviewer is %s", async (_, newLogin) => {
  const { service, pulls, gated } = await setUp({ webhooks: false });
  const pull = pulls.open("acme/app");
  const approval = pulls.review(pull, "writer");
  const objection = pulls.review(pull, "second-writer", "changes_requested");
  const id = await gated({ number: pull.number });
  expect((await reread(service, id)).approval.approvers).toEqual(["writer"]);

  pulls.renameReviewer(pull, "writer", newLogin);
  if (newLogin) pulls.dismiss(pull, approval);
  pulls.dismiss(pull, objection);
  expect(await reread(service, id)).toMatchObject({ state: "waiting", approval: { approvers: [] } });
  expect(service.callsTo("dispatch")).toEqual([]);
});
