import { setTimeout as sleep } from "node:timers/promises";
import { seededDice } from "#rig/dice";
import { AUTHORIZATION, type Stage } from "#rig/stage";
import { until } from "#rig/until";
import { median, percentile, type Result } from "./result.ts";
import {
  DEPLOY,
  type Installation,
  NO_WRITE_LIMIT,
  setUp,
  startBaseline,
  stepsOf,
  workflowOf,
} from "./setup.ts";

const SAMPLES = 500;
const WARM_UP = 100;
const APART_MS = 50;
const POLL_MS = 500;

const ms = (value: number) => `${value.toFixed(1)} ms`;

export async function wakeUnderLoad(stage: Stage): Promise<Result[]> {
  const of = await delaysOf(stage, runLargeTasks);
  const [p99, bare] = [percentile(of("woken"), 0.99), percentile(of("bare"), 0.99)];
  const measure = "Webhook to the waiter's reply, p99, while 100-step tasks run";
  return [
    {
      measure,
      runwait: `${ms(p99)} (${(p99 / bare).toFixed(1)}×)`,
      baseline: `${ms(bare)}, bare pub/sub`,
      target: "under 50 ms, or at most 2×",
      met: p99 < 50 || p99 <= 2 * bare,
    },
  ];
}

/** One after another. All of a task's steps are dispatched at once, and their runs end within two seconds. */
async function runLargeTasks({ client, github }: Installation, stopped: AbortSignal): Promise<void> {
  const repository = "acme/large";
  github.putWorkflow(repository, DEPLOY.workflow, workflowOf(0));
  const { runs } = github.repository(repository);
  for (let ended = 0; !stopped.aborted;) {
    const { id } = await client.submit({ steps: stepsOf(100, { ...DEPLOY, repository }) });
    for (const last = ended + 100; ended < last; ended += 1) {
      github.finish(await until("a run", () => runs[ended]));
      const delivery = github.webhooks.deliveries.at(-1);
      await Promise.all([delivery && github.webhooks.deliver(delivery), sleep(20)]);
    }
    if ((await client.wait(id, { timeoutSeconds: 60 })).status !== "success")
      throw new Error("A large task did not succeed.");
  }
}

/** From the moment that a signed `completed` webhook is sent until each kind of caller has the verdict in hand. */
async function delaysOf(stage: Stage, meanwhile?: typeof runLargeTasks) {
  const installation = await setUp(stage, { RUNWAIT_POLL_INTERVAL: "3600", ...NO_WRITE_LIMIT });
  const { api, client, fleet, github, settings, sendWebhooksTo } = installation;
  Object.assign(github.behaviour, { playsRuns: false, sendsWebhooks: false });
  sendWebhooksTo([api.url]);
  await fleet.add("worker");
  const bare = await startBaseline(stage, "api", settings);
  const dice = seededDice(1);

  const tasks = [];
  for (let count = 0; count < WARM_UP + SAMPLES; count += 1) tasks.push(await client.submit(DEPLOY));
  const runIds = new Map<string, string>();
  for (const { id } of tasks)
    runIds.set(id, await until("a run", async () => (await client.get(id)).github_run_id));

  async function statusAt(url: string, id: string, seconds: number) {
    const reply = await fetch(`${url}/api/v1/tasks/${id}?timeout=${seconds}`, { headers: AUTHORIZATION });
    return ((await reply.json()) as { status?: string }).status;
  }
  async function poll(id: string) {
    while ((await statusAt(api.url, id, 0)) === "pending") await sleep(POLL_MS);
  }
  const timed = (answer: Promise<unknown>) => answer.then(() => performance.now());

  async function sample(id: string, position: number) {
    await sleep(position * APART_MS);
    const [woken, polled, bareWoken] = [
      timed(statusAt(api.url, id, 60)),
      timed(poll(id)),
      timed(statusAt(bare.url, id, 60)),
    ];
    // A run ends at any moment of the poller's cycle.
    await sleep(POLL_MS * (1 + dice(position)));
    const run = github.runsById.get(Number(runIds.get(id)));
    if (run) github.finish(run);
    const delivery = github.webhooks.deliveries.at(-1);
    const sentAt = performance.now();
    if (!delivery || (await github.webhooks.deliver(delivery))?.text.includes('"changed":true') !== true) {
      throw new Error("The webhook did not end its task.");
    }
    const delays = { woken: (await woken) - sentAt, polled: (await polled) - sentAt };
    const publishedAt = performance.now();
    await (await fetch(`${bare.url}/end/${id}`, { method: "POST" })).text();
    return { ...delays, bare: (await bareWoken) - publishedAt };
  }

  const stopper = new AbortController();
  const load = meanwhile?.(installation, stopper.signal);
  const samples = (await Promise.all(tasks.map(({ id }, position) => sample(id, position)))).slice(WARM_UP);
  stopper.abort();
  await load;
  return (kind: keyof (typeof samples)[number]) => samples.map((delays) => delays[kind]);
}

export async function wake(stage: Stage): Promise<Result[]> {
  const of = await delaysOf(stage);
  const [ours, polling, p99] = [median(of("woken")), median(of("polled")), percentile(of("woken"), 0.99)];
  return [
    {
      measure: "Webhook to the waiter's reply, median",
      runwait: `${ms(ours)} (${(polling / ours).toFixed(0)}× sooner)`,
      baseline: `${ms(polling)}, polling every 500 ms`,
      target: "20× sooner",
      met: polling >= 20 * ours,
    },
    {
      measure: "Webhook to the waiter's reply, p99",
      runwait: ms(p99),
      baseline: `${ms(percentile(of("bare"), 0.99))} (median ${ms(median(of("bare")))}), bare pub/sub`,
      target: "under 25 ms",
      met: p99 < 25,
    },
  ];
}
