import { TOTP } from "otpauth";
import { startReceiver } from "#rig/receiver";
import { sha256 } from "#shared/text/digest";
import { scratchFile, stoppedAfterTest } from "../support/clean-up.ts";
import { startService } from "../support/service.ts";
import { deploy, MARKED } from "../support/workflows.ts";

const TASKS = "/api/v1/tasks";
const SLACK = "/api/v1/integrations/slack-usergroups/reconcile";
const TOTP_SECRET = "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP";
const codeAt = (offsetMs = 0) =>
  TOTP.generate({ secret: new TOTP({ secret: TOTP_SECRET }).secret, timestamp: Date.now() + offsetMs });
const open = { repository: "acme/open", workflow: "deploy.yml" };

const caller = (name, rule) => [name, { token_sha256: sha256(name), ...rule }];
const POLICY = {
  targets: {
    prod: { ...deploy, ref: "main", refs: ["main", "v*"], inputs: { note: "fixed" } },
    limited: { ...deploy, inputs: { fail: true }, rate_limit: { max: 2, per_seconds: 3600 } },
    guarded: {
      ...deploy,
      inputs: { fail: true },
      require_totp: true,
      rate_limit: { max: 2, per_seconds: 3600 },
    },
  },
  callers: Object.fromEntries([
    caller("deployer", { allow: ["prod", "limited", "guarded", "slack:acme"], totp_secret_env: "TOTP" }),
    caller("wide", { allow: ["ACME/*", "guarded"] }),
    caller("reviewer", { allow: ["prod", "acme/*", "slack:acme"], dry_run_only: true }),
    caller("watcher", { operator: true }),
  ]),
  slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN" } },
};

async function setUp(options = {}) {
  const service = await startService({
    policy: POLICY,
    env: { TOTP: TOTP_SECRET.toLowerCase() },
    ...options,
  });
  service.github.putWorkflow("acme/open", "deploy.yml", MARKED);
  return service;
}

test("the matrix of callers and routes", async () => {
  const service = await setUp({ workers: 0 });
  const apis = [null, "deployer", "wide", "reviewer", "watcher"].map(service.as).concat(service);
  const theirs = await service.as("deployer").submit({ target: "prod" });
  const slack = (dry_run) => ({
    dry_run,
    workspaces: [{ name: "acme", managed_usergroups: [], usergroups: [] }],
  });
  const withManual = {
    steps: [
      { name: "a", ...open },
      { name: "b", target: "prod", when: "manual" },
    ],
  };

  // Columns: nobody, deployer, wide, reviewer, watcher, admin.
  const matrix = [
    ["post", TASKS, { target: "prod" }, [401, 202, 403, 403, 403, 202]],
    ["post", TASKS, { target: "prod", dry_run: true }, [401, 202, 403, 202, 403, 202]],
    ["post", TASKS, open, [401, 403, 202, 403, 403, 202]],
    ["post", TASKS, { ...open, dry_run: true }, [401, 403, 202, 202, 403, 202]],
    ["post", TASKS, { ...open, repository: "acmeX/open" }, [401, 403, 403, 403, 403, 202]],
    [
      "post",
      TASKS,
      { ...deploy, repository: "https://github.com/Acme/APP.git" },
      [401, 403, 403, 403, 403, 202],
    ],
    ["post", TASKS, withManual, [401, 403, 403, 403, 403, 202]],
    [
      "post",
      TASKS,
      { target: "prod", pull_request: { repository: "acme/app" } },
      [401, 202, 403, 403, 403, 202],
    ],
    [
      "post",
      TASKS,
      { target: "prod", pull_request: { repository: "acme/open" } },
      [401, 403, 403, 403, 403, 202],
    ],
    ["post", SLACK, slack(true), [401, 202, 403, 202, 403, 202]],
    ["post", SLACK, slack(false), [401, 202, 403, 403, 403, 202]],
    ["get", `${TASKS}/${theirs}`, undefined, [401, 200, 404, 404, 200, 200]],
    ["get", `${SLACK}/${theirs}`, undefined, [401, 200, 404, 404, 200, 200]],
    ["get", `${TASKS}/${theirs}/events`, undefined, [401, 200, 404, 404, 200, 200]],
    ["post", `${TASKS}/${theirs}/sync?repair=bad`, undefined, [401, 422, 404, 404, 422, 422]],
    ["post", `${TASKS}/${theirs}/retry`, undefined, [401, 409, 404, 404, 409, 409]],
    ["post", `${TASKS}/${theirs}/cancel`, undefined, [401, 202, 404, 404, 202, 202]],
    ["get", TASKS, undefined, [401, 200, 200, 200, 200, 200]],
    ["post", "/api/v1/session/link", undefined, [401, 403, 403, 403, 201, 201]],
    ...["/metrics", "/api/v1/status", "/admin/queues", "/admin/queues/api/queues"].map((path) => [
      "get",
      path,
      undefined,
      [401, 403, 403, 403, 200, 200],
    ]),
    ...["/healthz", "/readyz", "/openapi.json", "/docs"].map((path) => [
      "get",
      path,
      undefined,
      [200, 200, 200, 200, 200, 200],
    ]),
  ];
  for (const [method, path, body, expected] of matrix) {
    const replies = await Promise.all(apis.map((api) => api.call(method, path, body)));
    expect([path, body, replies.map(({ status }) => status)]).toEqual([path, body, expected]);
  }
  const owners = async (api) =>
    new Set((await api.get(`${TASKS}?limit=100`)).body.tasks.map(({ requested_by }) => requested_by));
  expect([await owners(apis[2]), (await owners(apis[4])).size]).toEqual([new Set(["wide"]), 4]);
});

