import type { Policy } from "#shared/config/policy-schema";
import type { SlackRequest } from "#shared/schemas/requests";
import { type FieldError, rejectIfAny } from "#shared/schemas/validator";
import type { TaskPlan } from "#shared/task/apply";
import { LIMITS } from "#shared/task/basics/limits";
import type { StepPlan } from "#shared/task/types";
import { destinationsFor, unknownDestinations } from "./plan-task.ts";

const canonicalHandle = (handle: string) => handle.replace(/^@/, "").toLowerCase();

/** One step for each workspace, so that each succeeds, fails and is retried by itself. */
export function planSlack(
  policy: Policy,
  { workspaces, dry_run = true, notify = [] }: SlackRequest,
): TaskPlan {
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

  rejectIfAny(errors);
  return { dryRun: dry_run, steps, pullRequest: null, notify: destinationsFor(policy, notify) };
}
