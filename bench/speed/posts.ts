import type { Stage } from "#rig/stage";
import { type Result, takeTurns } from "./result.ts";
import { postTasks, setUp, startBaseline } from "./setup.ts";

const ROUNDS = 5;
const POSTS_A_ROUND = 10_000;

export async function posts(stage: Stage): Promise<Result[]> {
  const { api, settings } = await setUp(stage);
  const bare = await startBaseline(stage, "api", settings);
  const [ours = 0, theirs = 0] = await takeTurns(
    ROUNDS,
    [api, bare].map(
      ({ url }) =>
        () =>
          postTasks(url, POSTS_A_ROUND),
    ),
  );
  return [
    {
      measure: "POSTs a second",
      runwait: `${ours.toFixed(0)} (${(ours / theirs).toFixed(2)}×)`,
      baseline: `${theirs.toFixed(0)}, bare Express with one Queue.add`,
      target: "at least 0.8×",
      met: ours >= 0.8 * theirs,
    },
  ];
}
