import { refusalToMark, refusalToRun } from "#shared/admission/permissions";
import { priceOf, RATE_ALLOWANCE } from "#shared/admission/price";
import { isRefused, type Refused } from "#shared/admission/refusals";
import { InvalidInput } from "#shared/schemas/validator";
import type { Allowance, Block, Cap, Guards } from "#shared/store/commit";
import { requireValues } from "#shared/store/read-values";
import { plannedAction, valueOfAction } from "#shared/task/state/refs";
import type { StepPlan, Task } from "#shared/task/state/task";
import { refsIn } from "#shared/task/state/values";
import { runClaim } from "#shared/task/steps/claims";
import { startsNothing, stepsStartedBy } from "#shared/task/steps/standing";
import type { Caller } from "../auth/caller.ts";
import { TOTP_ALLOWANCE, verifyTotp } from "../auth/totp.ts";
import type { Api } from "../context.ts";
import { forbidden, Problem } from "../http/problem.ts";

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

// Each of these decides whether a caller may make a change. What that costs is returned as guards,
// which the commit spends, so a request that is refused for any reason spends nothing.

export function admitTask(
  api: Api,
  caller: Caller,
  plan: StepPlan[],
  task: Task,
  totpCode?: string,
): Promise<Guards> {
  // Manual steps are checked now as well, so that the task does not fail days later.
  for (const { action } of plan) admitted(refusalToRun(api.policy, caller, action, task.dryRun));
  return guardsFor(api, caller, null, task, totpCode);
}

export async function admitRound(
  api: Api,
  caller: Caller,
  before: Task,
  after: Task,
  totpCode?: string,
): Promise<Guards> {
  if (!caller.operator) admitted(refusalToMark(caller, after.commitStatus));
  const names = new Set(stepsStartedBy(before, after).map(({ name }) => name));
  const actions = before.steps.filter(({ name }) => names.has(name)).map(({ action }) => action);
  const values = await requireValues(api.db, before, refsIn(actions.map(valueOfAction)));
  for (const action of actions)
    admitted(refusalToRun(api.policy, caller, plannedAction(action, values), after.dryRun));
  return guardsFor(api, caller, before, after, totpCode);
}

async function guardsFor(
  api: Api,
  caller: Caller,
  before: Task | null,
  after: Task,
  totpCode?: string,
): Promise<Guards> {
  const starting = stepsStartedBy(before, after)
    .filter((step) => !startsNothing(step))
    .map(({ action }) => action);
  const { totpTarget, rates } = admitted(priceOf(api.policy, caller, starting, after.dryRun));
  const allowances: Allowance[] = [...rates];
  if (totpTarget !== null) allowances.unshift(await verifyTotp(api.db, caller, totpCode, totpTarget));
  const caps: Cap[] = [{ owner: null, max: api.settings.maxPending }];
  if (caller.maxPending !== null) caps.unshift({ owner: caller.owner, max: caller.maxPending });
  return { allowances, caps: before?.finishedAt === null ? [] : caps };
}

export function problemForBlock(block: Block): Problem {
  if (block.kind === "full") {
    const { owner, max } = block.cap;
    const [status, detail] =
      owner === null
        ? [503, `${max} tasks are pending, which is the limit (RUNWAIT_MAX_PENDING).`]
        : [429, `You have ${max} pending task(s), which is the limit (max_pending in the policy).`];
    return new Problem(status, "too_many_pending", detail, { retryAfterMs: 30_000 });
  }
  if (block.kind === "taken" && block.name.startsWith(runClaim("")))
    return new Problem(409, "run_mismatch", "That run belongs to another step.");
  if (block.kind !== "spent")
    return new Problem(409, "conflict", "Another request holds what this one needs. Try again.");
  if (block.name.startsWith(TOTP_ALLOWANCE)) {
    return new Problem(403, "totp_used", "That totp_code has been used. Wait for the next one.");
  }
  const detail = `Target ${block.name.slice(RATE_ALLOWANCE.length)} has reached its rate limit. Try again in ${Math.ceil(block.retryAfterMs / 1000)} s.`;
  return new Problem(429, "rate_limited", detail, { retryAfterMs: block.retryAfterMs });
}
