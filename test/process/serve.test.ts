import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { callerAt } from "../support/caller.ts";
import { scratchFile, scratchFolder, stoppedAfterTest } from "../support/clean-up.ts";
import { launch, runwait } from "../support/processes.ts";
import { surroundings } from "../support/surroundings.ts";
import { deploy } from "../support/workflows.ts";

async function serve(args, cwd, env = {}) {
  const serving = runwait(args, { cwd, env: { PORT: "0", ...env } });
  const [, url] = await serving.prints(/serving at (\S+)\n/);
  const token = readFileSync(join(cwd, ".runwait/admin-token"), "utf8").trim();
  const pidsOf = (role) =>
    [...new Set(serving.output.stdout.match(new RegExp(`(?<="role":"${role}","pid":)\\d+`, "g")))].map(
      Number,
    );
  return { ...serving, token, pidsOf, api: callerAt(url, token) };
}

test("with no credential, start says that it uses the sandbox, runs a task, and prints a curl that works", async () => {
  const cwd = join(
    scratchFolder(),
    "a folder with spaces and a long, long, long, long, long, long, long name",
  );
  mkdirSync(cwd);
  const { output, prints, child, ended, token } = await serve(["start"], cwd);
  const [commands] = await prints(/ {2}AUTH=.*\n.*\n.*\n(?=[^]*Ctrl-C)/);
  expect(output.stdout).toMatch(/uses the SANDBOX[^]*Task \S+ succeeded/);
  expect(JSON.parse((await launch("sh", ["-c", commands], { cwd }).ended).stdout).status).toBe("success");
  child.kill("SIGINT");
  expect(await ended).toMatchObject({ code: 0, stdout: expect.not.stringContaining(token) });
});

test.each([
  [
    ["start"],
    { RUNWAIT_REDIS_URL: "redis://127.0.0.1:1" },
    /RUNWAIT_REDIS_URL is set, but there is no GitHub credential/,
  ],
  [["serve"], {}, /No GitHub credential/],
  [["worker"], { RUNWAIT_REDIS_URL: "redis://127.0.0.1:1" }, /No GitHub credential/],
  [["api"], { RUNWAIT_REDIS_URL: "redis://127.0.0.1:1" }, /Nobody could authenticate/],
  [["serve", "--sandbox"], { PATH: "", XDG_CACHE_HOME: "empty" }, /^runwait: Install Redis [^\n]*\n$/],
])("%j refuses to start with %j", async (args, env, message) => {
  expect(await runwait(args, { cwd: scratchFolder(), env }).ended).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});

test("with a credential, start serves for real, on a private Redis that keeps tasks through a SIGKILL", async () => {
  const { sandbox, github, run } = await surroundings({ behaviour: { playsRuns: false } });
  const [cwd, env] = [scratchFolder(), { ...sandbox.variables, RUNWAIT_POLL_INTERVAL: "0.1" }];
  const first = await serve(["start"], cwd, env);
  const id = await first.api.submit(deploy);
  await first.api.taskWhen(id, (task) => task.github_run_id);

  const socket = join(cwd, ".runwait/redis/redis.sock");
  const redis = new Redis(socket, { retryStrategy: () => null });
  stoppedAfterTest({ stop: () => redis.disconnect() });
  const setting = async (name) => Object.values(await redis.config("GET", name)).at(-1);
  expect(await Promise.all(["port", "appendonly", "appendfsync"].map(setting))).toEqual([
    "0",
    "yes",
    "always",
  ]);
  expect([socket, join(cwd, ".runwait/admin-token")].map((path) => statSync(path).mode & 0o077)).toEqual([
    0, 0,
  ]);
  expect((await runwait(["start"], { cwd, env }).ended).stderr).toMatch(/Another Runwait is using/);

  first.child.kill("SIGKILL");
  await first.ended;
  await until("Redis to stop too", () => redis.status === "end");
  github.finish(await run());
  expect((await (await serve(["serve"], cwd, env)).api.ended(id)).status).toBe("success");
  expect(github.runs).toHaveLength(1);
});

test("serve --sandbox ignores a real Redis and credential, gives each role only its secrets, and restarts what dies", async () => {
  const real = await surroundings();
  const { RUNWAIT_REDIS_URL, RUNWAIT_REDIS_PREFIX, GITHUB_API_URL } = real.variables;
  const policy = {
    callers: { ann: { token_sha256: sha256("ann"), allow: ["acme/app"], totp_secret_env: "ANN_TOTP" } },
  };
  const env = {
    ...{ RUNWAIT_REDIS_URL, RUNWAIT_REDIS_PREFIX, RUNWAIT_REDIS_REPLICAS: "1" },
    ...{ GITHUB_API_URL, GITHUB_TOKEN: "a-real-token" },
    ...{ RUNWAIT_CONFIG: scratchFile(JSON.stringify(policy)), ANN_TOTP: "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP" },
  };
  const { api, pidsOf } = await serve(["serve", "--sandbox"], scratchFolder(), env);
  const [apiPid, workerPid] = await until(
    "both roles to log",
    () => pidsOf("api")[0] && pidsOf("worker")[0] && [pidsOf("api")[0], pidsOf("worker")[0]],
  );
  const environmentOf = (pid) =>
    process.platform === "linux"
      ? readFileSync(`/proc/${pid}/environ`)
      : execFileSync("ps", ["eww", String(pid)]);
  const secretsOf = (pid) =>
    ["GITHUB_TOKEN", "ANN_TOTP"].filter((name) => environmentOf(pid).includes(`${name}=`));
  expect([secretsOf(apiPid), secretsOf(workerPid)]).toEqual([["ANN_TOTP"], ["GITHUB_TOKEN"]]);

  process.kill(apiPid, "SIGKILL");
  await until("a new API", () => pidsOf("api")[1]);
  expect((await api.runToEnd(deploy)).status).toBe("success");
  expect([await real.keys(), real.github.traffic.calls]).toEqual([[], []]);
});
