import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import { median, type Result } from "./result.ts";
import { DEPLOY, NO_WRITE_LIMIT, setUp } from "./setup.ts";

const [SCHEDULES, SLOTS, EVERY_SECONDS] = [20, 5, 5];
const TARGET_MS = 2000;

/** Schedules that all name the same times, kept by two workers. */
export async function schedules(stage: Stage): Promise<Result[]> {
  const schedule = { cron: `*/${EVERY_SECONDS} * * * * *`, overlap: "allow", request: DEPLOY };
  const names = Array.from({ length: SCHEDULES }, (_, position) => `s${position}`);
  const policy = { schedules: Object.fromEntries(names.map((name) => [name, schedule])) };
  const { client, fleet } = await setUp(stage, { RUNWAIT_CONFIG: stage.file(policy), ...NO_WRITE_LIMIT });
  await Promise.all([fleet.add("worker"), fleet.add("worker")]);

  await sleep((SLOTS + 1) * EVERY_SECONDS * 1000);
  const limit = SCHEDULES * SLOTS;
  const tasks = await until("a task for each slot", async () => {
    const { tasks } = await client.list({ view: "summary", limit });
    return tasks.length === limit && tasks;
  });
  const delays = tasks.map(
    ({ requested_at, requester }) => Date.parse(requested_at) - Date.parse(requester.scheduled_for ?? ""),
  );
  const longest = Math.max(...delays);
  return [
    {
      measure: "From a slot to its task, at the longest",
      runwait: `${longest} ms, with a median of ${median(delays)} ms`,
      baseline: "",
      target: `within ${TARGET_MS / 1000} s`,
      met: longest <= TARGET_MS,
    },
  ];
}
