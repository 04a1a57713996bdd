import type { ChildProcess } from "node:child_process";
import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import type { GitHubWorld } from "#sandbox/github/world";
import type { Result } from "./result.ts";
import { DEPLOY, setUp, startBaseline } from "./setup.ts";

const LIMIT_MS = 240_000;
const SETTLE_SECONDS = 120;

const dispatchesTo = ({ traffic }: GitHubWorld) =>
  traffic.calls.filter(({ operation }) => operation === "dispatch");

/** At the default settings: one of two workers is killed while GitHub sits on its dispatch, which starts no run. */
export async function takeover(stage: Stage): Promise<Result[]> {
  const [ours, bareSeconds] = await Promise.all([ofRunwait(stage), ofBareWorker(stage)]);
  return [
    {
      measure: "A killed worker's job is taken up after",
      runwait: `${ours.takenUp.toFixed(1)} s`,
      baseline: `${bareSeconds.toFixed(1)} s, BullMQ's defaults`,
      target: "within 30 s",
      met: ours.takenUp <= 30,
    },
    {
      measure: "Its dispatch is sent again after",
      runwait: `${ours.sentAgain.toFixed(1)} s`,
      baseline: `${bareSeconds.toFixed(1)} s, without looking`,
      target: `not before ${SETTLE_SECONDS} s`,
      met: ours.sentAgain >= SETTLE_SECONDS,
    },
  ];
}

/** Returns a function that gives the seconds from the kill to a time. */
async function killInMidDispatch(github: GitHubWorld, addWorker: () => Promise<{ child: ChildProcess }>) {
  github.traffic.faults.push({ on: "dispatch", connection: "hang" });
  const victim = await addWorker();
  await until("the dispatch", () => dispatchesTo(github)[0]);
  await addWorker();
  victim.child.kill("SIGKILL");
  const killedAt = Date.now();
  return (time: number) => (time - killedAt) / 1000;
}

const secondSend = async (github: GitHubWorld) =>
  (await until("a second send", () => dispatchesTo(github)[1], LIMIT_MS)).at;

async function ofRunwait(stage: Stage) {
  const { client, fleet, github } = await setUp(stage);
  const { id } = await client.submit(DEPLOY);
  const sinceKill = await killInMidDispatch(github, () => fleet.add("worker"));
  const sentAgain = sinceKill(await secondSend(github));
  const accounted = (await client.events(id)).find(({ type }) => type === "dispatch.unknown");
  return { sentAgain, takenUp: sinceKill(Date.parse(accounted?.at ?? "")) };
}

async function ofBareWorker(stage: Stage): Promise<number> {
  const { github, settings } = await setUp(stage);
  const { url } = await startBaseline(stage, "api", settings);
  const headers = { "content-type": "application/json" };
  await fetch(`${url}/api/v1/tasks`, { method: "POST", headers, body: JSON.stringify(DEPLOY) });
  const sinceKill = await killInMidDispatch(github, () => startBaseline(stage, "worker", settings));
  return sinceKill(await secondSend(github));
}
