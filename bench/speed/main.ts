import { cpus } from "node:os";
import { Argument, Command } from "commander";
import { printLines } from "#cli/output/text";
import { Stage } from "#rig/stage";
import { fairShares } from "./fair-shares.ts";
import { githubCalls } from "./github-calls.ts";
import { largeTasks } from "./large-tasks.ts";
import { ordinaryDay } from "./ordinary-day.ts";
import { posts } from "./posts.ts";
import { scale } from "./scale.ts";
import { schedules } from "./schedules.ts";
import { execArgv } from "./setup.ts";
import { shortRuns } from "./short-runs.ts";
import { stepCost } from "./step-cost.ts";
import { takeover } from "./takeover.ts";
import { waiters } from "./waiters.ts";
import { wake, wakeUnderLoad } from "./wake.ts";
import { wholeTasks } from "./whole-tasks.ts";

const BENCHMARKS = {
  posts,
  wake,
  "wake-under-load": wakeUnderLoad,
  waiters,
  "whole-tasks": wholeTasks,
  "step-cost": stepCost,
  "short-runs": shortRuns,
  "github-calls": githubCalls,
  "ordinary-day": ordinaryDay,
  "large-tasks": largeTasks,
  "fair-shares": fairShares,
  schedules,
  scale,
  takeover,
};

const program = new Command("npm run bench --")
  .addArgument(
    new Argument("[name...]", "the benchmarks to run; all by default").choices(Object.keys(BENCHMARKS)),
  )
  .option("--profile <folder>", "write a CPU profile of each API and worker there")
  .parse();
const { profile } = program.opts<{ profile?: string }>();
if (profile !== undefined) execArgv.push("--cpu-prof", "--cpu-prof-dir", profile);

const row = (...cells: string[]) => `| ${cells.join(" | ")} |`;
printLines([
  `Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model ?? "unknown"}`,
  "",
  row("Measure", "Runwait", "Baseline", "Target"),
  row("---", "---", "---", "---"),
]);
for (const [name, benchmark] of Object.entries(BENCHMARKS)) {
  if (program.args.length > 0 && !program.args.includes(name)) continue;
  for (const { measure, runwait, baseline, target, met } of await Stage.run(benchmark)) {
    printLines([row(measure, runwait, baseline, met === null ? "" : `${target}: ${met ? "met" : "MISSED"}`)]);
    if (met === false) process.exitCode = 1;
  }
}
