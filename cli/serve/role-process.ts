import { type ChildProcess, fork, type StdioOptions } from "node:child_process";
import { createRequire } from "node:module";
import { StartupError, type Variables } from "#shared/config/environment";

const MAIN = createRequire(import.meta.url).resolve("#cli/main");

export interface RoleProcess {
  child: ChildProcess;
  /** The API's address. A worker has none. */
  url: string | null;
}

/** Starts `runwait api` or `runwait worker`, and resolves once it is serving. It stops by itself if we die. */
export function forkRole(
  role: "api" | "worker",
  env: Variables,
  {
    stdio = "inherit",
    execArgv = [],
    main = MAIN,
  }: { stdio?: StdioOptions; execArgv?: string[]; main?: string } = {},
): Promise<RoleProcess> {
  // In a group of its own, so that Ctrl-C reaches only the supervisor, which stops things in order.
  const child = fork(main, [role], { env, stdio, execArgv, detached: true });
  return new Promise((resolve, reject) => {
    child.once("message", ({ url }: Pick<RoleProcess, "url">) => {
      resolve({ child, url });
    });
    child.once("error", reject).once("exit", () => {
      reject(new StartupError(`The ${role} could not start.`));
    });
  });
}
