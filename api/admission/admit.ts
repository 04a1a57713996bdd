import type { Allowance, Block, Guards } from "#shared/store/commit";
import { stepsSetGoing } from "#shared/task/pipeline/standing";
import type { Task } from "#shared/task/types";
import type { Caller } from "../auth/caller.ts";
import { TOTP_ALLOWANCE, verifyTotp } from "../auth/totp.ts";
import type { Api } from "../context.ts";
import { forbidden, Problem } from "../http/problem.ts";
import { requireMayRun } from "./permissions.ts";

const RATE_ALLOWANCE = "target:";

export function requireDispatchEnabled({ settings }: Api): void {
  if (settings.dispatchEnabled) return;
  const detail =
    "An operator has turned dispatching off (RUNWAIT_DISPATCH_ENABLED). Nothing new is accepted.";
  throw new Problem(503, "dispatch_disabled", detail, { retryAfterMs: 60_000 });
}

/**
 * Decides whether a caller may turn `before` into `after`. What it costs is returned as guards,
 * which the commit spends, so a request that is refused for any reason spends nothing.
 */
export async function admit(
  api: Api,
  caller: Caller,
  before: Task | null,
  after: Task,
  totpCode: string | undefined,
): Promise<Guards> {
  const { policy, settings } = api;
  const starting = stepsSetGoing(before, after);
  // A new task's manual steps are checked now as well, so that it does not fail days later.
  for (const step of before ? starting : after.steps) requireMayRun(policy, caller, step, after.dryRun);

  const uses = new Map<string, number>();
  for (const { action } of after.dryRun ? [] : starting) {
    if (action.kind !== "slack" && action.target !== null)
      uses.set(action.target, (uses.get(action.target) ?? 0) + 1);
  }

  const allowances: Allowance[] = [];
  const needsTotp = [...uses.keys()].find((name) => policy.targets.get(name)?.require_totp);
  if (needsTotp !== undefined && !caller.admin)
    allowances.push(await verifyTotp(api.db, caller, totpCode, needsTotp));
  for (const [name, count] of uses) {
    const limit = policy.targets.get(name)?.rate_limit;
    if (!limit) continue;
    if (count > limit.max)
      throw forbidden(`This runs target ${name} ${count} times; its rate limit allows ${limit.max}.`);
    allowances.push({
      name: RATE_ALLOWANCE + name,
      count,
      max: limit.max,
      windowMs: Math.ceil(limit.per_seconds * 1000),
    });
  }
  return { allowances, maxPending: before?.finishedAt === null ? undefined : settings.maxPending };
}

export function problemForBlock({ settings }: Api, block: Block): Problem {
  if (block.kind === "full") {
    const detail = `${settings.maxPending} tasks are pending, which is the limit (RUNWAIT_MAX_PENDING).`;
    return new Problem(503, "too_many_pending", detail, { retryAfterMs: 30_000 });
  }
  if (block.kind === "taken")
    return new Problem(409, "conflict", "Another request holds what this one needs. Try again.");
  if (block.name.startsWith(TOTP_ALLOWANCE)) {
    return new Problem(403, "totp_used", "That totp_code has been used. Wait for the next one.");
  }
  const detail = `Target ${block.name.slice(RATE_ALLOWANCE.length)} has reached its rate limit. Try again in ${Math.ceil(block.retryAfterMs / 1000)} s.`;
  return new Problem(429, "rate_limited", detail, { retryAfterMs: block.retryAfterMs });
}
