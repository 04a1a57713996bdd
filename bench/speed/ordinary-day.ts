import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import { longestWait, setUpShared, waitResult } from "./bystander.ts";
import type { Result } from "./result.ts";
import { DEPLOY, type Installation, NO_WRITE_LIMIT, stepsOf, workflowOf } from "./setup.ts";

const REPOSITORIES = [DEPLOY.repository, "acme/site"];
const RUNS = 8;
const RUN_SECONDS = 300;
const APART_MS = 4000;
const OTHERS_EVERY_MS = 3000;
const WATCHED_MS = 240_000;

/** At the default settings and in real time, in repositories where other people's runs keep changing. */
export async function ordinaryDay(stage: Stage): Promise<Result[]> {
  const [polled, hooked, thousand, waited] = await Promise.all([
    eightRuns(stage, false).then(({ callsARun }) => callsARun()),
    eightRuns(stage, true).then(({ callsARun }) => callsARun()),
    thousandRuns(stage),
    eightRuns(stage, false).then(({ installation, callsARun }) =>
      longestWait(installation, callsARun(), APART_MS),
    ),
  ]);
  const atMost = (measure: string, figure: number, most: number, digits = 0): Result => ({
    ...{ measure, runwait: figure.toFixed(digits), baseline: "" },
    ...{ target: `at most ${most}`, met: figure <= most },
  });
  return [
    atMost("Counted calls a run, in busy repositories", polled, 4, 2),
    atMost("The same with webhooks", hooked, 3, 2),
    atMost("Counted calls an hour, for 1,000 active runs", thousand.countedAnHour, 2999),
    atMost("Requests in their busiest minute", thousand.busiestMinute, 900),
    waitResult("with eight runs", waited),
    waitResult("with 1,000 active runs", thousand.waited),
  ];
}

async function busyInstallation(stage: Stage, runSeconds: number, variables = {}): Promise<Installation> {
  const installation = await setUpShared(stage, { runSeconds, variables });
  const { github } = installation;
  Object.assign(github.behaviour, { listingLagMs: 10_000, queueMs: 3000 });
  for (const repository of REPOSITORIES) {
    github.putWorkflow(repository, DEPLOY.workflow, workflowOf(runSeconds));
    github.putWorkflow(repository, "ci.yml", workflowOf(20));
  }
  const others = setInterval(() => {
    for (const repository of REPOSITORIES) github.startRun(repository, "ci.yml", { event: "push" });
  }, OTHERS_EVERY_MS);
  stage.own({
    stop: () => {
      clearInterval(others);
    },
  });
  return installation;
}

async function eightRuns(stage: Stage, webhooks: boolean) {
  const installation = await busyInstallation(stage, RUN_SECONDS);
  const { api, client, github } = installation;
  if (webhooks) installation.sendWebhooksTo([api.url]);
  const run = async (position: number) => {
    await sleep(position * APART_MS);
    const { status } = await client.run(
      { ...DEPLOY, repository: REPOSITORIES[position % 2] },
      { timeoutSeconds: 400 },
    );
    if (status !== "success") throw new Error("A run did not succeed.");
  };
  const callsARun = async () => {
    await Promise.all(Array.from({ length: RUNS }, (_, position) => run(position)));
    return github.traffic.counted.length / RUNS;
  };
  return { installation, callsARun };
}

async function thousandRuns(stage: Stage) {
  const installation = await busyInstallation(stage, 7200, NO_WRITE_LIMIT);
  const { client, github } = installation;
  for (let count = 0; count < 100; count += 1) await client.submit({ steps: stepsOf(10) });
  await until(
    "1,000 dispatches",
    () => github.traffic.calls.filter(({ operation }) => operation === "dispatch").length >= 1000,
    120_000,
  );
  // As in the next hour: the dispatches' cost would slow the polls, and flatter them.
  github.traffic.spendUntil(5000, 3_600_000);
  await sleep(20_000);

  const from = github.traffic.calls.length;
  const waited = await longestWait(installation, sleep(WATCHED_MS), APART_MS);
  const polls = github.traffic.calls.slice(from).filter(({ url }) => url.includes(DEPLOY.repository));
  const inMinuteFrom = ({ at }: { at: number }) =>
    polls.filter((poll) => poll.at >= at && poll.at < at + 60_000).length;
  return {
    countedAnHour: (polls.filter(({ status }) => status !== 304).length * 3_600_000) / WATCHED_MS,
    busiestMinute: Math.max(...polls.map(inMinuteFrom)),
    waited,
  };
}
