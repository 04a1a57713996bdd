import { strToU8, zipSync } from "fflate";
import { freePort } from "#rig/ports";
import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import { LIMITS } from "#shared/task/state/limits";
import { longestWait, setUpShared, waitResult } from "./bystander.ts";
import type { Result } from "./result.ts";
import { DEPLOY, type Installation, NO_WRITE_LIMIT, stepsOf } from "./setup.ts";

const WITH_RESULT = { ...DEPLOY, result_artifact: "result" };
const megabytes = (bytes: number) => `${(bytes / 1e6).toFixed(bytes < 1e7 ? 2 : 0)} MB`;

/** Bytes are all that Redis receives, from the POST to the verdict. The bystander has a second, equal task to itself. */
export async function largeTasks(stage: Stage): Promise<Result[]> {
  const notifications = { down: { url: `http://127.0.0.1:${await freePort()}/`, format: "slack" } };
  const installation = await setUpShared(stage, { policy: { notifications }, variables: NO_WRITE_LIMIT });
  installation.sendWebhooksTo([installation.api.url]);
  const bytesDuring = async (act: () => Promise<unknown>) => {
    const before = await installation.redisInfo("total_net_input_bytes");
    await act();
    return (await installation.redisInfo("total_net_input_bytes")) - before;
  };
  const pipeline = (steps: number) => succeed(installation, { steps: stepsOf(steps) });
  const waitDuring = async (during: string, heavy: Promise<unknown>) =>
    waitResult(during, await longestWait(installation, heavy, 200));

  await pipeline(1);
  const [ten, hundred] = [await bytesDuring(() => pipeline(10)), await bytesDuring(() => pipeline(100))];
  const stored = await bytesDuring(() => withLargeResults(installation));
  const failing = await failingTask(installation);
  const [early, late] = [
    await bytesDuring(() => failing.rounds(49)),
    await bytesDuring(() => failing.rounds(49)),
  ];

  return [
    {
      measure: "Bytes written to Redis, 100 steps",
      runwait: `${megabytes(hundred)} (${(hundred / ten).toFixed(1)}×)`,
      baseline: `${megabytes(ten)}, 10 steps`,
      target: "at most 15×",
      met: hundred <= 15 * ten,
    },
    {
      measure: "100 steps with 256 KiB results, every output kept",
      runwait: megabytes(stored),
      baseline: "",
      target: "under 100 MB",
      met: stored < 1e8,
    },
    {
      measure: "Rounds 51 to 99, with the receiver down",
      runwait: `${megabytes(late)} (${(late / early).toFixed(2)}×)`,
      baseline: `${megabytes(early)}, rounds 2 to 50`,
      target: "within 1.2×",
      met: late <= 1.2 * early,
    },
    await waitDuring("with 100 steps", pipeline(100)),
    await waitDuring("with 100 steps of 256 KiB results", withLargeResults(installation)),
    await waitDuring("with 100 rounds", (await failingTask(installation)).rounds(99)),
  ];
}

async function succeed({ client }: Installation, request: object) {
  const task = await client.run(request, { timeoutSeconds: 100 });
  if (task.status !== "success")
    throw new Error(`The task did not succeed: ${task.errors?.[0] ?? task.state}`);
  return task;
}

/** From now on, each run uploads a result of this size, with an output of its own. */
function uploadResults({ github }: Installation, bytes: number, status: string): void {
  github.traffic.intercept = ({ operation, url }) => {
    const run = operation === "list-artifacts" && github.runsById.get(Number(/runs\/(\d+)/.exec(url)?.[1]));
    if (!run || run.artifacts.length > 0) return undefined;
    const json = JSON.stringify({ status, outputs: { [`of_${run.id}`]: "x".repeat(bytes - 100) } });
    run.artifacts.push({
      id: github.nextId(),
      name: "result",
      bytes: zipSync({ "result.json": strToU8(json) }, { level: 1 }),
    });
    return undefined;
  };
}

async function withLargeResults(installation: Installation): Promise<void> {
  uploadResults(installation, LIMITS.resultBytes, "succeeded");
  const { outputs } = await succeed(installation, { steps: stepsOf(100, WITH_RESULT) });
  if (Object.keys(outputs).length !== 100) throw new Error("Outputs were lost.");
}

async function failingTask(installation: Installation) {
  const { client } = installation;
  uploadResults(installation, 20_000, "failed");
  const { id } = await client.run({ ...WITH_RESULT, notify: ["down"] }, { timeoutSeconds: 60 });
  async function rounds(count: number) {
    for (let done = 0; done < count; done += 1) {
      await client.retry(id);
      await until(
        "the round to fail",
        async () => (await client.wait(id, { timeoutSeconds: 5 })).status === "failed",
      );
    }
  }
  return { rounds };
}
