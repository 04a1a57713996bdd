import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import { longestWait, setUpShared, waitResult } from "./bystander.ts";
import type { Result } from "./result.ts";
import { DEPLOY, type Installation, stepsOf, workflowOf } from "./setup.ts";

const WATCHED_MS = 6000;
// At most six POSTs, which is what the default write limit keeps for one caller while another takes all it can.
const APART_MS = 1100;
const policy = {
  targets: { plan: { repository: "acme/infra", workflow: "plan.yml", dry_run_input: "plan" } },
};

/** Each begins something that once held everyone up, at the default settings. */
const HEAVY: Record<string, (installation: Installation) => Promise<unknown>> = {
  "with three 100-step dry runs that dispatch": async ({ client, github }) => {
    github.putWorkflow("acme/infra", "plan.yml", workflowOf(0).replace("replicas", "plan"));
    await Promise.all(
      [1, 2, 3].map(() => client.submit({ dry_run: true, steps: stepsOf(100, { target: "plan" }) })),
    );
  },
  "with three 100-step deploys": ({ client }) =>
    Promise.all([1, 2, 3].map(() => client.submit({ steps: stepsOf(100) }))),
  "with a 100-step check and 5% of the hour's calls left": ({ client, github }) => {
    github.traffic.spendUntil(250, 3_000_000);
    const steps = stepsOf(100).map((step) => ({ ...step, workflow: `${step.name}.yml` }));
    for (const { workflow } of steps) github.putWorkflow(DEPLOY.repository, workflow, workflowOf(0));
    return client.submit({ dry_run: true, steps });
  },
  "with 60 steps for a repository that hangs": ({ client, github }) => {
    github.traffic.intercept = ({ url }) =>
      url.includes(DEPLOY.repository) ? { connection: "hang" } : undefined;
    return client.submit({ steps: stepsOf(60) });
  },
  "with 15 runs that refuse every cancel": async ({ client, github }) => {
    const { id } = await client.submit({ steps: stepsOf(15) });
    await until("15 runs", async () =>
      (await client.get(id)).steps.every(({ attempts }) => attempts[0]?.run_id),
    );
    for (const run of github.runs) run.cancels = "refused";
    await client.cancel(id);
    // Long enough for cancels that did not back off to use the write limit up.
    await sleep(45_000);
  },
};

export async function fairShares(stage: Stage): Promise<Result[]> {
  const results: Result[] = [];
  for (const [during, begin] of Object.entries(HEAVY)) {
    const installation = await setUpShared(stage, { policy, runSeconds: 3600 });
    await begin(installation);
    results.push(waitResult(during, await longestWait(installation, sleep(WATCHED_MS), APART_MS)));
    await installation.fleet.stop();
  }
  return results;
}
