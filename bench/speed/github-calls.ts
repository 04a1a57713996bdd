import { setTimeout as sleep } from "node:timers/promises";
import { Octokit } from "@octokit/core";
import type { Stage } from "#rig/stage";
import type { Result } from "./result.ts";
import { DEPLOY, type Installation, setUp } from "./setup.ts";

const RUNS = 100;
const RUN_SECONDS = 60;
// Runs that all changed at the same instant would flatter a listing, which costs a call only when it has changed.
const ARRIVING_OVER_MS = 30_000;
const SCRIPT_POLL_MS = 15_000;

/** At the default settings and in real time. Every reply but a 304 counts, as on GitHub. */
export async function githubCalls(stage: Stage): Promise<Result[]> {
  async function callsARun(webhooks: boolean, runOne: (installation: Installation) => Promise<unknown>) {
    const installation = await setUp(stage, {}, RUN_SECONDS);
    const { api, fleet, github } = installation;
    Object.assign(github.behaviour, { listingLagMs: 10_000, queueMs: 3000 });
    if (webhooks) installation.sendWebhooksTo([api.url]);
    await fleet.add("worker");
    const verdicts = await Promise.all(
      Array.from({ length: RUNS }, (_, position) =>
        sleep((position / RUNS) * ARRIVING_OVER_MS).then(() => runOne(installation)),
      ),
    );
    if (verdicts.some((verdict) => verdict !== "success")) throw new Error("A run did not succeed.");
    return github.traffic.counted.length / RUNS;
  }

  const throughRunwait = async ({ client }: Installation) =>
    (await client.run(DEPLOY, { timeoutSeconds: 300 })).status;
  const [hooked, polled, scripted] = await Promise.all([
    callsARun(true, throughRunwait),
    callsARun(false, throughRunwait),
    callsARun(false, pollingScript),
  ]);
  const result = (how: string, calls: number, most: number): Result => ({
    measure: `Counted GitHub calls a run, ${how}`,
    runwait: calls.toFixed(2),
    baseline: `${scripted.toFixed(2)}, a script polling every 15 s`,
    target: `at most ${most}`,
    met: calls <= most,
  });
  return [result("with webhooks", hooked, 1.2), result("without", polled, 1.5)];
}

async function pollingScript({ settings }: Installation): Promise<string | null> {
  const { GITHUB_API_URL: baseUrl, GITHUB_TOKEN: auth } = settings;
  const { request } = new Octokit({ baseUrl, auth });
  const actions = `/repos/${DEPLOY.repository}/actions`;
  const sent = await request(`POST ${actions}/workflows/${DEPLOY.workflow}/dispatches`, {
    ref: DEPLOY.ref,
    return_run_details: true,
  });
  const { workflow_run_id: id } = sent.data as { workflow_run_id: number };
  let conclusion = null;
  for (let polls = 0; conclusion === null && polls < 20; polls += 1) {
    await sleep(SCRIPT_POLL_MS);
    ({ conclusion } = (await request(`GET ${actions}/runs/${id}`)).data as { conclusion: string | null });
  }
  return conclusion;
}
