import { freePort } from "#rig/ports";
import { startSentinelGroup } from "#rig/sentinel";
import { until } from "#rig/until";
import { example } from "../docs/manual.ts";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { runwait } from "../support/processes.ts";
import { aclUser, bothReady, ownRedis, readiness, warningsIn } from "../support/redis.ts";
import { startService } from "../support/service.ts";
import { surroundings } from "../support/surroundings.ts";
import { deploy, failing, stepsOf } from "../support/workflows.ts";

// Redis as operators really have it. Each refusal must show, in Redis's words, and none may make us spin.

const url = (redis, login = "", path = "") => ({
  RUNWAIT_REDIS_URL: redis.url.replace("//", `//${login}`) + path,
});
const without = (rule) => (rules) => rules.filter((other) => other !== rule);
const doctor = (env) => runwait(["doctor"], { env }).ended;

async function errorsCounted(redis) {
  return Number(/total_error_replies:(\d+)/.exec(await redis.client.info("stats"))[1]);
}

test.each([
  ["is full", ["--maxmemory", "1"], url, /OOM command not allowed.*maxmemory/],
  ["is a replica", ["--replicaof", "127.0.0.1", "0"], url, /READONLY You can't write/],
  [
    "is a cluster node",
    ["--cluster-enabled", "yes", "--cluster-port", freePort],
    url,
    /CLUSTERDOWN|CROSSSLOT/,
  ],
  ["lacks the database", ["--databases", "1"], (redis) => url(redis, "", "/2"), /DB index is out of range/],
  ["has another password", [], (redis) => url(redis, "nobody:wrong-password@"), /WRONGPASS/],
  ["denies a command", [], (redis) => aclUser(redis, (rules) => [...rules, "-zadd"]), /NOPERM.*ZADD/],
])(
  "a Redis that %s shows in /readyz, one warning and doctor, and is asked calmly",
  async (_, args, login, words) => {
    const redis = await ownRedis(
      ...(await Promise.all(args.map((arg) => (arg === freePort ? freePort() : arg)))).map(String),
    );
    const service = await startService({ env: { ...(await login(redis)), RUNWAIT_WORKER_PORT: "0" } });
    await until("both to say why", async () =>
      (await readiness(service)).every((text) => text.startsWith("503") && words.test(text)),
    );
    expect((await service.post("/api/v1/tasks", deploy)).status).toBe(503);

    // A slow machine only makes this easier to meet. Spinning makes thousands of errors a second.
    const [before, since] = [await errorsCounted(redis), Date.now()];
    const examined = await doctor(service.variables);
    expect((await errorsCounted(redis)) - before).toBeLessThan(200 + (Date.now() - since) / 5);

    expect(examined).toMatchObject({
      code: 1,
      stderr: "",
      stdout: expect.stringMatching(`fail +Redis refuses.*(${words.source})`),
    });
    for (const role of ["api", "worker"])
      expect(warningsIn(service, role)).toEqual([expect.stringMatching(words)]);
    expect(await redis.client.info("keyspace")).not.toMatch(args.includes("--databases") ? "db0" : "db1");
    await service.workers[0].stop();
  },
);

test("the manual's ACL is enough for tasks, sessions, metrics and Bull Board, and Redis denies nothing that matters", async () => {
  const redis = await ownRedis();
  const env = { ...(await aclUser(redis)), RUNWAIT_WORKER_PORT: "0" };
  const service = await startService({ env, webhooks: true });
  const { id, status } = await service.runToEnd({
    steps: [
      { name: "a", ...deploy },
      { name: "b", ...failing, needs: ["a"] },
    ],
  });
  expect(status).toBe("failed");
  expect((await service.act(id, "retry")).status).toBe(202);
  await service.ended(id);
  expect((await service.act(id, "sync")).status).toBe(200);
  expect((await service.post("/api/v1/session/link")).status).toBe(201);
  expect(await service.metric("runwait_workers")).toBe(1);
  expect(await service.jobs("dispatch", "completed")).toHaveLength(3);
  expect((await service.call("delete", `/api/v1/tasks/${id}`)).status).toBe(204);
  await service.moreSweeps();
  expect(await readiness(service)).toEqual(["200", "200"]);
  expect(await doctor(service.variables)).toMatchObject({
    code: 0,
    stderr: "",
    stdout: expect.stringMatching(/warn +Redis does not show how it persists/),
  });

  const denied = (await redis.client.call("ACL", "LOG", "100")).map(
    (entry) => entry[entry.indexOf("object") + 1],
  );
  expect(denied.filter((command) => !/^(info|client\|)/.test(command))).toEqual([]);
});

test("without any one of the ACL's grants, doctor fails and names it", async () => {
  const [redis, { variables }] = [await ownRedis(), await surroundings()];
  const grants = example("docs/operating/redis.md", "The least ACL", "redis").match(/[+~&]\S+/g);
  const named = {
    "~runwait:*": "keys",
    "&runwait:*": "channel permission &runwait:\\*",
    "+@read": "GET",
    "+@write": "commands",
  };
  for (const grant of grants) {
    const { code, stdout } = await doctor({ ...variables, ...(await aclUser(redis, without(grant))) });
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(new RegExp(`fail .*${named[grant] ?? grant.slice(1)}`, "i")),
    ]);
  }
});

