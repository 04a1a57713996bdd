import { spawn } from "node:child_process";
import { once } from "node:events";
import { homedir } from "node:os";
import { resolve } from "node:path";
import { stopProcess } from "#cli/serve/child";
import { Fleet } from "#rig/fleet";
import { until } from "#rig/until";
import { ADMIN_TOKEN } from "./caller.ts";
import { stoppedAfterTest } from "./clean-up.ts";

export const MAIN = resolve("dist/cli/main.js");

/** Starts a program with none of this machine's credentials in its environment. */
export function launch(command, args, { env = {}, ...options } = {}) {
  const { PATH, XDG_CACHE_HOME } = process.env;
  const child = spawn(command, args, { ...options, env: { PATH, HOME: homedir(), XDG_CACHE_HOME, ...env } });
  stoppedAfterTest({ stop: () => stopProcess(child) });
  const output = { stdout: "", stderr: "" };
  for (const name of Object.keys(output))
    child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  child.stdin.on("error", () => undefined).end();
  return {
    child,
    output,
    ended: once(child, "close").then(([code]) => ({ code, ...output })),
    prints: (pattern) =>
      until(`output that matches ${pattern}`, () => pattern.exec(output.stdout + output.stderr)),
  };
}

export const runwait = (args, options) => launch(process.execPath, [MAIN, ...args], options);

export const clientOf = ({ url }, token = ADMIN_TOKEN) => ({ RUNWAIT_URL: url, RUNWAIT_TOKEN: token });

/** For APIs and workers as processes that can be killed, with the settings of a service or its surroundings. */
export function fleetOf({ variables }, options) {
  const fleet = new Fleet(variables, options);
  stoppedAfterTest({ stop: () => expect(fleet.loggedErrors).toEqual([]) });
  return stoppedAfterTest(fleet);
}
