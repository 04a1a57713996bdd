import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { seededDice } from "#rig/dice";
import { startReceiver } from "#rig/receiver";
import { startRedis } from "#rig/redis";
import { startRelay } from "#rig/relay";
import { startSentinelGroup } from "#rig/sentinel";
import { Stage } from "#rig/stage";
import { endSchedule, place } from "./caller.ts";
import { readFlags } from "./flags.ts";
import { judge } from "./judge.ts";
import { Mischief } from "./mischief.ts";
import { FAULTS, plant } from "./planted.ts";
import type { Records } from "./records.ts";
import { printReport } from "./report.ts";
import { orderFor } from "./workload.ts";
import { addWorkflows, NEWER_POLICY } from "./world.ts";

const TASKS_A_SECOND = 12;
const DELIVERY_GRACE_MS = 90_000;

// The defaults' proportions, in seconds rather than minutes.
const SETTINGS = {
  RUNWAIT_POLL_INTERVAL: "1",
  RUNWAIT_RECONCILE_INTERVAL: "3",
  RUNWAIT_MATCH_WINDOW: "3",
  RUNWAIT_SETTLE_TIME: "4",
  RUNWAIT_GITHUB_TIMEOUT: "3",
  RUNWAIT_RESOLVE_TIMEOUT: "120",
  RUNWAIT_MAX_SENDS: "10",
  RUNWAIT_GITHUB_WRITES_PER_MINUTE: "1000000",
};

const flags = readFlags();
// The release that stored format 1 had no targets, schedules or commit statuses.
const isPlain =
  flags.upgradeFrom !== undefined && !existsSync(join(flags.upgradeFrom, "../commands/targets.js"));

await Stage.run(async (stage) => {
  const startedAt = Date.now();
  // A sandbox that is starved of CPU creates runs late that nobody meant to be, and the judge calls those duplicates.
  const stalls = monitorEventLoopDelay();
  stalls.enable();
  const dice = seededDice(flags.seed);
  const mischief = new Mischief(dice);
  const group = flags.failover ? stage.own(await startSentinelGroup()) : null;
  const redis = group ? null : stage.own(await startRedis());
  const relay = redis && !isPlain ? stage.own(await startRelay(redis.port)) : null;
  const planted = flags.plant && stage.own(plant(FAULTS[flags.plant]));
  const receiver = stage.own(await startReceiver((received) => mischief.answerNotification(received)));
  const notifications = { all: { url: receiver.url, secret_env: "RECEIVER_SECRET", all_tasks: true } };
  let earlierMain = flags.upgradeFrom;
  let starts = 0;
  const main = () => planted?.main ?? ((starts += 1) % 2 === 1 ? earlierMain : undefined);
  const { github, fleet, sendWebhooksTo } = await stage.install(
    relay ? `redis://127.0.0.1:${relay.port}` : ((group ?? redis)?.url ?? ""),
    {
      ...SETTINGS,
      RUNWAIT_REDIS_REPLICAS: group && flags.waitForReplica ? "1" : "0",
      RUNWAIT_CONFIG: stage.file({ notifications, ...(!isPlain && NEWER_POLICY) }),
      RECEIVER_SECRET: `whsec_${randomBytes(24).toString("base64")}`,
    },
    { main },
  );
  Object.assign(github.behaviour, { listingLagMs: 1500, readLagMs: 300, callsPerHour: 1e9 });
  addWorkflows(github);
  mischief.infect(github, isPlain);
  const urls = (await Promise.all([fleet.add("api"), fleet.add("api")])).map(({ url }) => url);
  sendWebhooksTo(urls);
  const [firstUrl = ""] = urls;
  github.runwaitUrl = firstUrl;
  // Only now, since a worker begins the schedule at once.
  await Promise.all([fleet.add("worker"), fleet.add("worker"), fleet.add("worker")]);

  async function finishUpgrade() {
    if (!earlierMain) return;
    earlierMain = undefined;
    for (const member of fleet.members) await fleet.restart(member, "SIGTERM");
  }

  const submittingMs = (flags.tasks / TASKS_A_SECOND) * 1000;
  console.error(
    `Submitting ${flags.tasks} tasks over ${Math.round(submittingMs / 1000)} s, seed ${flags.seed} …`,
  );
  const calm = AbortSignal.timeout(Math.ceil(submittingMs) + 5000);
  const [accounts] = await Promise.all([
    Promise.all(
      Array.from({ length: flags.tasks }, async (_, number) => {
        await sleep((number / flags.tasks) * submittingMs);
        return place(
          orderFor(dice, number, github, isPlain),
          urls[number % urls.length] ?? "",
          group !== null,
        );
      }),
    ),
    mischief.killUntil(calm, fleet, redis).then(finishUpgrade),
    relay && mischief.muteUntil(calm, relay),
    group &&
      sleep(submittingMs / 2).then(async () => {
        await group.failOver(flags.replicaLag * 1000);
        if (flags.waitForReplica) await group.addReplica();
      }),
  ]);
  const scheduled = isPlain ? [] : await endSchedule(firstUrl);
  const records = { accounts, scheduled, github, received: receiver.received, late: mischief.late };
  await deliveriesArrive(records);

  const breaches = judge(records);
  // An earlier release logs each task of a later format that it leaves alone.
  const errors = fleet.loggedErrors.filter(
    (line) => !(flags.upgradeFrom && line.includes("this release reads format")),
  );
  printReport(
    records,
    [
      ["seconds", Math.round((Date.now() - startedAt) / 1000)],
      ["the sandbox's longest stall, in ms", Math.round(stalls.max / 1e6)],
      ...[...mischief.counts].sort(),
    ],
    breaches,
    errors,
  );
  const expected = flags.plant && FAULTS[flags.plant].shows;
  const isRight = expected
    ? breaches.some(([kind]) => kind === expected)
    : breaches.length + errors.length === 0;
  if (expected)
    console.error(`The planted fault should show as "${expected}", and ${isRight ? "did" : "did not"}.`);
  process.exitCode = isRight ? 0 : 1;
});

/** A notification or a commit status that never comes is the judge's to report. */
async function deliveriesArrive(records: Records): Promise<void> {
  const isOwed = () =>
    judge(records).some(([kind]) => kind === "wrong notification" || kind === "wrong commit status");
  for (const giveUpAt = Date.now() + DELIVERY_GRACE_MS; isOwed() && Date.now() < giveUpAt;) await sleep(1000);
  // Time for a twin run, a second notification or a late status to show itself.
  await sleep(3000 * Number(SETTINGS.RUNWAIT_SETTLE_TIME));
}
