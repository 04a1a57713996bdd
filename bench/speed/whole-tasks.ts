import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import { type Result, takeTurns } from "./result.ts";
import { postTasks, probe, setUp, startBaseline } from "./setup.ts";

const ROUNDS = 3;
const TASKS_A_ROUND = 2000;
const LIMIT_MS = 300_000;

/** From the first POST to the last verdict. Runs take no time, and each sends its three webhooks. */
export async function wholeTasks(stage: Stage): Promise<Result[]> {
  const { api, fleet, github, redis, settings, sendWebhooksTo, redisInfo } = await setUp(stage, {
    RUNWAIT_GITHUB_WRITES_PER_MINUTE: "1000000",
  });
  Object.assign(github.behaviour, { queueMs: 0, callsPerHour: 1e9 });
  const worker = await fleet.add("worker");
  const bare = await startBaseline(stage, "api", settings);
  await startBaseline(stage, "worker", settings);

  const rate = (url: string, webhooks: boolean, finished: () => Promise<number>) => async () => {
    if (webhooks) sendWebhooksTo([url]);
    else github.webhooks.hook = null;
    const [startedAt, target] = [performance.now(), (await finished()) + TASKS_A_ROUND];
    await postTasks(url, TASKS_A_ROUND);
    await until("every task to finish", async () => (await finished()) === target, LIMIT_MS);
    return (TASKS_A_ROUND / (performance.now() - startedAt)) * 1000;
  };
  const ourRate = rate(api.url, true, () => redis.client.zcard("runwait:list:success:*:*"));
  const bareRate = rate(bare.url, false, () => Promise.resolve(github.runs.length));
  const [ours = 0, theirs = 0] = await takeTurns(ROUNDS, [ourRate, bareRate]);

  const spentMs = async () => ({
    API: (await probe(api.child, "cpu")).cpuMs,
    worker: (await probe(worker.child, "cpu")).cpuMs,
    Redis: 1000 * ((await redisInfo("used_cpu_sys")) + (await redisInfo("used_cpu_user"))),
    "sandbox and load": (process.cpuUsage().user + process.cpuUsage().system) / 1000,
  });
  const before = await spentMs();
  await ourRate();
  const shares = Object.entries(await spentMs()).map(
    ([part, ms]) => `${part} ${((ms - before[part as keyof typeof before]) / TASKS_A_ROUND).toFixed(2)}`,
  );
  return [
    {
      measure: "Whole tasks a second",
      runwait: ours.toFixed(0),
      baseline: `${theirs.toFixed(0)}, a bare worker making one call a job`,
      target: "",
      met: null,
    },
    { measure: "CPU ms a whole task", runwait: shares.join(", "), baseline: "", target: "", met: null },
  ];
}
