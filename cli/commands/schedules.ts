import type { Schedule } from "../client/index.ts";
import { EXIT } from "../exit.ts";
import { inert, printJson, printLines, table } from "../output/text.ts";
import { connect, type ConnectFlags } from "./connect.ts";
import { follow, type FollowFlags } from "./follow.ts";

interface Flags extends FollowFlags {
  reason?: string;
  force?: boolean;
  idempotencyKey?: string;
}

export async function schedules(flags: ConnectFlags): Promise<number> {
  const all = await connect(flags).schedules();
  if (flags.json) printJson({ schedules: all });
  else printLines(all.length === 0 ? ["No schedules."] : linesOf(all));
  return EXIT.success;
}

export async function schedule(act: "run" | "pause" | "resume", name: string, flags: Flags): Promise<number> {
  const options = { idempotencyKey: flags.idempotencyKey, timeoutSeconds: flags.timeout };
  if (act === "run")
    return follow(flags, (client) => client.runSchedule(name, { ...options, force: flags.force }));
  const client = connect(flags);
  const changed = await (act === "pause"
    ? client.pauseSchedule(name, flags.reason)
    : client.resumeSchedule(name));
  if (flags.json) printJson(changed);
  else printLines(linesOf([changed]));
  return EXIT.success;
}

function linesOf(all: Schedule[]): string[] {
  const rows = all.map(({ name, cron, time_zone, paused, next_slots, last_task: last, skipped, missed }) => [
    name,
    `${cron} (${time_zone})`,
    paused ? "paused" : (next_slots[0] ?? ""),
    last ? `${last.id} ${last.status ?? "removed"}` : "-",
    String(skipped),
    String(missed),
  ]);
  const notes = all.flatMap(({ name, paused, last_skipped, last_missed }) => [
    ...(paused ? [`${name} was paused by ${paused.by}: ${paused.reason}`] : []),
    ...(last_skipped ? [`${name} last skipped ${last_skipped.slot}. ${last_skipped.reason}`] : []),
    ...(last_missed ? [`${name} last missed ${last_missed.slot}. ${last_missed.reason}`] : []),
  ]);
  return [...table([["SCHEDULE", "CRON", "NEXT", "LAST TASK", "SKIPPED", "MISSED"], ...rows]), ...notes].map(
    inert,
  );
}
