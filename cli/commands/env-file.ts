import { readFileSync } from "node:fs";
// Node 20's own parseEnv loses the setting that follows an indented comment.
import { parse } from "dotenv";
import { StartupError } from "#shared/config/environment";
import { decodeText } from "#shared/text/decode";
import { messageOf } from "#shared/text/message-of";

// As in a shell or Compose, a # begins a comment only after a space. dotenv would cut a secret there.
const HASH_WITHIN_VALUE =
  /^([ \t]*(?:export[ \t]+)?[\w.-]+[ \t]*=[ \t]*)([^\s"'`#]+#[^\s`]*)(?=[ \t]+#|[ \t]*$)/gm;

const isUnset = (name: string) => (process.env[name]?.trim() ?? "") === "";

/** A later file wins over an earlier one, and the environment over both. */
export function useEnvFiles({ envFile = [] }: { envFile?: string[] }): void {
  if (envFile.length === 0) hintAtUnread();
  for (const path of envFile.toReversed()) {
    try {
      for (const [name, value] of Object.entries(read(path))) if (isUnset(name)) process.env[name] = value;
    } catch (error) {
      throw new StartupError(`--env-file ${path} cannot be read: ${messageOf(error)}`);
    }
  }
}

function read(path: string): Record<string, string> {
  const text = decodeText(readFileSync(path)).replace(/\r\n?/g, "\n");
  const settings = parse(text.replace(HASH_WITHIN_VALUE, "$1`$2`"));
  const values = Object.values(settings).join("\n");
  const isStray = (line: string) =>
    !/^\s*(#|$|(export\s+)?[\w.-]+(\s*=|:\s))/.test(line) &&
    !values.includes(line.replace(/["'`]\s*(#.*)?$/, ""));
  const stray = text.split("\n").findIndex(isStray);
  if (stray >= 0)
    throw new Error(`line ${stray + 1} is not NAME=value. A value of several lines needs quotes around it.`);
  return settings;
}

/** It is never read unasked: it may be another program's, with a credential that makes a rehearsal real. */
function hintAtUnread(): void {
  // A supervisor has said it already.
  if (process.connected) return;
  try {
    const unread = Object.keys(parse(decodeText(readFileSync(".env")))).filter(
      (name) => /^(RUNWAIT|GITHUB)_/.test(name) && isUnset(name),
    );
    const how =
      process.env.npm_lifecycle_event === "start"
        ? "run npm start -- --env-file .env"
        : "add --env-file .env";
    if (unread.length > 0)
      console.error(`runwait: .env sets ${unread.join(", ")}, and is not read. To read it, ${how}`);
  } catch {
    // Then there is none, or it is a folder.
  }
}
