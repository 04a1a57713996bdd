import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { FAULTS } from "./planted.ts";

export interface Flags {
  tasks: number;
  seed: number;
  failover?: boolean;
  waitForReplica?: boolean;
  replicaLag: number;
  /** The earlier release's command. */
  upgradeFrom?: string;
  plant?: keyof typeof FAULTS;
}

const wholeNumber = (least: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw new InvalidArgumentError(`It must be a whole number, from ${least}.`);
};

function commandIn(folder: string): string {
  const main = resolve(folder, "dist/cli/main.js");
  if (existsSync(main)) return main;
  throw new InvalidArgumentError("It is not a built checkout: it has no dist/cli/main.js.");
}

export function readFlags(): Flags {
  const program = new Command("npm run chaos --")
    .option("--tasks <count>", "tasks and pipelines to submit", wholeNumber(1), 2000)
    .option("--seed <number>", "decides the workload and the faults", wholeNumber(0), 1)
    .option("--failover", "use Sentinel, and kill the primary for good half-way")
    .option(
      "--replica-lag <seconds>",
      "with --failover: cut the replica off this long before",
      wholeNumber(0),
      0,
    )
    .option(
      "--wait-for-replica",
      "with --failover: set RUNWAIT_REDIS_REPLICAS=1, and replace the lost server",
    )
    .option(
      "--upgrade-from <folder>",
      "a built checkout of an earlier release, to run every other process on",
      commandIn,
    )
    .addOption(
      new Option("--plant <fault>", "break one rule, and succeed if the judge sees it")
        .choices(Object.keys(FAULTS))
        .conflicts("upgradeFrom"),
    );
  const flags = program.parse().opts<Flags>();
  if (!flags.failover && (flags.waitForReplica || flags.replicaLag > 0))
    program.error("--replica-lag and --wait-for-replica need --failover.");
  return flags;
}
