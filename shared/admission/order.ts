import type { Policy, Target } from "../config/policy-schema.ts";
import type { Order } from "../task/state/task.ts";

/** `forward_only` takes turns too: of two steps that ran side by side, the older could finish last. */
export function orderFor(
  name: string,
  { concurrency, forward_only: forwardOnly = false }: Target,
): Order | undefined {
  if (concurrency === undefined && !forwardOnly) return undefined;
  const rules = typeof concurrency === "string" ? { group: concurrency } : concurrency;
  // GitHub's own groups ignore case.
  return {
    group: (rules?.group ?? name).toLowerCase(),
    limit: rules?.limit ?? 1,
    mode: rules?.mode ?? "fifo",
    forwardOnly,
  };
}

export function ordersIn({ targets }: Pick<Policy, "targets">): Map<string, Order | undefined> {
  return new Map([...targets].map(([name, target]) => [name, orderFor(name, target)]));
}
