import { Environment } from "#shared/config/environment";
import { RunwaitClient } from "../client/index.ts";
import { UsageError } from "../exit.ts";
import { inert } from "../output/text.ts";

export interface ConnectFlags {
  retryFor: number;
  json?: boolean;
  format?: "text" | "markdown";
  allowOvertaken?: boolean;
}

export function connect(
  { retryFor }: ConnectFlags,
  note: (line: string) => void = console.error,
  onReplay?: () => void,
): RunwaitClient {
  const env = new Environment(process.env);
  const token = env.token("RUNWAIT_TOKEN");
  if (token === null)
    throw new UsageError("Set RUNWAIT_TOKEN to a caller's token, or RUNWAIT_TOKEN_FILE to a file with one.");
  const url = env.url("RUNWAIT_URL");
  return new RunwaitClient({
    // No proxy can reach this machine's own service.
    ...(url === null ? { url: "http://127.0.0.1:8080", fetch } : { url }),
    token,
    retryForSeconds: retryFor,
    askingRunId: process.env.GITHUB_RUN_ID,
    onReplay,
    onRetry(reason) {
      note(`The service did not answer (${inert(reason)}). Trying again.`);
    },
  });
}
