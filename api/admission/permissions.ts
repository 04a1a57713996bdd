import { isGoverned } from "#shared/config/policy";
import type { Policy, Target } from "#shared/config/policy-schema";
import { shortRef } from "#shared/task/basics/ids";
import type { StepPlan, WorkflowAction } from "#shared/task/types";
import type { Caller } from "../auth/caller.ts";
import { forbidden } from "../http/problem.ts";

/** Every road to a run passes here: a new task, a pipeline's step, a retry and a repair. */
export function requireMayRun(policy: Policy, caller: Caller, { action }: StepPlan, dryRun: boolean): void {
  if (caller.dryRunOnly && !dryRun) throw forbidden(`Caller ${caller.name} may only make dry runs.`);
  if (action.kind === "slack") {
    requireAllowed(caller, `slack:${action.workspace}`);
  } else if (action.target !== null) {
    requireAllowed(caller, action.target);
    requireFitsTarget(action, action.target, policy.targets.get(action.target), dryRun);
  } else if (!caller.admin) {
    if (!allowsRepository(caller, action.repository)) throw notAllowed(caller, action.repository);
    if (isGoverned(policy, action.repository)) {
      throw forbidden(`${action.repository} can be reached only through a target.`);
    }
  }
}

/** A linked pull request is shown to the caller, so it must be in a repository that the caller has business with. */
export function requireMayWatch(policy: Policy, caller: Caller, repository: string): void {
  const throughTarget = caller.allow.some((name) => policy.targets.get(name)?.repository === repository);
  if (!caller.admin && !throughTarget && !allowsRepository(caller, repository))
    throw notAllowed(caller, repository);
}

export const isAllowed = (caller: Caller, name: string): boolean =>
  caller.admin || caller.allow.includes(name);

export function offersRef(target: Target, ref: string): boolean {
  const name = shortRef(ref);
  return [target.ref ?? [], target.refs ?? []].flat().some((offered) => {
    if (offered.startsWith("refs/")) return matches(offered, ref);
    if (name.startsWith("refs/")) return false;
    // Whoever may push a tag could call it `main`. So a name without a wildcard offers no tag of that name.
    return matches(offered, name) && (offered.includes("*") || !ref.startsWith("refs/tags/"));
  });
}

/** What the policy decides for a target. A real run is told that it is one, whatever the workflow's default. */
export function fixedInputsOf(
  { inputs = {}, dry_run_input }: Target,
  dryRun: boolean,
): Record<string, string> {
  const fixed = { ...inputs, ...(dry_run_input !== undefined && { [dry_run_input]: dryRun }) };
  return Object.fromEntries(Object.entries(fixed).map(([name, value]) => [name, String(value)]));
}

/** A stored step is checked too: the policy may have changed since its task was accepted. */
function requireFitsTarget(
  action: WorkflowAction,
  name: string,
  target: Target | undefined,
  dryRun: boolean,
): void {
  const unchanged =
    target?.repository === action.repository &&
    target.workflow === action.workflow &&
    (action.kind === "check" || !dryRun || target.dry_run_input !== undefined) &&
    (action.kind === "check" ||
      Object.entries(fixedInputsOf(target, dryRun)).every(
        ([input, value]) => action.inputs[input] === value,
      ));
  if (!unchanged)
    throw forbidden(`Target ${name} has changed since this task was accepted. Submit a new task.`);

  if (action.ref === null ? target.ref === undefined : offersRef(target, action.ref)) return;
  const offered = [...new Set([target.ref ?? "the default branch", ...(target.refs ?? [])])].join(", ");
  throw forbidden(
    `Target ${name} does not allow the ref ${action.ref ?? "of the default branch"}. It allows ${offered}.`,
  );
}

function requireAllowed(caller: Caller, name: string): void {
  if (!isAllowed(caller, name)) throw notAllowed(caller, name);
}

function allowsRepository({ allow }: Caller, repository: string): boolean {
  return allow.some((entry) => entry.includes("/") && matches(entry.toLowerCase(), repository));
}

function notAllowed(caller: Caller, what: string) {
  return forbidden(
    `Caller ${caller.name} is not allowed ${what}. An operator can add it to the caller's allow list.`,
  );
}

/** `*` stands for any run of characters. Nothing else is special. */
function matches(pattern: string, text: string): boolean {
  const literals = pattern.split("*").map((literal) => literal.replace(/[\\^$.+?()[\]{}|]/g, "\\$&"));
  return new RegExp(`^${literals.join(".*")}$`).test(text);
}
