import { until } from "#rig/until";
import { startAppService, startService } from "../support/service.ts";
import { deploy, MARKED } from "../support/workflows.ts";

const strict =
  "on: { workflow_dispatch: { inputs: { env: { type: choice, options: [a, b], required: true } } } }";
const put = (text, branch) => (github) => github.putWorkflow("acme/app", "x.yml", text, branch);
const always = (fault) => (github) =>
  github.traffic.faults.push({ on: "dispatch", times: Infinity, ...fault });
const x = { workflow: "x.yml" };

async function expectRefusal(code, remedy, fields, arrange) {
  const service = await startService();
  arrange(service.github);
  const task = await service.runToEnd({ ...deploy, ...fields });
  expect(task).toMatchObject({ status: "failed", error_code: code, errors: [expect.stringMatching(remedy)] });
  expect(service.github.runs).toEqual([]);
  return service.github.traffic.calls.filter(({ status }) => status >= 400);
}

test.each([
  [
    "workflow_disabled",
    /Enable it/,
    {},
    (github) => (github.repository("acme/app").workflows.get("deploy.yml").enabled = false),
  ],
  ["workflow_not_dispatchable", /Add one/, x, put("on: push")],
  ["workflow_invalid", /Correct the syntax/, x, put("on: [")],
  ["ref_not_found", /no branch or tag nope/, { ref: "nope" }, () => undefined],
  ["unexpected_inputs", /\["stranger"\].*declare it/, { inputs: { stranger: 1 } }, () => undefined],
  ["missing_input", /'env'.*give it a default/, x, put(strict)],
  ["invalid_input", /'c'.*allows/, { ...x, inputs: { env: "c" } }, put(strict)],
  ["too_many_inputs", /Send fewer/, { inputs: { note: "x" } }, (github) => (github.behaviour.maxInputs = 1)],
  ["inputs_too_large", /65,535/, { inputs: { note: "x".repeat(65_500) } }, () => undefined],
])("%s fails at once and says what to do", async (...row) => {
  expect((await expectRefusal(...row)).filter(({ operation }) => operation === "dispatch")).toHaveLength(1);
});

test.each([
  ["repository_not_found", /credential cannot see/, { repository: "acme/missing" }, () => undefined],
  ["workflow_not_found", /default branch/, { ...x, ref: "feature" }, put(MARKED, "feature")],
  [
    "permission_denied",
    /Grant .* actions=write/,
    {},
    (github) => github.behaviour.deniedPermissions.push("actions=write"),
  ],
  ["bad_credentials", /valid one/, {}, always({ status: 401 })],
  ["github_refused", /410 \(Gone\)/, {}, always({ status: 410, message: "Gone" })],
])("%s fails once it has persisted, and says what to do", async (...row) => {
  const refusals = await expectRefusal(...row);
  expect(refusals.length).toBeGreaterThanOrEqual(3);
  expect(refusals.length).toBeLessThanOrEqual(9);
});

test("one stray refusal of any call fails neither a task nor a dry run, which say what they wait for", async () => {
  const calls = [
    "get-repository",
    "get-workflow",
    "get-contents",
    "get-ref",
    "get-user",
    "dispatch",
    "get-run",
  ];
  const cases = calls.flatMap((on) => [401, 403, 404, 409].map((status) => ({ on, status })));
  const service = await startService({ env: { RUNWAIT_SETTLE_TIME: "120" } });
  const pending = new Map();
  service.github.traffic.intercept = ({ operation, url }) => {
    const key = `${operation} ${/\/repos\/(\w+\/\w+)/.exec(url)?.[1] ?? ""}`;
    return [pending.get(key), pending.delete(key)][0];
  };
  const tasks = await Promise.all(
    cases.flatMap(({ on, status }, index) =>
      [false, true].map((dry_run) => {
        const repository = `acme/r${index}${dry_run}`;
        service.github.putWorkflow(repository, "deploy.yml", MARKED);
        pending.set(`${on} ${on === "get-user" ? "" : repository}`, {
          status: on === "get-user" ? 401 : status,
        });
        return service.runToEnd({ ...deploy, repository, dry_run });
      }),
    ),
  );
  expect(tasks.filter(({ status }) => status !== "success")).toEqual([]);
  expect(service.github.runs).toHaveLength(cases.length);
  expect((await service.eventWhen(tasks[0].id, "attempt.held")).message).toMatch(
    /stop refusing .*credential/,
  );
});