test("a target's refs and fixed inputs hold", async () => {
  const service = await setUp();
  service.github.addRef("acme/app", "tags/v1");
  for (const ref of ["tags/main", "tags/v2", "heads/v2"]) service.github.addRef("acme/app", ref);
  const deployer = service.as("deployer");
  const refused = [
    { ref: "feature" },
    { ref: "feature", dry_run: true },
    { ref: "refs/pull/v1" },
    { ref: "refs/tags/main" },
    { ref: "tags/main" },
    { inputs: { note: "mine" } },
    { inputs: { NOTE: "fixed" } },
  ];
  for (const fields of refused)
    expect([fields, (await deployer.post(TASKS, { target: "prod", ...fields })).status]).toEqual([
      fields,
      403,
    ]);

  for (const ref of [undefined, "v1", "refs/heads/main", "refs/tags/v2", "refs/heads/v2"])
    await deployer.runToEnd({ target: "prod", ref, inputs: { fail: false } });
  expect(service.github.runs.map(({ ref, inputs }) => [ref, inputs.note])).toEqual([
    ["heads/main", "fixed"],
    ["tags/v1", "fixed"],
    ["heads/main", "fixed"],
    ["tags/v2", "fixed"],
    ["heads/v2", "fixed"],
  ]);
  expect((await deployer.runToEnd({ target: "prod", ref: "refs/heads/v1" })).error_code).toBe(
    "ref_not_found",
  );
});

test("a governed repository cannot be reached by its former name", async () => {
  const service = await setUp();
  service.github.repositories.set("acme/former", service.github.repository("acme/app"));
  expect((await service.as("wide").runToEnd({ ...deploy, repository: "acme/former" })).error_code).toBe(
    "repository_renamed",
  );
  expect(service.github.runs).toEqual([]);
});

