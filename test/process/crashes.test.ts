// A dead worker's job is free only once its lock has lapsed, so each of these takes about 15 s.
import { stopProcess } from "#cli/serve/child";
import { startReceiver } from "#rig/receiver";
import { startRedis } from "#rig/redis";
import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { fleetOf } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { deploy, plain } from "../support/workflows.ts";

async function withDoomedWorker(options) {
  const service = await startService({ workers: 0, ...options });
  const { child } = await fleetOf(service).add("worker");
  return { service, kill: () => stopProcess(child, "SIGKILL") };
}

const whileHeld =
  (operation) =>
  async ({ service, kill, submit }) => {
    const held = service.holdNext(operation);
    await submit();
    await held.arrival();
    await kill();
    held.release({ connection: "reset" });
  };

async function beforeTheReply({ service, kill, submit }) {
  service.fault({ on: "dispatch", takesEffect: true, connection: "hang" });
  await submit();
  await service.run();
  await kill();
}

async function beforeTheReplyIsStored({ service, kill, submit, redis }) {
  const held = service.holdNext("dispatch");
  await submit();
  await held.arrival();
  await redis.client.call("CLIENT", "PAUSE", "60000", "WRITE");
  held.release();
  await until("GitHub's reply", () => service.callsTo("dispatch")[0].status === 200);
  await kill();
  await redis.kill();
  await redis.start();
}

async function afterTheReplyIsStored({ service, kill, submit }) {
  service.github.behaviour.playsRuns = false;
  await service.taskWhen(await submit(), (task) => task.github_run_id);
  await kill();
  service.github.finish(await service.run());
}

const POINTS = [
  ["before it claims the send", whileHeld("get-workflow"), deploy, "dispatch", 1],
  ["after the claim, before GitHub acts", whileHeld("dispatch"), deploy, "dispatch", 2],
  ["after GitHub acts, before its reply", beforeTheReply, deploy, "marker", 1],
  ["the same, with no marker", beforeTheReply, plain, "time_window", 1],
  ["after the reply, before it is stored", beforeTheReplyIsStored, deploy, "marker", 1],
  ["after it is stored", afterTheReplyIsStored, deploy, "dispatch", 1],
];

test("a worker killed at any point of a dispatch leaves exactly one run", async () => {
  const outcomes = POINTS.map(async ([point, crash, request]) => {
    const redis = stoppedAfterTest(await startRedis());
    const { service, kill } = await withDoomedWorker({ env: { RUNWAIT_REDIS_URL: redis.url } });
    let id;
    await crash({ service, kill, redis, submit: async () => (id = await service.submit(request)) });
    await service.addWorker();
    await until("readiness", async () => (await service.get("/readyz")).status === 200);
    const task = await service.ended(id);
    expect([point, task.status, task.github_run_id]).toEqual([
      point,
      "success",
      ...service.github.runs.map(({ id }) => String(id)),
    ]);
    return [point, attemptOf(task).matched_by, service.callsTo("dispatch").length];
  });
  expect(await Promise.all(outcomes)).toEqual(
    POINTS.map(([point, , , matchedBy, calls]) => [point, matchedBy, calls]),
  );
});

test("a notification in flight when its worker dies is sent again under the same id", async () => {
  const receiver = stoppedAfterTest(
    await startReceiver(() =>
      receiver.received.length === 1 ? new Promise(() => undefined) : { status: 204 },
    ),
  );
  const policy = { notifications: { chat: { url: receiver.url, format: "slack", all_tasks: true } } };
  const { service, kill } = await withDoomedWorker({ policy });
  const id = await service.submit(deploy);
  await until("the first try", () => receiver.received[0]);
  await kill();
  await service.addWorker();
  await service.eventWhen(id, "notification.delivered");
  expect(receiver.received.map(({ headers }) => headers["webhook-id"])).toEqual([
    `msg_${id}_1`,
    `msg_${id}_1`,
  ]);
});

test("a Slack apply whose worker dies plans again, and counts each write once", async () => {
  const { service, kill } = await withDoomedWorker({
    policy: { slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN" } } },
  });
  const { slack } = service;
  const creates = () => slack.calls.filter(({ method }) => method === "usergroups.create");
  slack.intercept = (call) => (call === creates()[1] ? { takesEffect: true, hang: true } : undefined);
  const handles = ["one", "two", "three"];
  const workspaces = [
    {
      name: "acme",
      managed_usergroups: handles,
      usergroups: handles.map((handle) => ({ handle, config: {} })),
    },
  ];
  const { body } = await service.post("/api/v1/integrations/slack-usergroups/reconcile", {
    dry_run: false,
    workspaces,
  });
  await until("the second group", () => slack.groups[1]);
  await kill();
  await service.addWorker();
  expect(await service.ended(body.id)).toMatchObject({ status: "success", applied_count: 3 });
  expect(creates().map(({ args }) => args.handle)).toEqual(handles);
});

test("a run whose worker died in mid-send is searched for before its deadline is enforced", async () => {
  const { service, kill } = await withDoomedWorker({ env: { RUNWAIT_GITHUB_TIMEOUT: "3" } });
  let id;
  await beforeTheReply({
    service,
    kill,
    submit: async () => (id = await service.submit({ ...deploy, timeout_seconds: 1 })),
  });
  await service.addWorker();
  expect((await service.ended(id)).status).toBe("success");
});
