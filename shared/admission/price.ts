import type { Policy } from "../config/policy-schema.ts";
import type { Step, StepPlan } from "../task/state/task.ts";
import type { Grant } from "./permissions.ts";
import { forbidden, type Refused } from "./refusals.ts";

export const RATE_ALLOWANCE = "target:";

/** What starting some steps takes, beyond being allowed to. */
export interface Price {
  /** A target for which a TOTP code must be shown. */
  totpTarget: string | null;
  /** Named for their targets, as the store counts them. */
  rates: { name: string; target: string; count: number; max: number; windowMs: number }[];
}

export function priceOf(
  { targets }: Policy,
  caller: Grant,
  starting: (Step | StepPlan)["action"][],
  dryRun: boolean,
): Price | Refused {
  const uses = new Map<string, number>();
  for (const action of dryRun ? [] : starting) {
    if (action.kind !== "slack" && action.target !== null)
      uses.set(action.target, (uses.get(action.target) ?? 0) + 1);
  }
  const rates = [...uses].flatMap(([target, count]) => {
    const limit = targets.get(target)?.rate_limit;
    return limit
      ? {
          name: RATE_ALLOWANCE + target,
          target,
          count,
          max: limit.max,
          windowMs: Math.ceil(limit.per_seconds * 1000),
        }
      : [];
  });
  const beyond = rates.find(({ count, max }) => count > max);
  if (beyond)
    return forbidden(
      `This runs target ${beyond.target} ${beyond.count} times; its rate limit allows ${beyond.max}.`,
    );
  const guarded = [...uses.keys()].find((name) => targets.get(name)?.require_totp);
  return { totpTarget: caller.admin ? null : (guarded ?? null), rates };
}
