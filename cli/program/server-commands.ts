import type { Command } from "commander";
import { collect, seconds } from "./arguments.ts";
import type { Add } from "./program.ts";

export function serverCommands(program: Command, add: Add): void {
  program.commandsGroup("Server commands:");
  const withSettings: Add = (...args) =>
    add(...args)
      .option("--env-file <path>", "settings as NAME=value lines; the environment wins", collect)
      .hook("preAction", async (command) => {
        (await import("../commands/env-file.ts")).useEnvFiles(command.opts());
      });
  for (const [role, summary] of [
    ["api", "run the HTTP API"],
    ["worker", "run the queue worker"],
  ] as const) {
    withSettings(role, summary, async () => (await import("../commands/roles.ts")).runRole.bind(null, role));
  }
  withSettings(
    "serve",
    "run one API and one worker, with a private Redis if none is set",
    async () => (await import("../commands/serve.ts")).serve,
  ).option("--sandbox", "use a simulated GitHub and Slack");
  withSettings(
    "start",
    "serve if there is a GitHub credential; else give a tour of the sandbox",
    async () => (await import("../commands/serve.ts")).start,
  );
  withSettings(
    "doctor [OWNER/REPO] [WORKFLOW]",
    "check settings, Redis, the credential and a workflow",
    async () => (await import("../commands/doctor.ts")).doctor,
  )
    .option("--run", "really run the workflow, through the running service, and report what GitHub did")
    .option("-r, --ref <ref>", "the branch or tag to check and run")
    .option("-f, --raw-field <key=value>", "an input for --run", collect)
    .option("-F, --field <key=value>", "an input; a value of @path is read from that file", collect)
    .option("--timeout <seconds>", "how long --run waits", seconds, 1800);
  add(
    "token",
    "print a new caller token and its token_sha256",
    async () => (await import("../commands/token.ts")).token,
  ).option("--json", "as JSON");
}
