import { randomUUID } from "node:crypto";
import type { Stage } from "#rig/stage";
import { Environment } from "#shared/config/environment";
import { configure, openRuntime, type Runtime } from "#shared/runtime";
import { commit } from "#shared/store/commit";
import { readEvents, readTask } from "#shared/store/read-tasks";
import { revisionOf } from "#shared/store/revision";
import type { Task } from "#shared/task/state/task";
import { sweep } from "#worker/jobs/sweep";
import { type Result, takeTurns } from "./result.ts";
import { DEPLOY, load, postTasks, setUp } from "./setup.ts";

const [FEW, MANY] = [10_000, 100_000];
const PENDING = 200;
// A round lasts about a second, and one can differ from the next by more than the target allows.
const ROUNDS = 15;
const AT_ONCE = 500;

/** Two installations that differ only in how many finished tasks they hold. */
export async function scale(stage: Stage): Promise<Result[]> {
  const [few, many] = [await holding(stage, FEW), await holding(stage, MANY)];
  const results: Result[] = [];
  // POST comes last, since it adds tasks.
  for (const measure of ["sweep", "GET", "list", "POST"] as const) {
    const [before = 0, after = 0] = await takeTurns(ROUNDS, [few.rates[measure], many.rates[measure]]);
    results.push({
      measure: `${measure} a second, with 100,000 tasks stored`,
      runwait: `${after.toFixed(0)} (${(before / after).toFixed(2)}× the time)`,
      baseline: `${before.toFixed(0)}, with 10,000`,
      target: "within 1.2×",
      met: before / after <= 1.2,
    });
  }
  const size = ({ kilobytes }: typeof few) => `${kilobytes.toFixed(1)} KB`;
  const memory = {
    measure: "Redis memory a task",
    runwait: size(many),
    baseline: `${size(few)}, with 10,000`,
  };
  return [...results, { ...memory, target: "at most 8 KB", met: many.kilobytes <= 8 }];
}

async function holding(stage: Stage, count: number) {
  const { api, client, fleet, settings, sendWebhooksTo, redisInfo } = await setUp(stage);
  const runtime = await openRuntime(
    configure("worker", new Environment(settings), { write: () => undefined }),
    30_000,
  );
  stage.own({ stop: () => runtime.close() });

  sendWebhooksTo([api.url]);
  const worker = await fleet.add("worker");
  const model = await readTask(runtime.db, (await client.run(DEPLOY, { timeoutSeconds: 60 })).id);
  worker.child.kill();
  if (!model?.finishedAt) throw new Error("The task to copy did not finish.");
  const empty = await redisInfo("used_memory");
  const ids = await storeCopies(runtime, model, count);
  const kilobytes = ((await redisInfo("used_memory")) - empty) / count / 1000;
  await postTasks(api.url, PENDING);

  let turn = 0;
  // A stride that visits old and new tasks alike.
  const anyTask = (request: object) => ({
    ...request,
    path: `/api/v1/tasks/${ids[(turn += 7919) % count] ?? ""}`,
  });
  const rates = {
    POST: () => postTasks(api.url, 2000),
    GET: () => load({ url: api.url, amount: 5000, requests: [{ setupRequest: anyTask }] }),
    list: () => load({ url: `${api.url}/api/v1/tasks?status=success&repository=acme/app`, amount: 1000 }),
    sweep: async () => {
      const [startedAt, times] = [performance.now(), 20];
      for (let n = 0; n < times; n += 1) await sweep({ ...runtime, stopping: new AbortController().signal });
      return (times / (performance.now() - startedAt)) * 1000;
    },
  };
  return { rates, kilobytes };
}

/** Copies of a task that really ran, each with ids of its own, written by the store's own commit. */
async function storeCopies({ db }: Runtime, model: Task, count: number): Promise<string[]> {
  const [events, json] = [await readEvents(db, model.id), JSON.stringify(model)];
  const written = new Map(Object.entries(await db.redis.hgetall(db.key("values", model.id))));
  const runId = model.steps[0]?.attempts[0]?.run?.id ?? "";
  const ids = Array.from({ length: count }, () => randomUUID());
  const store = (id: string, number: number) => {
    const task = JSON.parse(
      json.replaceAll(model.id, id).replaceAll(runId, String(Number(runId) + number + 1)),
    ) as Task;
    task.requestedAt -= number;
    task.idempotency = task.idempotency.map((used) => ({ ...used, key: id.replaceAll("-", "") }));
    return commit(db, null, revisionOf(task), { at: Date.now(), events, successes: [], written });
  };
  for (let at = 0; at < count; at += AT_ONCE) {
    const verdicts = await Promise.all(
      ids.slice(at, at + AT_ONCE).map((id, offset) => store(id, at + offset)),
    );
    if (verdicts.some((verdict) => verdict.kind !== "committed")) throw new Error("A copy was not stored.");
  }
  return ids;
}
