import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import type { Result } from "./result.ts";
import { DEPLOY, setUp } from "./setup.ts";

const RUNS = 24;
const [SHORTEST_MS, LONGEST_MS] = [1000, 6000];

/** How many seconds apart the tasks arrive. */
const ARRIVALS = { "one at a time": 8.3, overlapping: 1.3 };

/** At the default settings, without webhooks. The lag runs from the end of a run until its caller has the verdict. */
export async function shortRuns(stage: Stage): Promise<Result[]> {
  return Promise.all(Object.entries(ARRIVALS).map(([how, seconds]) => measure(stage, how, seconds * 1000)));
}

async function measure(stage: Stage, how: string, apartMs: number): Promise<Result> {
  const { client, fleet, github } = await setUp(stage);
  Object.assign(github.behaviour, { playsRuns: false, listingLagMs: 10_000 });
  await fleet.add("worker");

  async function lagOf(position: number): Promise<number> {
    await sleep(position * apartMs);
    const { id } = await client.submit(DEPLOY);
    const run = await until("the run", () => github.runs.find(({ title }) => title.includes(id)));
    // The lengths are spread evenly, in a mixed order.
    await sleep(SHORTEST_MS + (((position * 7) % RUNS) / (RUNS - 1)) * (LONGEST_MS - SHORTEST_MS));
    github.finish(run);
    const endedAt = performance.now();
    if ((await client.wait(id, { timeoutSeconds: 60 })).status !== "success")
      throw new Error("A run did not succeed.");
    return (performance.now() - endedAt) / 1000;
  }

  const lags = await Promise.all(Array.from({ length: RUNS }, (_, position) => lagOf(position)));
  const [mean, calls] = [lags.reduce((sum, lag) => sum + lag) / RUNS, github.traffic.counted.length / RUNS];
  return {
    measure: `Mean lag of a verdict, for runs of 1 to 6 s that come ${how}`,
    runwait: `${mean.toFixed(1)} s, at ${calls.toFixed(1)} counted calls a run`,
    baseline: "",
    target: "at most 3 s and 4 calls",
    met: mean <= 3 && calls <= 4,
  };
}
