// Makes a fresh clone, or one that has just been pulled, ready to run. It needs nothing but Node and npm.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";

process.chdir(`${import.meta.dirname}/..`);

const STAMP = "node_modules/.runwait-installed";
const lock = createHash("sha256").update(readFileSync("package-lock.json")).digest("hex");

if (!existsSync(STAMP) || readFileSync(STAMP, "utf8") !== lock) {
  console.error("Installing dependencies …");
  // No dependency needs its install script, and the build comes next.
  run("npm", ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]);
  writeFileSync(STAMP, lock);
}
if (!existsSync("dist")) console.error("Building …");
run(process.execPath, ["node_modules/typescript/bin/tsc", "-b"]);
run(process.execPath, ["scripts/bundle-client.mjs"]);
run(process.execPath, ["scripts/bundle-console.mjs"]);

/**
 * @param {string} command
 * @param {string[]} args
 */
function run(command, args) {
  const { status, error } = spawnSync(command, args, { stdio: "inherit" });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}
