// Another caller, who deploys from another repository while something heavy goes on.
import { setTimeout as sleep } from "node:timers/promises";
import { RunwaitClient } from "#cli/client/index";
import { newToken } from "#cli/commands/token";
import type { Stage } from "#rig/stage";
import { until } from "#rig/until";
import type { Variables } from "#shared/config/environment";
import { sha256 } from "#shared/text/digest";
import type { Result } from "./result.ts";
import { DEPLOY, type Installation, setUp, workflowOf } from "./setup.ts";

const TOKEN = newToken();
const REPOSITORY = "bystander/app";

interface Options {
  policy?: object;
  variables?: Variables;
  runSeconds?: number;
}

/** An installation with one worker, whose policy admits the bystander. */
export async function setUpShared(stage: Stage, { policy, variables, runSeconds }: Options = {}) {
  const callers = { bystander: { token_sha256: sha256(TOKEN), allow: [REPOSITORY] } };
  const installation = await setUp(
    stage,
    { RUNWAIT_CONFIG: stage.file({ callers, ...policy }), ...variables },
    runSeconds,
  );
  installation.github.putWorkflow(REPOSITORY, DEPLOY.workflow, workflowOf(0));
  await installation.fleet.add("worker");
  return installation;
}

/** The bystander's longest wait from POST to dispatch, in seconds, for as long as `heavy` lasts. */
export async function longestWait(
  { api, github }: Installation,
  heavy: Promise<unknown>,
  apartMs: number,
): Promise<number> {
  const client = new RunwaitClient({ url: api.url, token: TOKEN });
  const over = heavy.then(() => true);
  const { runs } = github.repository(REPOSITORY);
  let longestMs = 0;
  for (;;) {
    const [postedAt, before] = [Date.now(), runs.length];
    await client.submit({ ...DEPLOY, repository: REPOSITORY });
    const run = await until("the bystander's run", () => runs[before], 200_000);
    longestMs = Math.max(longestMs, run.createdAt - postedAt);
    if (await Promise.race([over, sleep(apartMs, false, { ref: false })])) return longestMs / 1000;
  }
}

export const waitResult = (during: string, seconds: number): Result => ({
  measure: `Another caller's longest POST-to-dispatch, ${during}`,
  runwait: `${seconds.toFixed(2)} s`,
  baseline: "",
  target: "under 2 s",
  met: seconds < 2,
});
