import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import autocannon from "autocannon";
import { RunwaitClient } from "#cli/client/index";
import { stopProcess } from "#cli/serve/child";
import { startRedis } from "#rig/redis";
import { AUTHORIZATION, type Stage, TOKEN } from "#rig/stage";
import type { Variables } from "#shared/config/environment";

export const DEPLOY = {
  repository: "acme/app",
  workflow: "deploy.yml",
  ref: "main",
  inputs: { replicas: 3 },
};

export const workflowOf = (seconds: number) => `name: Deploy
run-name: Deploy \${{ inputs.runwait_id }}
on: { workflow_dispatch: { inputs: { runwait_id: {}, replicas: {} } } }
jobs: { deploy: { steps: [{ run: sleep ${seconds} }] } }
`;

const besideThis = (file: string) => fileURLToPath(new URL(file, import.meta.url));

/** Node's flags for every measured process, Runwait's and the baselines' alike. */
export const execArgv = ["--expose-gc", "--import", besideThis("probe.js")];

/** A Redis with `appendfsync always`, a sandbox and one API, at the default settings but for those given. */
export async function setUp(stage: Stage, variables: Variables = {}, runSeconds = 0) {
  const redis = stage.own(await startRedis());
  const installation = await stage.install(redis.url, variables, { execArgv, discardLogs: true });
  installation.github.putWorkflow(DEPLOY.repository, DEPLOY.workflow, workflowOf(runSeconds));
  const api = await installation.fleet.add("api");
  const client = new RunwaitClient({ url: api.url, token: TOKEN });
  const redisInfo = async (field: string) =>
    Number(new RegExp(`^${field}:(.*)`, "m").exec(await redis.client.info())?.[1]);
  return { ...installation, redis, api, client, redisInfo };
}

export type Installation = Awaited<ReturnType<typeof setUp>>;

export const NO_WRITE_LIMIT = { RUNWAIT_GITHUB_WRITES_PER_MINUTE: "1000000" };

export const stepsOf = (count: number, step: object = DEPLOY) =>
  Array.from({ length: count }, (_, position) => ({ name: `s${position}`, ...step }));

export async function startBaseline(stage: Stage, role: "api" | "worker", env: Variables) {
  const child = fork(besideThis(`baselines/${role}.js`), { env, execArgv });
  stage.own({ stop: () => stopProcess(child, "SIGKILL") });
  const [url] = (await once(child, "message")) as [string];
  return { child, url };
}

/** Memory is read after a garbage collection. */
export async function probe(child: ChildProcess, question: "memory" | "cpu") {
  child.send(question);
  const [reading] = (await once(child, "message")) as [NodeJS.MemoryUsage & { cpuMs: number }];
  return reading;
}

/** Requests a second over 64 connections. Any reply but a success stops the benchmark. */
export async function load(options: autocannon.Options): Promise<number> {
  const startedAt = performance.now();
  const result = await autocannon({ connections: 64, sampleInt: 10, headers: AUTHORIZATION, ...options });
  if (result.non2xx + result.errors > 0) throw new Error(`${result.non2xx + result.errors} requests failed.`);
  return (result["2xx"] / (performance.now() - startedAt)) * 1000;
}

export function postTasks(url: string, amount: number): Promise<number> {
  const headers = { ...AUTHORIZATION, "content-type": "application/json" };
  return load({ url: `${url}/api/v1/tasks`, method: "POST", headers, body: JSON.stringify(DEPLOY), amount });
}