test("a rate limit is atomic across replicas and covers retries; replays, dry runs and refusals spend nothing", async () => {
  const service = await setUp();
  const apis = [service.as("deployer"), (await service.addApi()).as("deployer")];
  const keyed = () => apis[0].post(TASKS, { target: "limited" }, { "idempotency-key": "k" });
  const { id } = (await keyed()).body;
  await keyed();
  await apis[0].submit({ target: "limited", dry_run: true });
  const twice = { steps: ["a", "b"].map((name) => ({ name, target: "limited" })) };
  expect((await apis[0].post(TASKS, twice)).status).toBe(429);
  expect((await service.as("wide").post(TASKS, { target: "limited" })).status).toBe(403);

  const replies = await Promise.all(
    Array.from({ length: 10 }, (_, n) => apis[n % 2].post(TASKS, { target: "limited" })),
  );
  expect(replies.map(({ status }) => status).sort()).toEqual([202, ...Array(9).fill(429)]);
  expect(Number(replies.find(({ status }) => status === 429).headers["retry-after"])).toBeGreaterThan(3000);
  expect((await keyed()).status).toBe(202);
  await service.ended(id);
  expect((await apis[0].act(id, "retry")).body.code).toBe("rate_limited");
});

test("a TOTP code is needed for tasks and retries, and is good once", async () => {
  const service = await setUp();
  const deployer = service.as("deployer");
  const send = (totp_code, headers) => deployer.post(TASKS, { target: "guarded", totp_code }, headers);
  expect((await send()).body.code).toBe("totp_required");
  expect((await service.as("wide").post(TASKS, { target: "guarded", totp_code: codeAt() })).body.code).toBe(
    "totp_required",
  );
  expect((await send(codeAt(-300_000))).body.code).toBe("totp_invalid");
  await deployer.submit({ target: "guarded", dry_run: true });

  const [code, nextCode] = [codeAt(), codeAt(30_000)];
  const replies = await Promise.all(["a", "b", "c"].map((key) => send(code, { "idempotency-key": key })));
  expect(replies.map(({ body }) => body.code).sort()).toEqual(["totp_used", "totp_used", undefined]);
  const winner = replies.findIndex(({ status }) => status === 202);
  const { id } = replies[winner].body;
  expect((await send("000000", { "idempotency-key": "abc"[winner] })).body.id).toBe(id);

  await service.ended(id);
  expect((await deployer.act(id, "retry")).body.code).toBe("totp_required");
  expect((await deployer.act(id, "retry", { totp_code: nextCode })).status).toBe(202);
  expect(await service.redis.hget(`${service.prefix}:task:${id}`, "json")).not.toContain("totp");
});

test("after five wrong codes even a right one must wait", async () => {
  const deployer = (await setUp({ workers: 0 })).as("deployer");
  const send = async (offsetMs) =>
    (await deployer.post(TASKS, { target: "guarded", totp_code: codeAt(offsetMs) })).status;
  expect((await Promise.all(Array.from({ length: 8 }, () => send(-300_000)))).sort()).toEqual([
    403, 403, 403, 403, 403, 429, 429, 429,
  ]);
  expect(await send(0)).toBe(429);
});

test("a retry, a manual start and a repair all obey the policy as it is now", async () => {
  const service = await setUp();
  const steps = [
    { name: "a", target: "prod" },
    { name: "refused", target: "prod", needs: ["a"], inputs: { stranger: 1 } },
    { name: "manual", target: "guarded", when: "manual" },
  ];
  const { id } = await service.as("deployer").runToEnd({ steps });
  const under = (change) => {
    const policy = structuredClone(POLICY);
    change(policy);
    return service.addApi({ RUNWAIT_CONFIG: scratchFile(JSON.stringify(policy)) });
  };
  const forbidding = [
    service.as("watcher"),
    (await under(({ callers }) => (callers.deployer.allow = []))).as("deployer"),
    (await under(({ callers }) => (callers.deployer.dry_run_only = true))).as("deployer"),
    (await under(({ targets }) => (targets.prod.inputs.note = "changed"))).as("deployer"),
    (await under(({ targets }) => Object.assign(targets.prod, { ref: "next", refs: [] }))).as("deployer"),
    (await under(({ targets }) => (targets.prod.require_totp = true))).as("deployer"),
  ];
  const off = await service.addApi({ RUNWAIT_DISPATCH_ENABLED: "false" });
  const tryAll = (api) =>
    Promise.all([
      api.act(id, "retry"),
      api.act(id, "sync?repair=1"),
      api.act(id, "retry", { steps: ["manual"] }),
    ]);
  for (const api of forbidding)
    expect((await tryAll(api)).map(({ status }) => status)).toEqual([403, 403, 403]);
  expect((await tryAll(off)).map(({ body }) => body.code)).toEqual(Array(3).fill("dispatch_disabled"));
  expect((await service.task(id)).round).toBe(1);
});

