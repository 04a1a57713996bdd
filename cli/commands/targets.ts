import type { RequesterView } from "#shared/schemas/replies";
import type { StepInLine, TargetView } from "#shared/schemas/service-replies";
import { didYouMean } from "#shared/text/similar";
import { EXIT, UsageError } from "../exit.ts";
import { inert, printJson, printLines, table } from "../output/text.ts";
import { connect, type ConnectFlags } from "./connect.ts";

const shortSha = (sha: string | null | undefined) => sha?.slice(0, 12) ?? "-";
const whoIs = ({ name, actor }: RequesterView) => (actor ? `${name} (${actor})` : name);

export async function targets(name: string | undefined, flags: ConnectFlags): Promise<number> {
  const all = await connect(flags).targets();
  if (name !== undefined) return show(named(all, name), flags);
  const rows = all.map(({ name, paused, running_count, waiting_count, last_success: last }) =>
    [name, paused ? "paused" : "open", running_count, waiting_count, shortSha(last?.sha), last?.at ?? "-"]
      .map(String)
      .map(inert),
  );
  if (flags.json) printJson({ targets: all });
  else if (rows.length === 0) printLines(["No targets."]);
  else printLines(table([["TARGET", "STATE", "RUNNING", "WAITING", "LAST SUCCESS", "AT"], ...rows]));
  return EXIT.success;
}

export async function pause(name: string, flags: ConnectFlags & { reason?: string }): Promise<number> {
  return show(await connect(flags).pause(name, flags.reason), flags);
}

export async function resume(name: string, flags: ConnectFlags): Promise<number> {
  return show(await connect(flags).resume(name), flags);
}

export async function release(name: string, flags: ConnectFlags & { task?: string }): Promise<number> {
  const client = connect(flags);
  const taskId = flags.task ?? likeliestHolder(named(await client.targets(), name));
  const target = await client.release(name, taskId);
  if (!flags.json)
    printLines([
      target.released.length > 0
        ? `Released the turn of task ${taskId}.`
        : `Task ${taskId} holds no turn for a run.`,
    ]);
  return show(target, flags);
}

function likeliestHolder({ name, running }: TargetView): string {
  const holders = running.filter(({ holds_turn }) => holds_turn);
  const stuck = holders.find(({ abandoned }) => abandoned);
  if (stuck) return stuck.task_id;
  throw new UsageError(
    holders[0]
      ? `Task ${holders[0].task_id} holds the turn, and is still following its run. To release it all the same, name it with --task.`
      : `No step of ${name} holds a turn. Another target of its group may: \`runwait targets\` lists them.`,
  );
}

function named(all: TargetView[], name: string): TargetView {
  const target = all.find((other) => other.name === name);
  if (!target)
    throw new UsageError(
      `There is no target ${name} that you may run${
        didYouMean(
          name,
          all.map((other) => other.name),
        ) || "."
      }`,
    );
  return target;
}

function show(target: TargetView, { json }: ConnectFlags): number {
  if (json) printJson(target);
  else printLines(linesOf(target).map(inert));
  return EXIT.success;
}

function linesOf({
  name,
  repository,
  workflow,
  paused,
  last_success: last,
  running,
  waiting,
}: TargetView): string[] {
  const step = (state: string) => (shown: StepInLine) =>
    `${state}: task ${shown.task_id}, commit ${shortSha(shown.sha)}, for ${whoIs(shown.requester)}, since ${shown.since}` +
    (shown.abandoned && shown.holds_turn ? "; it holds the turn for a run that may be going" : "");
  return [
    `${name}: ${repository} ${workflow}`,
    ...(paused ? [`Paused by ${paused.by} at ${paused.at}: ${paused.reason}`] : []),
    last
      ? `Last success: commit ${last.sha ?? "unknown"}, for ${whoIs(last.requester)}, at ${last.at} ${last.run_url ?? ""}`
      : "It has had no success.",
    ...running.map(step("Running")),
    ...waiting.map(step("Waiting")),
  ];
}
