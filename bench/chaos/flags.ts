import { Command, Option } from "commander";
import { FAULTS } from "./planted.ts";

export interface Flags {
  tasks: number;
  seed: number;
  failover?: boolean;
  waitForReplica?: boolean;
  replicaLag: number;
  upgradeFrom?: string;
  plant?: keyof typeof FAULTS;
}

export function readFlags(): Flags {
  const program = new Command("npm run chaos --")
    .option("--tasks <count>", "tasks and pipelines to submit", Number, 2000)
    .option("--seed <number>", "decides the workload and the faults", Number, 1)
    .option("--failover", "use Sentinel, and kill the primary for good half-way")
    .option("--replica-lag <seconds>", "with --failover: cut the replica off this long before", Number, 0)
    .option(
      "--wait-for-replica",
      "with --failover: set RUNWAIT_REDIS_REPLICAS=1, and replace the lost server",
    )
    .option(
      "--upgrade-from <folder>",
      "a built checkout of an earlier release, to run every other process on",
    )
    .addOption(
      new Option("--plant <fault>", "break one rule, and succeed if the judge sees it")
        .choices(Object.keys(FAULTS))
        .conflicts("upgradeFrom"),
    );
  const flags = program.parse().opts<Flags>();
  if (!(flags.tasks >= 1 && flags.seed >= 0 && flags.replicaLag >= 0))
    program.error("Give each flag a number.");
  return flags;
}