test("a proxy's own status for a dispatch is no proof that nothing ran", async () => {
  const service = await startService();
  service.fault({ on: "dispatch", status: 499, takesEffect: true });
  expect((await service.runToEnd(deploy)).status).toBe("success");
  expect(service.github.runs).toHaveLength(1);
});

test("a reply that lacks a field is named in waiting_for, and in the error at the deadline", async () => {
  const service = await startService();
  service.fault({ on: "get-repository", omits: "default_branch", times: Infinity });
  const id = await service.submit({ ...deploy, timeout_seconds: 2 });
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes("default_branch is required"));
  expect(await service.ended(id)).toMatchObject({
    error_code: "unreachable",
    errors: [expect.stringContaining("default_branch is required")],
  });
});

test.each([
  ["get-run", {}],
  ["list-runs", { runDetails: "ignored" }],
])("so is one that %s lacks, once the dispatch has been sent", async (on, behaviour) => {
  const service = await startService({ behaviour });
  service.fault({ on, omits: "head_sha", times: Infinity });
  const id = await service.submit(deploy);
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for?.includes("head_sha is required"));
  service.github.traffic.faults.length = 0;
  expect((await service.ended(id)).status).toBe("success");
});

test("a caller's text in a refusal steers nothing", async () => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "x.yml", strict);
  for (const env of ['"return_run_details" is not a permitted key.', "\nNo ref found for: x"]) {
    expect((await service.runToEnd({ ...deploy, ...x, inputs: { env } })).error_code).toBe("invalid_input");
  }
  expect((await service.runToEnd(deploy)).steps[0].attempts[0].matched_by).toBe("dispatch");
});

test("a job that keeps throwing ends its attempt with internal_error, and its words stay in the log", async () => {
  const service = await startService({ foreseenError: /WRONGTYPE/ });
  await service.redis.set(`${service.prefix}:github-budget`, "not a hash");
  const tasks = await Promise.all(
    [false, true].map((dry_run) => service.runToEnd({ ...deploy, dry_run, timeout_seconds: 1 })),
  );
  expect(tasks.map(({ error_code }) => error_code)).toEqual(["internal_error", "internal_error"]);
  expect(JSON.stringify(tasks)).not.toContain("WRONGTYPE");
});

test("a deadline is enforced although the last look throws", async () => {
  const service = await startService({ foreseenError: /WRONGTYPE/, behaviour: { playsRuns: false } });
  const id = await service.submit({ ...deploy, timeout_seconds: 2 });
  await service.taskWhen(id, (task) => task.github_run_id);
  await service.redis.set(`${service.prefix}:github-budget`, "not a hash");
  expect((await service.ended(id)).error_code).toBe("step_timed_out");
});

test("options that are not text stop no dispatch", async () => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "x.yml", strict.replace("[a, b]", "[a, { toString: x }]"));
  expect((await service.runToEnd({ ...deploy, ...x, inputs: { env: "a" } })).status).toBe("success");
});

describe("as a GitHub App", () => {
  test("a new token that gets 401 at first is tried again, not replaced", async () => {
    const service = await startAppService({ behaviour: { tokenLagMs: 1500 } });
    expect((await service.runToEnd(deploy)).status).toBe("success");
    expect(service.callsTo("mint-token")).toHaveLength(1);
  });

  test("a permission that is granted after a denial works on the retry, whichever worker takes it", async () => {
    const service = await startAppService({
      workers: 3,
      behaviour: { deniedPermissions: ["actions=write"] },
    });
    const failed = await Promise.all(Array.from({ length: 6 }, () => service.runToEnd(deploy)));
    expect(new Set(failed.map(({ error_code }) => error_code))).toEqual(new Set(["permission_denied"]));
    service.github.behaviour.deniedPermissions = [];
    await Promise.all(failed.map(({ id }) => service.act(id, "retry")));
    for (const { id } of failed) expect((await service.ended(id)).status).toBe("success");
    expect(service.github.runs).toHaveLength(6);
  });

  test("a denial that a new token would not mend keeps the old one, and with it its ETags", async () => {
    const service = await startAppService({
      behaviour: { deniedPermissions: ["contents=read"], playsRuns: false },
    });
    await service.submit(deploy);
    await service.moreCalls("get-run", 2);
    await service.submit({ ...deploy, ref: "main" });
    await until("a second denial", () => service.callsTo("get-contents").length === 2);
    await service.run(1);
    expect(service.callsTo("get-repository").map(({ status }) => status)).toEqual([200, 304]);
  });
});
