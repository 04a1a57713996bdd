import { setTimeout as sleep } from "node:timers/promises";
import { RefusedError, type RunJobs, type RunwaitClient, type Task } from "../client/index.ts";
import { EXIT } from "../exit.ts";
import { markdownLines } from "../output/markdown.ts";
import { progressView } from "../output/progress.ts";
import { resultLines } from "../output/result.ts";
import { inert, printJson, printLines } from "../output/text.ts";
import { connect, type ConnectFlags } from "./connect.ts";

export interface FollowFlags extends ConnectFlags {
  wait?: boolean;
  jobs?: boolean;
  timeout?: number;
  cancelOnInterrupt?: boolean;
}

const JOBS_MS = 1000;
const SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** Starts something, or names something already started, and follows it to its end. Returns the exit code. */
export async function follow(
  flags: FollowFlags,
  begin: (client: RunwaitClient) => Promise<{ id: string; warnings?: string[] }>,
): Promise<number> {
  const progress = progressView();
  const request = { isReplay: false };
  const client = connect(flags, progress.note, () => (request.isReplay = true));
  const startedAt = Date.now();
  const interrupted = new AbortController();
  const interrupt = () => {
    // A second signal ends the process at once.
    stopListening();
    interrupted.abort();
  };
  const listen = () => SIGNALS.map((signal) => process.on(signal, interrupt));
  const stopListening = () => SIGNALS.map((signal) => process.off(signal, interrupt));

  // A request in flight is seen through, or there would be a task and no id to cancel it by.
  if (flags.cancelOnInterrupt) listen();
  const begun = await begin(client);
  const { id } = begun;
  if (!flags.cancelOnInterrupt) listen();
  if (request.isReplay) {
    progress.note(
      `This is a replay: the idempotency key was used before, so nothing new was started. ${howToRunAgain(id)}`,
    );
  }
  for (const warning of begun.warnings ?? []) progress.note(`Warning: ${inert(warning)}`);
  if (flags.wait === false && !interrupted.signal.aborted) {
    if (flags.json) printJson(begun);
    else printLines([id]);
    return EXIT.success;
  }

  progress.note(`Task ${id}`);
  const timeoutSeconds =
    flags.timeout === undefined ? undefined : flags.timeout - (Date.now() - startedAt) / 1000;
  const over = new AbortController();
  if (flags.jobs ?? progress.live)
    void showJobsUntil(over.signal, connect({ retryFor: 0 }), id, progress.showJobs);
  try {
    const waiting = client.wait(id, { timeoutSeconds, onChange: progress.show, signal: interrupted.signal });
    const task = await waiting.finally(() => {
      over.abort();
    });
    const exitCode = printOutcome(task, flags);
    // Said again, since the end of a failed job's log is all that most people read.
    if (request.isReplay && task.status === "failed")
      console.error(`That is a replay of the earlier request's failure, not a new one. ${howToRunAgain(id)}`);
    return exitCode;
  } catch (error) {
    if (!interrupted.signal.aborted) throw error;
    if (flags.cancelOnInterrupt) await client.cancel(id);
    progress.note(
      flags.cancelOnInterrupt
        ? `Asked to cancel task ${id}.`
        : `The task goes on. To follow it: runwait wait ${id}`,
    );
    return EXIT.interrupted;
  }
}

const howToRunAgain = (id: string) =>
  `To run it again, use a new key, or after a failure: runwait retry ${id}`;

/** The verdict does not depend on this, so no failure of it is worth a word. An older service has no such route. */
async function showJobsUntil(
  signal: AbortSignal,
  client: RunwaitClient,
  id: string,
  show: (runs: RunJobs[]) => void,
) {
  while (!signal.aborted) {
    const runs = await client
      .jobs(id, { signal })
      .catch((error: unknown) => (error instanceof RefusedError ? "never" : null));
    if (runs === "never") return;
    if (runs && !(signal.aborted as boolean)) show(runs);
    await sleep(JOBS_MS);
  }
}

export function printOutcome(task: Task, { json, format, allowOvertaken }: ConnectFlags): number {
  if (json) printJson(task);
  else printLines(format === "markdown" ? markdownLines(task) : resultLines(task));
  if (allowOvertaken && wasOvertaken(task)) {
    console.error("Notice: a newer deploy took this one's place, which --allow-overtaken accepts.");
    return EXIT.success;
  }
  return { success: EXIT.success, failed: EXIT.failed, pending: EXIT.pending }[task.status];
}

/** Nothing failed except for being overtaken. The steps after such a step are skipped, and have no code. */
function wasOvertaken({ status, steps }: Task): boolean {
  const codes = steps.flatMap(({ error_code }) => error_code ?? []);
  return (
    status === "failed" &&
    codes.length > 0 &&
    codes.every((code) => code === "superseded" || code === "stale_commit")
  );
}