test("without the channel, commits are whole and work goes on, and both roles say what is missing", async () => {
  const redis = await ownRedis();
  const service = await startService({
    env: { ...(await aclUser(redis, without("&runwait:*"))), RUNWAIT_WORKER_PORT: "0" },
  });
  const id = await service.submit(deploy);
  await service.taskWhen(id, ({ status }) => status === "success");
  expect((await service.get("/api/v1/tasks?status=success")).body.tasks).toHaveLength(1);
  expect(await readiness(service)).toEqual(Array(2).fill(expect.stringMatching(/^503 .*channels/)));
  expect(warningsIn(service)).toEqual([expect.stringMatching(/channel permission/)]);

  await redis.client.call("ACL", "SETUSER", "runwait", "&runwait:*");
  await bothReady(service);
  expect((await service.runToEnd(deploy)).status).toBe("success");
});

test.each([
  ["a denied command", (client) => client.call("ACL", "SETUSER", "runwait", "-zrem"), 503],
  ["an index of another type", (client) => client.set("runwait:finished", "text"), 500],
])("a commit that would fail half-way, on %s, writes nothing", async (_, spoil, status) => {
  const redis = await ownRedis();
  const service = await startService({ workers: 0, env: await aclUser(redis), foreseenError: /WRONGTYPE/ });
  const id = await service.submit(deploy);
  await spoil(redis.client);
  const stored = async () => [
    await service.task(id),
    await service.events(id),
    (await service.get("/api/v1/tasks")).body,
  ];
  const before = await stored();
  const cancelling = await fetch(`${service.url}/api/v1/tasks/${id}/cancel`, {
    method: "POST",
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
  });
  expect([cancelling.status, await stored()]).toEqual([status, before]);
});

test("a queue's key of another type makes the worker unready until it is mended", async () => {
  const service = await startService({ env: { RUNWAIT_WORKER_PORT: "0" } });
  const key = `${service.prefix}:bull:notify:wait`;
  await service.redis.set(key, "text");
  await until("the worker to say so", async () => /^503 .*WRONGTYPE/.test((await readiness(service))[1]));
  expect((await doctor(service.variables)).stdout).toMatch(/fail +Redis refuses \(WRONGTYPE/);
  await service.redis.del(key);
  await bothReady(service);
});

test("a lower retention frees a full Redis, and work goes on", async () => {
  const redis = await ownRedis();
  const service = await startService({ workers: 0, env: { ...url(redis), RUNWAIT_WORKER_PORT: "0" } });
  const large = { steps: stepsOf(10, { ...deploy, inputs: { note: "x".repeat(60_000) } }) };
  for (let count = 0; count < 20; count += 1) await service.act(await service.submit(large), "cancel");
  const used = Number(/used_memory:(\d+)/.exec(await redis.client.info("memory"))[1]);
  await redis.client.config("SET", "maxmemory", used - 4e6);
  expect((await service.post("/api/v1/tasks", deploy)).status).toBe(503);
  expect((await service.get("/readyz")).status).toBe(503);
  expect(await service.metric("runwait_redis_usable")).toBe(0);

  service.workers.push(await service.addWorker({ RUNWAIT_RETENTION: "1" }));
  await bothReady(service);
  await service.submit(deploy);
  await service.run();
});

test("a worker whose queues cannot connect, for maxclients, is not ready and says so", async () => {
  const redis = await ownRedis("--maxclients", "5");
  await redis.client.ping();
  const service = await startService({ env: { ...url(redis), RUNWAIT_WORKER_PORT: "0" } });
  await until("a warning", () => warningsIn(service, "worker").some((text) => text.includes("maxclients")));
  expect((await readiness(service))[1]).toMatch(/^503/);
  await redis.client.config("SET", "maxclients", "100");
  await bothReady(service);
  expect((await service.runToEnd(deploy)).status).toBe("success");
});

test("a Sentinel's refusal is told as that", async () => {
  const [group, { variables }] = [stoppedAfterTest(await startSentinelGroup()), await surroundings()];
  expect((await doctor({ ...variables, RUNWAIT_REDIS_URL: `${group.url}-misspelt` })).stdout).toMatch(
    /fail +No Sentinel names the primary \(.*master.*sentinel_password/,
  );
});

test("a full Redis can still be read: tasks, lists, events, targets, schedules and the status", async () => {
  const redis = await ownRedis();
  const policy = {
    targets: { app: deploy },
    schedules: { nightly: { cron: "0 0 1 1 *", request: { target: "app" } } },
  };
  const service = await startService({ policy, env: url(redis) });
  const { id } = await service.runToEnd({ target: "app" });
  await redis.client.config("SET", "maxmemory", 1);
  expect((await service.post("/api/v1/tasks", deploy)).status).toBe(503);

  expect((await service.get("/api/v1/tasks")).body.tasks).toMatchObject([{ id }]);
  const paths = [
    `tasks/${id}`,
    `tasks/${id}/events`,
    "tasks?status=success",
    "targets",
    "schedules",
    "status",
  ];
  for (const path of paths)
    expect([path, (await service.get(`/api/v1/${path}`)).status]).toEqual([path, 200]);
});

test.each([
  [
    "yes",
    /warn +Redis does not show how it persists \(appendfsync\).*provider's settings.*RUNWAIT_REDIS_REPLICAS/,
  ],
  ["no", /warn +Redis keeps no append-only file.*turn it on in the provider's settings/],
])(
  "where CONFIG is forbidden and appendonly is %s, doctor gives a remedy that works there",
  async (appendOnly, words) => {
    const redis = await ownRedis(
      "--appendonly",
      appendOnly,
      "--appendfsync",
      "everysec",
      "--rename-command",
      "CONFIG",
      "",
    );
    const { stdout } = await doctor({ ...(await surroundings()).variables, ...url(redis) });
    expect(stdout).toMatch(words);
    expect(stdout).not.toMatch(/no setting that would lose|CONFIG SET/);
  },
);
