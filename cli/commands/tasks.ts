import type { Task } from "../client/index.ts";
import { EXIT } from "../exit.ts";
import { describeStep, runUrlOf } from "../output/progress.ts";
import type { FromAnyRelease } from "../output/result.ts";
import { inert, printJson, printLines, table } from "../output/text.ts";
import { connect, type ConnectFlags } from "./connect.ts";
import { follow, type FollowFlags, printOutcome } from "./follow.ts";

const PAGE_SIZE = 100;

export function wait(id: string, flags: FollowFlags): Promise<number> {
  return follow(flags, () => Promise.resolve({ id }));
}

export function retry(
  id: string,
  steps: string[],
  flags: FollowFlags & {
    force?: boolean;
    withDependents?: boolean;
    runId?: string;
    totpCode?: string;
    idempotencyKey?: string;
  },
): Promise<number> {
  const request = {
    steps: steps.length > 0 ? steps : undefined,
    force: flags.force,
    run_id: flags.runId,
    with_dependents: flags.withDependents,
    totp_code: flags.totpCode,
  };
  const options = { idempotencyKey: flags.idempotencyKey, timeoutSeconds: flags.timeout };
  return follow(flags, (client) => client.retry(id, request, options));
}

export async function status(id: string, flags: ConnectFlags & { exitStatus?: boolean }): Promise<number> {
  const code = show(await connect(flags).get(id), flags);
  return flags.exitStatus ? code : EXIT.success;
}

export async function sync(id: string, flags: ConnectFlags & { repair?: boolean }): Promise<number> {
  show(await connect(flags).sync(id, flags), flags);
  return EXIT.success;
}

function show(task: Task, flags: ConnectFlags): number {
  if (!flags.json && flags.format !== "markdown")
    printLines(task.steps.map((step) => `${describeStep(step)}  ${runUrlOf(step)}`.trimEnd()));
  return printOutcome(task, flags);
}

export async function cancel(id: string, flags: ConnectFlags & { force?: boolean }): Promise<number> {
  const task = await connect(flags).cancel(id, flags);
  if (flags.json) printJson(task);
  else printLines([`Task ${task.id} ${fateOf(task)}`]);
  return EXIT.success;
}

function fateOf({ status, state, steps }: Task): string {
  if (status === "pending") return "is being cancelled.";
  const mayHaveLeftRun = steps.some(({ attempts }) =>
    attempts.some(({ run_id, conclusion, matched_by }) => run_id && !conclusion && matched_by !== "watch"),
  );
  return `has ended: ${state}.${mayHaveLeftRun ? " Any run that it left going is being cancelled." : ""}`;
}

export async function list(
  flags: ConnectFlags & { status?: Task["status"]; repo?: string; target?: string; limit: number },
): Promise<number> {
  const client = connect(flags);
  const tasks: Task[] = [];
  let cursor: string | undefined;
  do {
    const limit = Math.min(flags.limit - tasks.length, PAGE_SIZE);
    const page = await client.list({
      status: flags.status,
      repository: flags.repo,
      target: flags.target,
      limit,
      cursor,
    });
    tasks.push(...page.tasks);
    cursor = page.next_cursor ?? undefined;
  } while (cursor !== undefined && tasks.length < flags.limit);

  const rows = tasks.map((task) =>
    [task.id, task.state, subjectOf(task), requesterOf(task), task.requested_at].map(inert),
  );
  if (flags.json) printJson({ tasks, next_cursor: cursor ?? null });
  else
    printLines(
      rows.length === 0 ? ["No tasks."] : table([["ID", "STATE", "WHAT", "BY", "REQUESTED"], ...rows]),
    );
  return EXIT.success;
}

export async function remove(id: string, flags: ConnectFlags): Promise<number> {
  await connect(flags).delete(id);
  if (flags.json) printJson({ id, deleted: true });
  else printLines([`Task ${id} is deleted.`]);
  return EXIT.success;
}

function requesterOf({ requested_by, requester }: FromAnyRelease): string {
  return requester?.repository ? `${requested_by} (${requester.repository})` : requested_by;
}

function subjectOf({ title, steps: [first, ...rest], dry_run }: FromAnyRelease): string {
  const what = first?.repository
    ? `${first.repository} ${first.workflow ?? ""}`
    : `slack:${first?.name ?? ""}`;
  const shortTitle = title?.replace(/^(.{59}).{2,}$/su, "$1…");
  return `${shortTitle ?? `${what}${rest.length > 0 ? ` +${rest.length}` : ""}`}${dry_run ? " (dry run)" : ""}`;
}
