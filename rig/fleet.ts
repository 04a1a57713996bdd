import type { ChildProcess } from "node:child_process";
import { createInterface } from "node:readline";
import { stopProcess } from "#cli/serve/child";
import { forkRole } from "#cli/serve/role-process";
import type { Variables } from "#shared/config/environment";
import { freePort } from "./ports.ts";

export interface Member {
  role: "api" | "worker";
  child: ChildProcess;
  /** Empty for a worker. */
  url: string;
}

export interface FleetOptions {
  execArgv?: string[];
  /** The processes log at their default level, into nothing. Otherwise only errors are logged, and kept. */
  discardLogs?: boolean;
  /** Asked at each start for another build's command. */
  main?: () => string | undefined;
}

/** Real API and worker processes, as `runwait api` and `runwait worker` start them. */
export class Fleet {
  readonly members: Member[] = [];
  readonly loggedErrors: string[] = [];
  readonly #variables: Variables;
  readonly #options: FleetOptions;

  constructor(variables: Variables, options: FleetOptions = {}) {
    this.#variables = { PORT: "0", RUNWAIT_LOG_LEVEL: options.discardLogs ? "info" : "error", ...variables };
    this.#options = options;
  }

  async add(role: Member["role"]): Promise<Member> {
    const address = role === "api" && this.#variables.PORT === "0" ? { PORT: String(await freePort()) } : {};
    const member = { role, ...(await this.#launch(role, address)) };
    this.members.push(member);
    return member;
  }

  /** An API comes back at the same address. */
  async restart(member: Member, signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    await stopProcess(member.child, signal);
    const address = member.url ? { PORT: new URL(member.url).port } : {};
    Object.assign(member, await this.#launch(member.role, address));
  }

  async stop(): Promise<void> {
    // A profile is written only by a process that exits in good order.
    const signal = this.#options.execArgv?.includes("--cpu-prof") ? "SIGTERM" : "SIGKILL";
    await Promise.all(this.members.splice(0).map(({ child }) => stopProcess(child, signal)));
  }

  async #launch(role: Member["role"], variables: Variables) {
    const { execArgv, discardLogs, main } = this.#options;
    const { child, url } = await forkRole(
      role,
      { ...this.#variables, ...variables },
      { stdio: ["ignore", discardLogs ? "ignore" : "pipe", "inherit", "ipc"], execArgv, main: main?.() },
    );
    if (child.stdout) createInterface(child.stdout).on("line", (line) => this.loggedErrors.push(line));
    return { child, url: url ?? "" };
  }
}
