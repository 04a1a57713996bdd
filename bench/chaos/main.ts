import { randomBytes } from "node:crypto";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "commander";
import { printLines, table } from "#cli/output/text";
import { seededDice } from "#rig/dice";
import { type Received, startReceiver } from "#rig/receiver";
import { startRedis } from "#rig/redis";
import { startSentinelGroup } from "#rig/sentinel";
import { Stage } from "#rig/stage";
import { until } from "#rig/until";
import { BREACHES, gaveUpOnUnmarkedRun, judge } from "./judge.ts";
import { Mischief } from "./mischief.ts";
import { type Account, addWorkflows, orderFor, place } from "./workload.ts";

const TASKS_A_SECOND = 12;
const NOTIFICATION_GRACE_MS = 60_000;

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

const program = new Command("npm run chaos --")
  .option("--tasks <count>", "tasks and pipelines to submit", Number, 2000)
  .option("--seed <number>", "decides the workload and the faults", Number, 1)
  .option("--failover", "use Sentinel, and kill the primary for good half-way")
  .option("--replica-lag <seconds>", "with --failover: cut the replica off this long before", Number, 0)
  .option("--wait-for-replica", "with --failover: set RUNWAIT_REDIS_REPLICAS=1, and replace the lost server")
  .option("--upgrade-from <folder>", "a built checkout of an earlier release, to run every other process on");
const flags = program.parse().opts<{
  tasks: number;
  seed: number;
  failover?: boolean;
  waitForReplica?: boolean;
  replicaLag: number;
  upgradeFrom?: string;
}>();
if (!(flags.tasks >= 1 && flags.seed >= 0 && flags.replicaLag >= 0))
  program.error("Give each flag a number.");

await Stage.run(async (stage) => {
  const startedAt = Date.now();
  const dice = seededDice(flags.seed);
  const mischief = new Mischief(dice);
  const group = flags.failover ? stage.own(await startSentinelGroup()) : null;
  const redis = group ? null : stage.own(await startRedis());
  const receiver = stage.own(await startReceiver((received) => mischief.answerNotification(received)));
  const notifications = { all: { url: receiver.url, secret_env: "RECEIVER_SECRET", all_tasks: true } };
  let earlierMain = flags.upgradeFrom && resolve(flags.upgradeFrom, "dist/cli/main.js");
  let starts = 0;
  const main = () => ((starts += 1) % 2 === 1 ? earlierMain : undefined);
  const { github, fleet, sendWebhooksTo } = await stage.install(
    (group ?? redis)?.url ?? "",
    {
      ...SETTINGS,
      RUNWAIT_REDIS_REPLICAS: group && flags.waitForReplica ? "1" : "0",
      RUNWAIT_CONFIG: stage.file({ notifications }),
      RECEIVER_SECRET: `whsec_${randomBytes(24).toString("base64")}`,
    },
    { main },
  );
  Object.assign(github.behaviour, { listingLagMs: 1500, readLagMs: 300, callsPerHour: 1e9 });
  addWorkflows(github);
  mischief.infect(github);
  const roles = ["api", "api", "worker", "worker", "worker"] as const;
  const urls = (await Promise.all(roles.map((role) => fleet.add(role))))
    .map(({ url }) => url)
    .filter(Boolean);
  sendWebhooksTo(urls);

  async function finishUpgrade() {
    if (!earlierMain) return;
    earlierMain = undefined;
    for (const member of fleet.members) await fleet.restart(member, "SIGTERM");
  }

  const submittingMs = (flags.tasks / TASKS_A_SECOND) * 1000;
  console.error(
    `Submitting ${flags.tasks} tasks over ${Math.round(submittingMs / 1000)} s, seed ${flags.seed} …`,
  );
  const [accounts] = await Promise.all([
    Promise.all(
      Array.from({ length: flags.tasks }, async (_, number) => {
        await sleep((number / flags.tasks) * submittingMs);
        return place(orderFor(dice, number), urls[number % urls.length] ?? "");
      }),
    ),
    mischief.killUntil(AbortSignal.timeout(Math.ceil(submittingMs) + 5000), fleet, redis).then(finishUpgrade),
    group &&
      sleep(submittingMs / 2).then(async () => {
        await group.failOver(flags.replicaLag * 1000);
        if (flags.waitForReplica) await group.addReplica();
      }),
  ]);
  await notificationsArrive(accounts, receiver.received);

  const breaches = judge(accounts, github.runs, receiver.received);
  // An earlier release logs each task of a later format that it leaves alone.
  const errors = fleet.loggedErrors.filter(
    (line) => !(flags.upgradeFrom && line.includes("this release reads format")),
  );
  const attempts = accounts.flatMap(({ task }) => task?.steps.flatMap((step) => step.attempts) ?? []);
  const rows: [string, number][] = [
    ["seconds", Math.round((Date.now() - startedAt) / 1000)],
    ["tasks", accounts.length],
    ["attempts", attempts.length],
    ...["dispatch", "marker", "time_window"].map((how): [string, number] => [
      `  matched by ${how}`,
      attempts.filter(({ matched_by }) => matched_by === how).length,
    ]),
    [
      "  unmarked, and given up as ambiguous",
      accounts.filter(({ task }) => gaveUpOnUnmarkedRun(task)).length,
    ],
    ["notification ids", idsIn(receiver.received).size],
    ...[...mischief.counts].sort(),
    ...BREACHES.map((kind): [string, number] => [
      `BREACH: ${kind}`,
      breaches.filter((breach) => breach.kind === kind).length,
    ]),
    ["errors in the logs", errors.length],
    ["refusals of a later format", fleet.loggedErrors.length - errors.length],
  ];
  printLines(table(rows.map((row) => row.map(String))));
  const faults = [...breaches.map(({ kind, detail }) => `${kind}: ${detail}`), ...errors];
  printLines(faults.length === 0 ? ["Every promise held."] : faults.slice(0, 20));
  process.exitCode = faults.length === 0 ? 0 : 1;
});

function idsIn(received: Received[]) {
  return new Set(received.map(({ headers }) => headers["webhook-id"]));
}

/** One that never comes is the judge's to report. */
async function notificationsArrive(accounts: Account[], received: Received[]): Promise<void> {
  const rounds = accounts.reduce((sum, { task }) => sum + (task?.round ?? 0), 0);
  await until("notifications", () => idsIn(received).size >= rounds, NOTIFICATION_GRACE_MS).catch(
    () => false,
  );
  // Time for a twin run or a second notification to show itself.
  await sleep(2000 * Number(SETTINGS.RUNWAIT_SETTLE_TIME));
}
