import { refusalToRun } from "#shared/admission/permissions";
import { priceOf } from "#shared/admission/price";
import { isRefused, type Refused } from "#shared/admission/refusals";
import { InvalidInput } from "#shared/schemas/validator";
import type { Allowance, Block, Guards } from "#shared/store/commit";
import { stepsSetGoing } from "#shared/task/pipeline/standing";
import type { Task } from "#shared/task/types";
import type { Caller } from "../auth/caller.ts";
import { TOTP_ALLOWANCE, verifyTotp } from "../auth/totp.ts";
import type { Api } from "../context.ts";
import { forbidden, Problem } from "../http/problem.ts";

const RATE_ALLOWANCE = "target:";

export function requireDispatchEnabled({ settings }: Api): void {
  if (settings.dispatchEnabled) return;
  const detail =
    "An operator has turned dispatching off (RUNWAIT_DISPATCH_ENABLED). Nothing new is accepted.";
  throw new Problem(503, "dispatch_disabled", detail, { retryAfterMs: 60_000 });
}

/** Turns admission's no into the reply. */
export function admitted<Value>(answer: Value | Refused): Value {
  if (!isRefused(answer)) return answer;
  throw answer.refused === "forbidden" ? forbidden(answer.detail) : new InvalidInput(answer.errors);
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
  for (const { action } of before ? starting : after.steps)
    admitted(refusalToRun(policy, caller, action, after.dryRun));

  const { totpTarget, rates } = admitted(
    priceOf(
      policy,
      caller,
      starting.map(({ action }) => action),
      after.dryRun,
    ),
  );
  const allowances: Allowance[] = rates.map(({ target, ...rate }) => ({
    name: RATE_ALLOWANCE + target,
    ...rate,
  }));
  if (totpTarget !== null) allowances.unshift(await verifyTotp(api.db, caller, totpCode, totpTarget));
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
