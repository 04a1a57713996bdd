import { freePort } from "#rig/ports";
import { until } from "#rig/until";
import { TOKEN_LOGIN } from "#sandbox/github/traffic";
import { startSandbox } from "#sandbox/start";
import { attemptOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { changeClock } from "../support/clock.ts";
import { startService } from "../support/service.ts";
import { deploy, MARKED, PLAIN, plain } from "../support/workflows.ts";

const NO_DETAILS = { runDetails: "ignored" };
const HOUR = 3_600_000;
const listNow = (run) => Object.assign(run, { listedAt: 0 });

describe("never the wrong run", () => {
  test.each([
    ["a reply", plain, {}, TOKEN_LOGIN, "dispatch"],
    ["a marker", deploy, NO_DETAILS, TOKEN_LOGIN, "marker"],
    ["another actor", plain, NO_DETAILS, "someone-else", "time_window"],
  ])(
    "a stranger's run that is listed first is not adopted when ours has %s",
    async (_, request, behaviour, actor, matchedBy) => {
      const service = await startService({ behaviour: { ...behaviour, listingLagMs: HOUR } });
      const id = await service.submit(request);
      const ours = await service.run();
      listNow(service.github.startRun("acme/app", request.workflow, { actor, inputs: { fail: "true" } }));
      if (matchedBy !== "dispatch") await service.searchesPastSettleTime();
      listNow(ours);
      const task = await service.ended(id);
      expect(task.status).toBe("success");
      expect(attemptOf(task)).toMatchObject({ run_id: String(ours.id), matched_by: matchedBy });
    },
  );

  test("a run that is listed long after the settle time is found, with no second dispatch", async () => {
    const service = await startService({ behaviour: { ...NO_DETAILS, listingLagMs: HOUR } });
    const id = await service.submit(deploy);
    await service.searchesPastSettleTime();
    await service.moreCalls("list-runs");
    listNow(await service.run());
    expect((await service.ended(id)).status).toBe("success");
    expect(service.callsTo("dispatch")).toHaveLength(1);
  });

  test("when two runs fit and nothing tells them apart, the task times out and shows the lines to add", async () => {
    const service = await startService({
      behaviour: { ...NO_DETAILS, playsRuns: false },
      env: { RUNWAIT_RESOLVE_TIMEOUT: "3" },
    });
    const gate = service.holdNext("dispatch");
    const id = await service.submit(plain);
    await gate.arrival();
    service.github.startRun("acme/app", "plain.yml", { actor: TOKEN_LOGIN });
    gate.release();
    const task = await service.ended(id);
    expect(task).toMatchObject({
      status: "failed",
      state: "timed_out",
      error_code: "run_ambiguous",
      github_run_id: null,
    });
    expect(task.errors[0]).toMatch(
      /may exist[^]*run-name: .*inputs\.runwait_id[^]*runwait_id: \{ required: false \}/,
    );
  });

  test("head_sha narrows two runs to one", async () => {
    const service = await startService({ behaviour: NO_DETAILS });
    Object.assign(service.github.startRun("acme/app", "plain.yml", { actor: TOKEN_LOGIN }), {
      sha: "0".repeat(40),
    });
    const head_sha = service.github.repository("acme/app").refs.get("heads/main").sha.toUpperCase();
    expect((await service.runToEnd({ ...plain, head_sha })).github_run_id).toBe(
      String(service.github.runs[1].id),
    );
  });

  test("a server that refuses return_run_details gets one run a task, and the flag only once", async () => {
    const service = await startService({ behaviour: { runDetails: "refused" } });
    for (const task of [await service.runToEnd(deploy), await service.runToEnd(deploy)]) {
      expect([task.status, attemptOf(task).matched_by]).toEqual(["success", "marker"]);
    }
    expect(service.github.runs).toHaveLength(2);
    expect(service.callsTo("dispatch").map(({ body }) => body.return_run_details)).toEqual([
      true,
      undefined,
      undefined,
    ]);
  });

  test("with neither reply nor marker, tasks go one at a time and each gets its own run, whatever GitHub's clock says", async () => {
    const service = await startService({
      workers: 2,
      behaviour: { runDetails: "refused", clockOffsetMs: -HOUR },
    });
    const notes = ["a", "b", "c"];
    const tasks = await Promise.all(notes.map((note) => service.runToEnd({ ...plain, inputs: { note } })));
    expect(tasks.map((task) => service.github.runsById.get(Number(task.github_run_id)).inputs.note)).toEqual(
      notes,
    );
    expect(service.github.runs).toHaveLength(3);
  });

  test("a run that proves whose it is takes an inference back, although a later dispatch has the lane's turn", async () => {
    const service = await startService({
      behaviour: { runDetails: "refused", playsRuns: false, listingLagMs: HOUR },
      env: { RUNWAIT_RESOLVE_TIMEOUT: "3" },
    });
    service.github.putWorkflow("acme/app", "deploy.yml", MARKED.replace(/^run-name:.*\n/m, ""));
    const owner = await service.runToEnd(deploy);
    await service.eventWhen(owner.id, "lookout.over");
    const mistaken = await service.submit(deploy);
    const { createdAt } = await service.run(1);
    const late = Object.assign(listNow(await service.run(0)), { createdAt });
    await service.taskWhen(mistaken, ({ github_run_id }) => github_run_id === String(late.id));
    await service.submit(deploy);
    await service.run(2);

    const reply = await service.report(attemptOf(owner).runwait_id, { run_id: late.id, status: "building" });
    expect([reply.status, (await service.task(mistaken)).github_run_id]).toEqual([204, null]);
  });

  test("a marker counts only on a dispatch run of the same workflow and ref", async () => {
    const service = await startService({
      webhooks: true,
      behaviour: { ...NO_DETAILS, playsRuns: false, listingLagMs: HOUR },
    });
    const { github } = service;
    github.addRef("acme/app", "heads/other");
    github.putWorkflow("acme/app", "copy.yml", MARKED);
    const id = await service.submit(deploy);
    const ours = await service.run();
    for (const [file, how] of [
      ["copy.yml", {}],
      ["deploy.yml", { ref: "other" }],
      ["deploy.yml", { event: "push" }],
    ]) {
      github.finish(listNow(github.startRun("acme/app", file, { ...how, inputs: ours.inputs })), "failure");
    }
    await service.moreCalls("list-runs");
    github.finish(ours);
    expect(await service.ended(id)).toMatchObject({ status: "success", github_run_id: String(ours.id) });
  });

  test("one unmarked run that two unconfirmed sends could own goes to neither", async () => {
    const service = await startService({ env: { RUNWAIT_RESOLVE_TIMEOUT: "4", RUNWAIT_SETTLE_TIME: "2" } });
    await service.runToEnd(plain);
    service.fault({ on: "dispatch", status: 500 });
    service.fault({ on: "dispatch", status: 500, takesEffect: true });
    const tasks = await Promise.all([service.runToEnd(plain), service.runToEnd(plain)]);
    expect(tasks.map(({ error_code, github_run_id }) => [error_code, github_run_id])).toEqual(
      tasks.map(() => ["run_ambiguous", null]),
    );
    expect(service.github.runs).toHaveLength(2);
  });
});

describe("never twice", () => {
  test.each([
    ["a 500", { status: 500 }, deploy],
    ["a reset", { connection: "reset" }, deploy],
    ["a hang", { connection: "hang" }, deploy],
    ["a 502, for a workflow with no marker,", { status: 502 }, plain],
  ])("%s that still created the run is not sent again", async (_, fault, request) => {
    const service = await startService({ env: { RUNWAIT_GITHUB_TIMEOUT: "2" } });
    service.fault({ on: "dispatch", ...fault, takesEffect: true });
    expect((await service.runToEnd(request)).status).toBe("success");
    expect(service.callsTo("dispatch")).toHaveLength(1);
  });

  test("a 500 that created nothing is sent again, after the settle time and an unfiltered listing", async () => {
    const service = await startService();
    service.fault({ on: "dispatch", status: 500 });
    expect((await service.runToEnd(deploy)).status).toBe("success");
    expect(service.github.runs).toHaveLength(1);
    const [first, second] = service.callsTo("dispatch");
    const evidence = service.callsTo("list-runs").filter(({ at }) => at >= first.at + 500 && at <= second.at);
    expect(evidence[0].url).toMatch(/\/runs\?per_page=100&page=1$/);
  });

  test("a queued run that does not yet show its marker forbids a second send", async () => {
    const service = await startService({ behaviour: { playsRuns: false } });
    service.fault({ on: "dispatch", status: 500, takesEffect: true });
    const id = await service.submit(deploy);
    await service.eventWhen(id, "run.ambiguous");
    service.github.finish(await service.run());
    expect((await service.ended(id)).status).toBe("success");
    expect(service.callsTo("dispatch")).toHaveLength(1);
  });

  test("the search pages back past the send before it concludes anything", async () => {
    const service = await startService({ behaviour: { playsRuns: false } });
    service.fault({ on: "dispatch", status: 500, takesEffect: true });
    const gate = service.holdNext("list-runs");
    const id = await service.submit(deploy);
    service.github.finish(await service.run());
    for (let count = 0; count < 230; count += 1) service.github.startRun("acme/app", "deploy.yml");
    gate.release();
    expect((await service.ended(id)).status).toBe("success");
    expect(service.callsTo("list-runs").at(-1).url).toMatch(/page=3$/);
    expect(service.callsTo("dispatch")).toHaveLength(1);
  });

  test.each([1, 2])(
    "after %i unconfirmed send(s), the limit, the error says that the run may exist",
    async (sends) => {
      const service = await startService({
        env: { RUNWAIT_MAX_SENDS: String(sends), RUNWAIT_RESOLVE_TIMEOUT: "4" },
      });
      service.fault({ on: "dispatch", status: 503, times: 99 });
      const task = await service.runToEnd(deploy);
      expect(task).toMatchObject({
        error_code: "dispatch_unconfirmed",
        errors: [expect.stringContaining("The run may exist")],
      });
      expect(service.callsTo("dispatch")).toHaveLength(sends);
      expect((await service.act(task.id, "retry")).body.code).toBe("run_unaccounted_for");
    },
  );

  test("while listings fail there is no evidence, and so no second send", async () => {
    const service = await startService({ env: { RUNWAIT_RESOLVE_TIMEOUT: "2" } });
    service.fault({ on: "dispatch", status: 500 });
    service.fault({ on: "list-runs", status: 502, times: 9999 });
    expect((await service.runToEnd(deploy)).error_code).toBe("dispatch_unconfirmed");
    expect(service.callsTo("dispatch")).toHaveLength(1);
  });

  test("a run that shows another attempt's id, which we passed as an input, is still ours", async () => {
    const service = await startService();
    service.github.putWorkflow("acme/app", "plain.yml", `run-name: For \${{ inputs.note }}\n${PLAIN}`);
    const parent = attemptOf(await service.runToEnd(deploy)).runwait_id;
    service.fault({ on: "dispatch", status: 500, takesEffect: true });
    const task = await service.runToEnd({ ...plain, inputs: { note: parent } });
    expect([attemptOf(task).matched_by, service.github.runs.length]).toEqual(["time_window", 2]);
  });

  test("a twin that turns up after the second send is recorded and cancelled", async () => {
    const service = await startService({ behaviour: { playsRuns: false, listingLagMs: HOUR } });
    service.fault({ on: "dispatch", status: 500, takesEffect: true });
    const id = await service.submit(deploy);
    const [twin, second] = [await service.run(0), await service.run(1)];
    await service.taskWhen(id, (task) => task.github_run_id);
    service.github.setStatus(listNow(twin), "in_progress");
    await until("the twin to be cancelled", () => twin.conclusion === "cancelled");
    service.github.finish(second);
    expect(await service.ended(id)).toMatchObject({ status: "success", github_run_id: String(second.id) });
    expect((await service.eventWhen(id, "run.twin")).message).toContain(String(twin.id));
  });

  test("a GitHub that cannot be connected to was sent nothing, and is tried until it is back", async () => {
    const port = await freePort();
    const service = await startService({
      env: { GITHUB_API_URL: `http://127.0.0.1:${port}`, RUNWAIT_MAX_SENDS: "1" },
    });
    const startGitHub = async () => {
      const sandbox = await startSandbox(port);
      sandbox.github.putWorkflow("acme/app", "deploy.yml", MARKED);
      return sandbox;
    };
    const id = await service.submit(deploy);
    await service.taskWhen(id, ({ steps }) => steps[0].waiting_for === "GitHub to be reachable");
    stoppedAfterTest(await startGitHub());
    expect((await service.ended(id)).status).toBe("success");
  });

  test("a connection refused at the dispatch itself does not count as a send", async () => {
    const service = await startService({ env: { RUNWAIT_MAX_SENDS: "1" } });
    await service.runToEnd(deploy);
    await service.sandbox.stop();
    // The worker still remembers the workflow, so its first call is the dispatch.
    const task = await service.runToEnd({ ...deploy, timeout_seconds: 1 });
    expect((await service.events(task.id)).map(({ type }) => type)).toContain("dispatch.not_sent");
    expect(task.error_code).toBe("unreachable");
    expect((await service.act(task.id, "retry")).status).toBe(202);
  });
});

describe("an unexplained run of ours is doubt, never absence", () => {
  const lostReply = { on: "dispatch", status: 500, takesEffect: true };

  test("a send remembers its actor when the worker comes back under another login", async () => {
    const service = await startService({ env: { RUNWAIT_SETTLE_TIME: "2" } });
    service.fault(lostReply);
    const id = await service.submit(plain);
    await service.eventWhen(id, "dispatch.unknown");
    await service.workers[0].stop();
    service.github.traffic.logins.set("another-token", "another-login");
    await service.addWorker({ GITHUB_TOKEN: "another-token" });
    expect((await service.ended(id)).status).toBe("success");
    expect(service.github.runs).toHaveLength(1);
  });

  test.each([
    ["whose title is cut within the marker", { longestTitle: 30 }, {}],
    ["on tags/v1", {}, { ref: "tags/v1" }],
    ["on heads/main", {}, { ref: "heads/main" }],
    ["in a listing that only smaller pages can read", { largestPage: 30 }, {}],
  ])("a run %s is found", async (_, behaviour, fields) => {
    const service = await startService({ behaviour });
    service.github.addRef("acme/app", "tags/v1");
    service.fault(lostReply);
    expect((await service.runToEnd({ ...deploy, ...fields })).status).toBe("success");
    expect(service.github.runs).toHaveLength(1);
  });

  test("a run whose title is cut before the marker is neither adopted nor repeated", async () => {
    const service = await startService({
      behaviour: { longestTitle: 4 },
      env: { RUNWAIT_RESOLVE_TIMEOUT: "3" },
    });
    service.fault(lostReply);
    expect((await service.runToEnd(deploy)).error_code).toBe("run_ambiguous");
    expect(service.github.runs).toHaveLength(1);
  });
});

test("a worker that stalls past its call's deadline does not send, since others may think that call over", async () => {
  const service = await startService();
  const record = service.logs.push.bind(service.logs);
  // The claim is logged as it is stored, just before the call.
  service.logs.push = (line) => {
    if (line.events?.includes("dispatch.sending")) {
      changeClock({ aheadMs: 16_000 });
      service.logs.push = record;
    }
    return record(line);
  };
  const { id, status } = await service.runToEnd(deploy);
  const told = (await service.events(id)).map(({ type }) => type);
  expect([status, service.callsTo("dispatch").length]).toEqual(["success", 1]);
  expect(told.filter((type) => type.startsWith("dispatch."))).toEqual([
    "dispatch.sending",
    "dispatch.not_sent",
    "dispatch.sending",
    "dispatch.accepted",
  ]);
});
