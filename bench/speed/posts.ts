import type { Stage } from "#rig/stage";
import { type Result, takeTurns } from "./result.ts";
import { postTasks, setUp, startBaseline } from "./setup.ts";

const RUNS = 5;
const ROUNDS = 3;
const POSTS_A_ROUND = 10_000;

/** The median of several runs, each with new processes and a new Redis. */
export async function posts(stage: Stage): Promise<Result[]> {
  const runs = [];
  for (let count = 0; count < RUNS; count += 1) runs.push(await oneRun(stage));
  runs.sort((a, b) => a.ratio - b.ratio);
  const { ours = 0, theirs = 0, ratio = 0 } = runs[Math.floor(RUNS / 2)] ?? {};
  return [
    {
      measure: "POSTs a second",
      runwait: `${ours.toFixed(0)} (${ratio.toFixed(2)}×, of ${runs.map((run) => run.ratio.toFixed(2)).join(", ")})`,
      baseline: `${theirs.toFixed(0)}, bare Express with one Queue.add`,
      target: "at least 0.9×",
      met: ratio >= 0.9,
    },
  ];
}

async function oneRun(stage: Stage) {
  const { api, fleet, redis, settings } = await setUp(stage);
  const bare = await startBaseline(stage, "api", settings);
  const [ours = 0, theirs = 0] = await takeTurns(
    ROUNDS,
    [api, bare].map(
      ({ url }) =>
        () =>
          postTasks(url, POSTS_A_ROUND),
    ),
  );
  bare.child.kill();
  await fleet.stop();
  await redis.stop();
  return { ours, theirs, ratio: ours / theirs };
}
