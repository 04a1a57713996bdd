// The runner's side: inputs, outputs and the log. Text from the service passes through here and stays text.
import { randomUUID } from "node:crypto";
import { appendFileSync, readFileSync } from "node:fs";

/** Whatever `main` throws fails the step. */
export async function runStep(/** @type {() => Promise<void>} */ main) {
  try {
    await main();
  } catch (error) {
    command("error", error instanceof Error ? error.message : String(error));
    process.exitCode = 1;
  }
}

/** @param {string} name */
export function input(name) {
  const value = process.env[`INPUT_${name.toUpperCase()}`]?.trim();
  return value === "" ? undefined : value;
}

/** @returns {unknown} The event that started this run. */
export function readEvent() {
  const path = process.env.GITHUB_EVENT_PATH;
  return path ? JSON.parse(readFileSync(path, "utf8")) : {};
}

/** @param {string} name */
export function flag(name) {
  const value = input(name)?.toLowerCase();
  if (value !== undefined && value !== "true" && value !== "false")
    throw new Error(`${name} must be true or false.`);
  return value === undefined ? undefined : value === "true";
}

/**
 * A runner takes a line that starts with `::`, or that holds `##[`, for a command.
 * @param {string} text
 */
export function log(text) {
  for (const line of text.split(/[\r\n\u0085\u2028\u2029]+/)) {
    console.log(`| ${line.replace(/\p{Cc}/gu, " ").replaceAll("##[", "## [")}`);
  }
}

/**
 * @param {"error" | "warning" | "notice" | "add-mask"} name
 * @param {string} text
 */
export function command(name, text) {
  console.log(`::${name}::${text.replaceAll("%", "%25").replaceAll("\r", "%0D").replaceAll("\n", "%0A")}`);
}

/** @param {Record<string, string | number | null>} outputs */
export function setOutputs(outputs) {
  appendTo(
    "GITHUB_OUTPUT",
    Object.entries(outputs)
      .map(([name, value]) => entryFor(name, value))
      .join(""),
  );
}

/**
 * The post step gets the last value that was saved, as `STATE_name`.
 * @param {string} name
 * @param {string} value
 */
export function saveState(name, value) {
  appendTo("GITHUB_STATE", entryFor(name, value));
}

function entryFor(/** @type {string} */ name, /** @type {string | number | null} */ value) {
  const delimiter = randomUUID();
  return `${name}<<${delimiter}\n${value ?? ""}\n${delimiter}\n`;
}

/**
 * @param {"GITHUB_OUTPUT" | "GITHUB_STATE" | "GITHUB_STEP_SUMMARY"} variable
 * @param {string} text
 */
export function appendTo(variable, text) {
  const path = process.env[variable];
  if (path) appendFileSync(path, text);
}