test("with dispatching off, new tasks get 503, unsent ones are held, and tracking goes on", async () => {
  const service = await startService({ behaviour: { playsRuns: false } });
  const running = await service.submit(deploy);
  await service.taskWhen(running, (task) => task.github_run_id);
  await service.workers[0].stop();
  const unsent = await service.submit(deploy);

  const off = { RUNWAIT_DISPATCH_ENABLED: "off" };
  await service.addWorker(off);
  expect(await (await service.addApi(off)).post(TASKS, deploy)).toMatchObject({
    status: 503,
    headers: { "retry-after": "60" },
  });
  await service.taskWhen(unsent, ({ steps }) => steps[0].waiting_for.includes("RUNWAIT_DISPATCH_ENABLED"));
  service.github.finish(await service.run());
  expect((await service.ended(running)).status).toBe("success");
  expect(service.github.runs).toHaveLength(1);
});

describe("OIDC callers", () => {
  const GITHUB = { repository_id: "42", ref: "refs/heads/main" };
  const GITLAB = { project_id: "7", ref_protected: "true" };
  const policyFor = ({ url }) => ({
    callers: {
      actions: {
        oidc: { issuer: url, audience: "runwait", claims: { ...GITHUB, repository_id: 42 } },
        allow: ["acme/*"],
      },
      gitlab: {
        oidc: { issuer: `${url}/`, audience: "ci", claims: { ...GITLAB, ref_protected: true } },
        allow: ["acme/*"],
      },
    },
  });

  test("a job's own token is its identity, if every claim, the audience and the signature hold", async () => {
    const service = await startService({ workers: 0, policy: ({ oidc }) => policyFor(oidc) });
    const { oidc } = service.sandbox;
    for (const [name, token] of [
      ["actions", await oidc.mint("runwait", GITHUB)],
      ["gitlab", await oidc.mint("ci", GITLAB)],
    ]) {
      expect((await service.task(await service.as(token).submit(deploy))).requested_by).toBe(name);
    }

    const [header, payload] = (await oidc.mint("runwait", GITHUB)).split(".");
    const refused = [
      await oidc.mint("runwait", { ...GITHUB, repository_id: "43" }),
      await oidc.mint("runwait", { repository_id: "42" }),
      await oidc.mint("runwait", { ...GITHUB, repository_id: ["42"] }),
      await oidc.mint("ci", GITHUB),
      await oidc.mint("runwait", GITHUB, -120),
      `${header}.${payload}.${(await oidc.mint("runwait", {})).split(".")[2]}`,
      `${Buffer.from('{"alg":"none"}').toString("base64url")}.${payload}.`,
    ];
    for (const token of refused) expect((await service.as(token).post(TASKS, deploy)).status).toBe(401);
  });

  test("keys are fetched only from a configured issuer, and one that is down is a 503", async () => {
    const stranger = stoppedAfterTest(await startReceiver());
    const pointsAway = stoppedAfterTest(
      await startReceiver(() => ({ status: 200, body: JSON.stringify({ jwks_uri: stranger.url }) })),
    );
    const service = await startService({ workers: 0, policy: policyFor(pointsAway) });
    const statusFor = async (iss) =>
      (await service.as(await service.sandbox.oidc.mint("runwait", { ...GITHUB, iss })).get(TASKS)).status;
    expect(await statusFor(stranger.url)).toBe(401);
    expect(stranger.received).toEqual([]);
    expect(await statusFor(pointsAway.url)).toBe(503);
  });
});
