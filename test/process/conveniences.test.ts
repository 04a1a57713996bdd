import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { SANDBOX_TOKEN } from "#sandbox/github/traffic";
import { shellWith } from "../docs/shell.ts";
import { startAction } from "../support/action.ts";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { scratchFolder } from "../support/clean-up.ts";
import { clientOf, launch, MAIN, runwait } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { surroundings } from "../support/surroundings.ts";

const SLOW =
  "on: workflow_dispatch\njobs: { deploy: { steps: [{ name: Upload, run: echo }, { name: Roll out, run: sleep 600 }] } }";

test("the one-file client is open, small, and needs nothing beside it", async () => {
  const service = await startService();
  const bytes = Buffer.from(await (await fetch(`${service.url}/runwait.mjs`)).arrayBuffer());
  expect(bytes.length).toBeLessThan(600_000);
  const { sh, save } = shellWith(clientOf(service));
  save("runwait.mjs", bytes);
  const { stdout } = await sh(
    "echo '{ repository: acme/app, workflow: plain.yml }' | node runwait.mjs run --file - --timeout 30m; node runwait.mjs --version",
  );
  expect(stdout).toMatch(/succeeded.\n\d+\.\d+\.\d+\n$/);
});

test("a terminal shows a run's jobs and steps with their times; a log and the Action do on request", async () => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "slow.yml", SLOW);
  const id = await service.submit({ repository: "acme/app", workflow: "slow.yml" });
  const env = clientOf(service);
  const command = [process.execPath, MAIN, "wait", id].map((word) => `'${word}'`).join(" ");
  const args =
    process.platform === "linux" ? ["-qec", command, "/dev/null"] : ["-q", "/dev/null", "sh", "-c", command];
  const { github_run_url: watch } = await service.taskWhen(id, ({ github_run_url }) => github_run_url);
  const quiet = runwait(["wait", id], { env });
  const asked = [
    runwait(["wait", id, "--jobs"], { env }),
    startAction({ url: service.url, token: ADMIN_TOKEN, watch, jobs: true, timeout: "5m" }),
  ];
  const terminal = launch("script", args, { env: { ...env, TERM: "xterm" } });

  await terminal.prints(/✓ Upload \(\ds\)\s+● Roll out \([2-9]s\)/);
  for (const log of asked)
    await log.prints(/main: deploy \/ Upload: success \(\ds\)\n.*main: deploy \/ Roll out: running/);
  service.github.finish(service.github.runs[0]);
  const ended = await Promise.all([quiet, ...asked, terminal].map((one) => one.ended));
  expect(
    ended.map(({ code, stdout, stderr }) => [code, (stdout + stderr).split("Upload").length - 1]).slice(0, 3),
  ).toEqual([
    [0, 0],
    [0, 1],
    [0, 1],
  ]);
});

test("--inputs-file reads a pipe, and --json warns of one that it leaves unread", async () => {
  const service = await startService();
  const { sh } = shellWith(clientOf(service));
  const piped = (flags) => sh(`echo '{"note": 1.10}' | runwait run acme/app deploy.yml ${flags}`);
  const [read, unread] = [await piped("--json --inputs-file -"), await piped("--json")];
  expect([read, unread].map(({ stderr }) => stderr.includes("--inputs-file -"))).toEqual([false, true]);
  expect(service.github.runs.map(({ inputs }) => inputs.note)).toEqual(["1.10", undefined]);
  expect((await piped("--inputs-file - -F a=@-")).stderr).toContain("Only one flag");
});

test("--env-file reads a file as Windows saves it, the environment wins, and one that lies unread gets a hint", async () => {
  const { variables } = await surroundings();
  const cwd = scratchFolder();
  const text = `\uFEFF  # A comment\r\n  \r\nKEY="one\r\ntwo"\r\n\texport GITHUB_TOKEN="${SANDBOX_TOKEN}" # ours\r\nRUNWAIT_MAX_SENDS=none\r\n`;
  writeFileSync(join(cwd, ".env"), text);
  const env = { ...variables, GITHUB_TOKEN: "", RUNWAIT_MAX_SENDS: "2" };
  const doctor = (...args) => runwait(["doctor", ...args], { cwd, env }).ended;
  expect(await Promise.all([doctor(), doctor("--env-file", ".env")])).toMatchObject([
    { code: 1, stderr: expect.stringMatching(/\.env sets GITHUB_TOKEN, and is not read.*--env-file/) },
    { code: 0, stderr: "" },
  ]);
  writeFileSync(join(cwd, ".env"), `${text}RUNWAIT_POLL_INTERVAL=5#kept # a comment\n`);
  const uncut = await runwait(["doctor", "--env-file", ".env"], {
    cwd,
    env: { ...env, RUNWAIT_POLL_INTERVAL: "" },
  }).ended;
  expect(uncut.stdout + uncut.stderr).toMatch(/RUNWAIT_POLL_INTERVAL must/);
  writeFileSync(join(cwd, ".env"), `${text}RUNWAIT_DISPATCH_ENABLED false\n`);
  expect(await doctor("--env-file", ".env")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("line 7 is not NAME=value"),
  });
});

test("types that are generated from the OpenAPI document fit real calls", async () => {
  const service = await startService({ workers: 0 });
  const { sh, save } = shellWith({ BIN: resolve("node_modules/.bin") });
  save("openapi.json", (await service.get("/openapi.json")).text);
  save(
    "calls.ts",
    `import type { operations as Api } from "./api.js";
    type Body<Name extends "submitTask" | "reportStatus" | "reconcileSlack"> = NonNullable<Api[Name]["requestBody"]>["content"]["application/json"];
    export const wait: Api["getTask"]["parameters"]["query"] = { timeout: 30, after_version: 2 };
    export const list: Api["listTasks"]["parameters"]["query"] = { limit: 5, status: "pending" };
    export const task: Body<"submitTask"> = { target: "a", inputs: { replicas: 3, image: { from: "steps.a.sha" } } };
    export const report: Body<"reportStatus"> = { outputs: { image: "a" }, actions: [{ action_type: "create" }] };
    export const slack: Body<"reconcileSlack"> = { workspaces: [] };
    export const outputs: Api["getTask"]["responses"][200]["content"]["application/json"]["outputs"] = { image: "a" };
    export const stream: Api["getEvents"]["responses"][200]["content"]["text/event-stream"] = "data: {}";
    // @ts-expect-error The types are not merely any.
    export const wrong: Body<"submitTask"> = { dry_run: 1 };`,
  );
  const compile =
    '"$BIN/openapi-typescript" openapi.json -o api.ts >/dev/null; "$BIN/tsc" --strict --noEmit --lib es2022 calls.ts';
  expect(await sh(compile)).toMatchObject({ code: 0, stdout: "" });
});
