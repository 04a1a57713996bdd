// The procedures for operators, carried out as the manual gives them.
import { randomBytes } from "node:crypto";
import { dirname } from "node:path";
import { Secret, TOTP } from "otpauth";
import { Webhook } from "standardwebhooks";
import { findRedis } from "#cli/serve/redis-binary";
import { DURABLE } from "#cli/serve/redis-process";
import { startReceiver } from "#rig/receiver";
import { startRedis } from "#rig/redis";
import { startSentinelGroup } from "#rig/sentinel";
import { until } from "#rig/until";
import { SANDBOX_TOKEN, TOKEN_LOGIN } from "#sandbox/github/traffic";
import { SANDBOX_SLACK_TOKEN } from "#sandbox/slack/workspace";
import { Environment } from "#shared/config/environment";
import { configure, openRuntime } from "#shared/runtime";
import { durabilityWarnings } from "#shared/store/connection/durability";
import { sha256 } from "#shared/text/digest";
import { ADMIN_TOKEN, attemptOf, CALLBACK_SECRET } from "../support/caller.ts";
import { scratchFile, scratchFolder, stoppedAfterTest } from "../support/clean-up.ts";
import { clientOf, launch, runwait } from "../support/processes.ts";
import { aclUser, ownRedis } from "../support/redis.ts";
import { newAppKeys, NO_POLLING, startAppService, startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";
import { example, read } from "./manual.ts";

const TASKS = "/api/v1/tasks";

async function shell(page, heading, env, cwd = scratchFolder()) {
  const binary = await findRedis();
  const PATH = `${dirname(binary.command)}:${process.env.PATH}`;
  const { code, stderr } = await launch("sh", ["-ec", example(page, heading, "sh")], {
    cwd,
    env: { ...binary.env, PATH, ...env },
  }).ended;
  expect({ code, stderr }).toMatchObject({ code: 0 });
}

test("a back-up is restored whole under appendonly yes, and the switch keeps its unsent task from running twice", async () => {
  const [redis, folder] = [await ownRedis(), scratchFolder()];
  const service = await startService({ env: { RUNWAIT_REDIS_URL: redis.url } });
  const finished = await service.runToEnd(deploy);
  await service.workers[0].stop();
  const unsent = await service.submit(deploy);
  await shell("docs/operating/backup.md", "Backing up", { REDIS_ADMIN_URL: redis.url }, folder);
  const worker = await service.addWorker();
  await service.ended(unsent);

  await Promise.all([worker.stop(), service.stop()]);
  await redis.kill();
  await shell("docs/operating/backup.md", "Restoring", { REDIS_DIR: redis.folder }, folder);
  await redis.start();
  const off = { RUNWAIT_DISPATCH_ENABLED: "false" };
  const [api, held] = [await service.addApi(off), await service.addWorker(off)];
  expect(await api.task(finished.id)).toEqual(finished);
  await api.taskWhen(unsent, ({ steps }) => /DISPATCH_ENABLED/.test(steps[0].waiting_for));
  expect((await runwait(["list", "--status", "pending"], { env: clientOf(api) }).ended).stdout).toContain(
    unsent,
  );
  await runwait(["cancel", unsent], { env: clientOf(api) }).ended;

  // What was written since the restore survives a restart too.
  await Promise.all([api.stop(), held.stop()]);
  await redis.kill();
  await redis.start();
  const [after] = [await service.addApi(), await service.addWorker()];
  expect((await after.runToEnd(deploy)).status).toBe("success");
  expect([(await after.task(unsent)).state, service.github.runs.length]).toEqual(["cancelled", 3]);
});

test("a back-up is restored behind Sentinel, and reaches the replica", async () => {
  const [{ primary, replica, sentinel, url }, folder] = [
    stoppedAfterTest(await startSentinelGroup()),
    scratchFolder(),
  ];
  await primary.client.set("task", "kept");
  await shell("docs/operating/backup.md", "Backing up", { REDIS_ADMIN_URL: primary.url }, folder);
  await primary.client.flushall();
  for (const server of [sentinel, replica, primary]) await server.kill();
  await shell("docs/operating/backup.md", "Restoring", { REDIS_DIR: primary.folder }, folder);
  for (const server of [primary, replica, sentinel]) await server.start();
  await until("the replica to have it", () => replica.client.get("task").catch(() => null));
  const { db, close } = await openRuntime(
    configure("api", new Environment({ RUNWAIT_REDIS_URL: url, RUNWAIT_LOG_LEVEL: "silent" })),
    5000,
  );
  stoppedAfterTest({ stop: close });
  expect(await until("the primary", () => db.redis.get("task").catch(() => null))).toBe("kept");
});

test("turning on the append-only file as the warning says loses nothing", async () => {
  const redis = stoppedAfterTest(await startRedis(() => []));
  await redis.client.set("task", "kept");
  expect(await durabilityWarnings(redis.client)).toEqual([
    expect.stringMatching(/CONFIG SET appendonly yes on the running/),
  ]);
  const turnOn = (REDIS_ADMIN_URL) =>
    shell("docs/operating/redis.md", "Turning on the append-only file", { REDIS_ADMIN_URL });
  await expect(
    turnOn((await aclUser(redis, (rules) => [...rules, "+info"])).RUNWAIT_REDIS_URL),
  ).rejects.toThrow();
  await turnOn(redis.url);
  await redis.kill();
  await redis.start(DURABLE);
  expect(await redis.client.get("task")).toBe("kept");
});

describe("rotating", () => {
  /** A service with a run under way, which must still end well. */
  async function midRun(options = {}, start = startService) {
    const service = await start({ behaviour: { playsRuns: false }, ...options });
    const id = await service.submit(deploy);
    const { runwait_id } = attemptOf(await service.taskWhen(id, (task) => task.github_run_id));
    let [api, worker] = [service, service.workers[0]];
    return {
      ...{ service, runwait_id },
      async restartApi(env) {
        await api.stop();
        return (api = await service.addApi({ PORT: new URL(service.url).port, ...env }));
      },
      async restartWorker(env) {
        const next = await service.addWorker(env);
        await worker.stop();
        worker = next;
      },
      async endsWell(caller = api) {
        service.github.finish(await service.run());
        expect((await caller.ended(id)).status).toBe("success");
      },
    };
  }
  const statusOf = async (api, token) => (await api.as(token).get(TASKS)).status;

  test("the admin token", async () => {
    const { service, restartApi, endsWell } = await midRun();
    const [cookie] = (
      await service.as(null).post("/api/v1/session", { token: ADMIN_TOKEN }, { origin: service.url })
    ).headers["set-cookie"];
    const api = await restartApi({ RUNWAIT_ADMIN_TOKEN: "the-new-admin-token" });
    expect([await statusOf(api, ADMIN_TOKEN), (await api.as(null).get(TASKS, { cookie })).status]).toEqual([
      401, 401,
    ]);
    await endsWell(api.as("the-new-admin-token"));
  });

  test("a caller's token, and its TOTP secret", async () => {
    const [first, second] = [new Secret(), new Secret()];
    const policyWith = (digests) => ({
      targets: { prod: { ...deploy, require_totp: true } },
      callers: { ci: { ...digests, allow: ["prod"], totp_secret_env: "CI_TOTP" } },
    });
    const fileWith = (digests) => scratchFile(JSON.stringify(policyWith(digests)));
    const { service, restartApi } = await midRun({
      policy: policyWith({ token_sha256: sha256("old") }),
      env: { CI_TOTP: first.base32 },
    });
    const submit = (token, secret) =>
      service.as(token).post(TASKS, { target: "prod", totp_code: TOTP.generate({ secret }) });
    const { id } = (await submit("old", first)).body;

    await restartApi({
      RUNWAIT_CONFIG: fileWith({ token_sha256: sha256("new"), previous_token_sha256: sha256("old") }),
    });
    for (const token of ["old", "new"]) expect((await service.as(token).task(id)).requested_by).toBe("ci");
    await restartApi({ RUNWAIT_CONFIG: fileWith({ token_sha256: sha256("new") }), CI_TOTP: second.base32 });
    const replies = [await submit("old", second), await submit("new", first), await submit("new", second)];
    expect(replies.map(({ status }) => status)).toEqual([401, 403, 202]);
  });

  test("the callback secret", async () => {
    const { service, runwait_id, restartApi, endsWell } = await midRun();
    const statuses = () =>
      Promise.all(
        [CALLBACK_SECRET, "new-secret"].map(
          async (secret) => (await service.report(runwait_id, { status: "building" }, secret)).status,
        ),
      );
    await restartApi({
      RUNWAIT_CALLBACK_SECRET: "new-secret",
      RUNWAIT_PREVIOUS_CALLBACK_SECRET: CALLBACK_SECRET,
    });
    expect(await statuses()).toEqual([204, 204]);
    await restartApi({ RUNWAIT_CALLBACK_SECRET: "new-secret" });
    expect(await statuses()).toEqual([401, 204]);
    await endsWell();
  });

  test("the webhook secret", async () => {
    const { service, restartApi, restartWorker, endsWell } = await midRun({ webhooks: true });
    service.github.webhooks.hook.secret = "new-secret";
    await endsWell();
    const api = await restartApi({ GITHUB_WEBHOOK_SECRET: "new-secret" });
    await restartWorker(NO_POLLING);
    service.github.behaviour.playsRuns = true;
    expect((await api.runToEnd(deploy)).status).toBe("success");
  });

  test("the GitHub token and a Slack token", async () => {
    const policy = { slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN" } } };
    const { service, restartWorker, endsWell } = await midRun({ policy });
    const { logins } = service.github.traffic;
    logins.set("second-token", TOKEN_LOGIN);
    service.slack.tokens.add("xoxb-second");
    await restartWorker({ GITHUB_TOKEN: "second-token", SANDBOX_SLACK_TOKEN: "xoxb-second" });
    logins.delete(SANDBOX_TOKEN);
    service.slack.tokens.delete(SANDBOX_SLACK_TOKEN);
    await endsWell();
    const workspaces = [
      { name: "acme", managed_usergroups: ["a"], usergroups: [{ handle: "a", config: {} }] },
    ];
    const { id } = (await service.post("/api/v1/integrations/slack-usergroups/reconcile", { workspaces }))
      .body;
    expect((await service.ended(id)).status).toBe("success");
  });

  test("the App's key", async () => {
    const { service, restartWorker, endsWell } = await midRun({}, startAppService);
    const { privateKey, publicKey } = newAppKeys();
    service.github.traffic.appPublicKey = publicKey;
    await restartWorker({ GITHUB_APP_PRIVATE_KEY: privateKey });
    await endsWell();
  });

  test("a notification's secret, while a delivery is owed", async () => {
    const [first, second] = [0, 1].map(() => `whsec_${randomBytes(24).toString("base64")}`);
    let isUp = false;
    const receiver = stoppedAfterTest(await startReceiver(() => ({ status: isUp ? 204 : 503 })));
    const policy = {
      notifications: { ops: { url: receiver.url, secret_env: "OPS_SECRET", all_tasks: true } },
    };
    const { service, restartWorker, endsWell } = await midRun({ policy, env: { OPS_SECRET: first } });
    await endsWell();
    await until(
      "the alert's metric",
      async () => (await service.metric("runwait_notifications_failing")) === 1,
    );
    await restartWorker({ OPS_SECRET: second });
    isUp = true;
    await until("the delivery", async () => (await service.metric("runwait_notifications_failing")) === 0);
    const { body, headers } = receiver.received.at(-1);
    expect(new Webhook(second).verify(body, headers)).toMatchObject({ type: "task.completed" });
  });

  test("Redis's password", async () => {
    const redis = await ownRedis("--aclfile", scratchFile("", "users.acl"));
    const env = await aclUser(redis);
    const { service, restartApi, restartWorker, endsWell } = await midRun({ env });
    const [add, remove] = read("docs/operating/secrets.md").match(/ACL SETUSER runwait [<>]\w+/g);
    await redis.client.call(...add.split(" "));
    const RUNWAIT_REDIS_URL = env.RUNWAIT_REDIS_URL.replace("PASSWORD", "NEW");
    await restartApi({ RUNWAIT_REDIS_URL });
    await restartWorker({ RUNWAIT_REDIS_URL });
    await redis.client.call(...remove.replace("OLD", "PASSWORD").split(" "));
    await redis.client.call("ACL", "SAVE");
    await redis.kill();
    await redis.start();
    await until("readiness", async () => (await service.get("/readyz")).status === 200);
    await endsWell();
  });
});

test("every metric that an alert reads is served from the start, and shows tasks behind the write limit", async () => {
  const policy = { schedules: { leap: { cron: "0 0 29 2 *", request: deploy } } };
  const service = await startService({ policy, env: { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "1" } });
  await service.runToEnd(deploy);
  await service.submit(deploy);
  const behind = 'runwait_queue_oldest_waiting_seconds{queue="dispatch"}';
  await until("the wait to add up", async () => (await service.metric(behind)) > 3);
  const { text } = await service.get("/metrics");
  const names = read("docs/alerts.yml").match(/runwait_\w+/g);
  expect(names.filter((name) => !new RegExp(`^${name}[{ ]`, "m").test(text))).toEqual([]);
});
