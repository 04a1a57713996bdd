import { Command, CommanderError } from "commander";
import { StartupError } from "#shared/config/environment";
import { description, version } from "#shared/package";
import { RefusedError, UnreachableError } from "../client/index.ts";
import { EXIT, UsageError } from "../exit.ts";
import { inert, printLines } from "../output/text.ts";
import { policyName, taskId } from "./arguments.ts";

/** Takes the arguments and flags that its usage declares, and returns the exit code. */
type Handler = (...args: never[]) => number | Promise<number>;

const HELP = `
Client commands read RUNWAIT_URL (default http://127.0.0.1:8080) and RUNWAIT_TOKEN.
Exit codes: 0 success, 1 the task failed, 2 bad usage or a refused request,
3 still pending at --timeout, 4 the service is unreachable, 130 interrupted.`;

/** Each command's code is loaded only when it runs, so client commands load none of the server. */
export type Add = (usage: string, summary: string, load: () => Promise<Handler>) => Command;

export function createProgram(...groups: ((program: Command, add: Add) => void)[]): Command {
  const program = new Command("runwait")
    .description(description)
    .version(version)
    .addHelpText("after", HELP)
    .exitOverride();

  function add(usage: string, summary: string, load: () => Promise<Handler>) {
    const command = program.command(usage);
    // An unset shell variable would otherwise name another route.
    command.registeredArguments.find((argument) => argument.name() === "ID")?.argParser(taskId);
    command.registeredArguments
      .find((argument) => ["TARGET", "NAME"].includes(argument.name()))
      ?.argParser(policyName);
    return command.description(summary).action(async (...args: unknown[]) => {
      // Commander passes the command itself last.
      process.exitCode = await (await load())(...(args.slice(0, -1) as never[]));
    });
  }
  for (const group of groups) group(program, add);
  return program;
}

export async function runProgram(program: Command): Promise<void> {
  // A reader that leaves early, as `head` does, is no error of ours.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code !== "EPIPE") throw error;
    });
  }

  try {
    await program.parseAsync();
  } catch (error) {
    process.exitCode = exitCodeFor(error);
  }
  // A pipe takes output in its own time, and an idle socket or timer must not keep us waiting after that.
  process.stdout.write("", () => process.stderr.write("", () => process.exit()));
}

function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.success : EXIT.usage;
  const foreseen = [UsageError, StartupError, RefusedError, UnreachableError].some(
    (kind) => error instanceof kind,
  );
  if (!foreseen) throw error;
  const code = error instanceof RefusedError ? ` (${error.problem.code})` : "";
  printLines(
    `${(error as Error).message}${code}`.split("\n").map((line) => `runwait: ${inert(line)}`),
    process.stderr,
  );
  return error instanceof UnreachableError ? EXIT.unreachable : EXIT.usage;
}
