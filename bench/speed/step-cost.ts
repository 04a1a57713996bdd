import type { Stage } from "#rig/stage";
import { type Result, takeTurns } from "./result.ts";
import { NO_WRITE_LIMIT, probe, setUp, stepsOf } from "./setup.ts";

const ROUNDS = 3;
const STEPS_A_ROUND = 300;

const SHAPES = {
  "all at once": (count: number) => stepsOf(count),
  "one after another": (count: number) =>
    stepsOf(count).map((step, position) => ({ ...step, needs: position === 0 ? [] : [`s${position - 1}`] })),
};

/** CPU time of the API and the worker together, from the POST to the verdict, with webhooks. */
export async function stepCost(stage: Stage): Promise<Result[]> {
  const { api, client, fleet, github, sendWebhooksTo } = await setUp(stage, NO_WRITE_LIMIT);
  Object.assign(github.behaviour, { queueMs: 0, callsPerHour: 1e9 });
  sendWebhooksTo([api.url]);
  const worker = await fleet.add("worker");
  const cpuMs = async () => (await probe(api.child, "cpu")).cpuMs + (await probe(worker.child, "cpu")).cpuMs;

  async function msPerStep(steps: { name: string }[]): Promise<number> {
    const before = await cpuMs();
    for (let done = 0; done < STEPS_A_ROUND; done += steps.length) {
      const { id } = await client.submit({ steps });
      if ((await client.wait(id, { timeoutSeconds: 100 })).status !== "success")
        throw new Error("A task did not succeed.");
    }
    return ((await cpuMs()) - before) / STEPS_A_ROUND;
  }

  const results = [];
  for (const [shape, steps] of Object.entries(SHAPES)) {
    const [large = 0, small = 0] = await takeTurns(
      ROUNDS,
      [100, 10].map((count) => () => msPerStep(steps(count))),
    );
    results.push({
      measure: `CPU for each step, in tasks of 100 steps that run ${shape}`,
      runwait: `${large.toFixed(1)} ms (${(large / small).toFixed(2)}×)`,
      baseline: `${small.toFixed(1)} ms, 10 steps`,
      target: "at most 1.3×",
      met: large <= 1.3 * small,
    });
  }
  return results;
}
