import type { Policy } from "../config/policy-schema.ts";
import type { SlackRequest } from "../schemas/requests.ts";
import type { FieldError } from "../schemas/validator.ts";
import type { TaskPlan } from "../task/apply.ts";
import { LIMITS } from "../task/state/limits.ts";
import type { StepPlan } from "../task/state/task.ts";
import { destinationsFor, titleOf, unknownDestinations } from "./plan-task.ts";
import { invalidIfAny, type Refused } from "./refusals.ts";

const canonicalHandle = (handle: string) => handle.replace(/^@/, "").toLowerCase();

/** One step for each workspace, so that each succeeds, fails and is retried by itself. */
export function planSlack(
  policy: Policy,
  { title, workspaces, dry_run = true, notify = [] }: SlackRequest,
): TaskPlan | Refused {
  const errors: FieldError[] = unknownDestinations(policy, notify);

  const steps = workspaces.map(({ name, managed_usergroups, usergroups }, index): StepPlan => {
    const add = (field: string, message: string) =>
      errors.push({ field: `workspaces[${index}].${field}`, message });
    if (!policy.slackWorkspaces.has(name)) add("name", "is not a configured Slack workspace");
    if (workspaces.findIndex((other) => other.name === name) !== index) add("name", "is listed twice");

    const managed = new Set(managed_usergroups.map(canonicalHandle));
    const seen = new Set<string>();
    const desired = usergroups.map((group, position) => {
      const handle = canonicalHandle(group.handle);
      if (!managed.has(handle)) add(`usergroups[${position}].handle`, "is not in managed_usergroups");
      if (seen.has(handle)) add(`usergroups[${position}].handle`, "is listed twice");
      seen.add(handle);
      return { handle, ...group.config };
    });
    const action = { kind: "slack", workspace: name, usergroups: desired } as const;
    return { name, needs: [], when: "auto", timeoutMs: LIMITS.defaultStepTimeoutMs, action };
  });

  return (
    invalidIfAny(errors) ?? {
      title: titleOf(title),
      dryRun: dry_run,
      steps,
      pullRequest: null,
      notify: destinationsFor(policy, notify),
    }
  );
}
