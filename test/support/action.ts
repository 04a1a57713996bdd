import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { startReceiver } from "#rig/receiver";
import { scratchFile, scratchFolder, stoppedAfterTest } from "./clean-up.ts";
import { launch } from "./processes.ts";

const manifestOf = (action) => parse(readFileSync(join("action", action, "action.yml"), "utf8"));
export const MANIFEST = manifestOf("");

/** The runner's token service, and the variables that lead a job to it. */
export async function identityService({ sandbox }, claims, lifetimeSeconds = 300) {
  const tokens = [];
  const { url } = stoppedAfterTest(
    await startReceiver(async ({ path, headers }) => {
      if (!/^bearer request-token$/i.test(headers.authorization)) return { status: 401 };
      const audience = new URL(path, url).searchParams.get("audience");
      const value = await sandbox.oidc.mint(
        audience,
        { ...claims, jti: String(tokens.length) },
        lifetimeSeconds,
      );
      tokens.push(value);
      return { status: 200, body: JSON.stringify({ value }) };
    }),
  );
  return {
    tokens,
    env: {
      ACTIONS_ID_TOKEN_REQUEST_URL: `${url}/token?api-version=2.0`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: "request-token",
    },
  };
}

/** As a runner does it: from a bare copy with nothing installed, with inputs and result files in the environment. */
export function startAction(given, env = {}, which = "", stage = "main") {
  const manifest = manifestOf(which);
  const folder = scratchFolder();
  cpSync("action", folder, { recursive: true });
  expect(Object.keys(manifest.inputs)).toEqual(expect.arrayContaining(Object.keys(given)));
  const inputs = Object.entries(manifest.inputs).map(([name, input]) => [
    `INPUT_${name.toUpperCase()}`,
    String(given[name] ?? input.default ?? ""),
  ]);
  const files = {
    GITHUB_OUTPUT: scratchFile(""),
    GITHUB_STEP_SUMMARY: scratchFile(""),
    GITHUB_STATE: scratchFile(""),
  };
  const action = launch(process.execPath, [join(folder, which, manifest.runs[stage])], {
    env: { ...Object.fromEntries(inputs), ...files, ...env },
  });
  const entriesIn = (path, prefix = "") =>
    Object.fromEntries(
      [...readFileSync(path, "utf8").matchAll(/^(.+)<<(.+)\n([^]*?)\n\2$/gm)].map(([, name, , value]) => [
        prefix + name,
        value,
      ]),
    );
  const ended = action.ended.then((result) => ({
    ...result,
    outputs: entriesIn(files.GITHUB_OUTPUT),
    summary: readFileSync(files.GITHUB_STEP_SUMMARY, "utf8"),
  }));
  const state = () => entriesIn(files.GITHUB_STATE, "STATE_");
  return {
    ...action,
    ended,
    state,
    post: () => startAction(given, { ...env, ...state() }, which, "post").ended,
  };
}

/** What a runner gives every step of one of the sandbox's runs. */
export async function runnerOf(service, run) {
  const { env } = await identityService(service, service.sandbox.oidc.claimsOf(run));
  return {
    ...env,
    GITHUB_RUN_ID: String(run.id),
    GITHUB_RUN_ATTEMPT: String(run.earlierAttempts.length + 1),
    GITHUB_SHA: run.sha,
    GITHUB_EVENT_PATH: scratchFile(JSON.stringify({ inputs: run.inputs })),
  };
}
