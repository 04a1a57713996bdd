import type { Policy, Target } from "../config/policy-schema.ts";
import { shortRef } from "../task/state/ids.ts";
import type { PlannedWorkflow, StepPlan } from "../task/state/task.ts";
import { forbidden, type Refused } from "./refusals.ts";

/** What the policy grants whoever is asking. */
export interface Grant {
  name: string;
  admin: boolean;
  allow: string[];
  dryRunOnly: boolean;
  /** The repositories whose commits it may mark, with `*` as a wildcard. */
  marks: string[];
  /** The GitHub run whose job is asking, if that is known. */
  runId?: string;
}

/** Every road to a run passes here: a new task, a pipeline's step, a retry and a repair. Null means yes. */
export function refusalToRun(
  policy: Policy,
  caller: Grant,
  action: StepPlan["action"],
  dryRun: boolean,
): Refused | null {
  if (caller.dryRunOnly && !dryRun) return forbidden(`Caller ${caller.name} may only make dry runs.`);
  if (action.kind === "slack") return refusalOfName(caller, `slack:${action.workspace}`);
  const { target, repository } = action;
  if (action.watch) return refusalToWatch(policy, caller, repository);
  if (target !== null)
    return refusalOfName(caller, target) ?? misfit(action, target, policy.targets.get(target), dryRun);
  if (caller.admin) return null;
  if (!allowsRepository(caller, repository)) return notAllowed(caller, repository);
  return isGoverned(policy, repository)
    ? forbidden(`${repository} can be reached only through a target.`)
    : null;
}

/** A pattern gives no way into a repository with targets, and so none to its logs. */
export function mayReadLogs(
  policy: Policy,
  caller: Pick<Grant, "admin" | "allow">,
  repository: string,
): boolean {
  if (caller.admin) return true;
  return isGoverned(policy, repository)
    ? caller.allow.some((entry) => entry.toLowerCase() === repository)
    : allowsRepository(caller, repository);
}

export function refusalToMark(caller: Grant, commit: { repository: string } | undefined): Refused | null {
  if (
    !commit ||
    caller.admin ||
    caller.marks.some((entry) => matches(entry.toLowerCase(), commit.repository))
  )
    return null;
  return forbidden(
    `Caller ${caller.name} may not set commit statuses in ${commit.repository}. An operator can add it to the caller's commit_status list. A job may mark its own repository only if its token's issuer is RUNWAIT_REPORT_ISSUER.`,
  );
}

/** A watched run or a linked pull request is shown to the caller, so it must be in a repository that the caller has business with. */
export function refusalToWatch(policy: Policy, caller: Grant, repository: string): Refused | null {
  const throughTarget = caller.allow.some((name) => policy.targets.get(name)?.repository === repository);
  return caller.admin || throughTarget || allowsRepository(caller, repository)
    ? null
    : notAllowed(caller, repository);
}

const governedBy = new WeakMap<Policy["targets"], Set<string>>();

/** A repository that a target names is reachable only through targets. */
export function governedRepositories({ targets }: Pick<Policy, "targets">): Set<string> {
  const governed =
    governedBy.get(targets) ?? new Set([...targets.values()].map(({ repository }) => repository));
  governedBy.set(targets, governed);
  return governed;
}

export const isGoverned = (policy: Pick<Policy, "targets">, repository: string): boolean =>
  governedRepositories(policy).has(repository);

export const isAllowed = (caller: Grant, name: string): boolean =>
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
function misfit(
  action: PlannedWorkflow,
  name: string,
  target: Target | undefined,
  dryRun: boolean,
): Refused | null {
  const unchanged =
    target?.repository === action.repository &&
    target.workflow === action.workflow &&
    target.sha_input === action.shaInput &&
    (action.kind === "check" || !dryRun || target.dry_run_input !== undefined) &&
    (action.kind === "check" ||
      Object.entries(fixedInputsOf(target, dryRun)).every(
        ([input, value]) => action.inputs[input] === value,
      ));
  if (!unchanged)
    return forbidden(`Target ${name} has changed since this task was accepted. Submit a new task.`);

  if (action.ref === null ? target.ref === undefined : offersRef(target, action.ref)) return null;
  const offered = [...new Set([target.ref ?? "the default branch", ...(target.refs ?? [])])].join(", ");
  return forbidden(
    `Target ${name} does not allow the ref ${action.ref ?? "of the default branch"}. It allows ${offered}.`,
  );
}

function refusalOfName(caller: Grant, name: string): Refused | null {
  return isAllowed(caller, name) ? null : notAllowed(caller, name);
}

function allowsRepository({ allow }: Pick<Grant, "allow">, repository: string): boolean {
  return allow.some((entry) => entry.includes("/") && matches(entry.toLowerCase(), repository));
}

function notAllowed(caller: Grant, what: string) {
  return forbidden(
    `Caller ${caller.name} is not allowed ${what}. An operator can add it to the caller's allow list.`,
  );
}

/** `*` stands for any run of characters. Nothing else is special. */
function matches(pattern: string, text: string): boolean {
  const literals = pattern.split("*").map((literal) => literal.replace(/[\\^$.+?()[\]{}|]/g, "\\$&"));
  return new RegExp(`^${literals.join(".*")}$`).test(text);
}
