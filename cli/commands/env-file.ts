import { existsSync, readFileSync } from "node:fs";
import { parseEnv } from "node:util";
import { StartupError } from "#shared/config/environment";
import { decodeText } from "#shared/text/decode";
import { messageOf } from "#shared/text/message-of";

const read = (path: string) =>
  parseEnv(decodeText(readFileSync(path)).replace(/\r\n?/g, "\n")) as Record<string, string>;

export function useEnvFile({ envFile }: { envFile?: string }): void {
  if (envFile === undefined) {
    hintAtUnread();
    return;
  }
  try {
    for (const [name, value] of Object.entries(read(envFile))) process.env[name] ??= value;
  } catch (error) {
    throw new StartupError(`--env-file ${envFile} cannot be read: ${messageOf(error)}`);
  }
}

/** It is never read unasked: it may be another program's, with a credential that makes a rehearsal real. */
function hintAtUnread(): void {
  // A supervisor has said it already.
  if (process.connected || !existsSync(".env")) return;
  try {
    const unread = Object.keys(read(".env")).filter(
      (name) => /^(RUNWAIT|GITHUB)_\w+$/.test(name) && !(name in process.env),
    );
    if (unread.length > 0)
      console.error(
        `runwait: .env sets ${unread.join(", ")}, and is not read. To read it, add --env-file .env`,
      );
  } catch {
    // Then it holds nothing for us, as when it is a folder.
  }
}
