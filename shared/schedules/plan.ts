import { governedRepositories, type Grant, refusalToRun } from "../admission/permissions.ts";
import { planSlack } from "../admission/plan-slack.ts";
import { planTask } from "../admission/plan-task.ts";
import { priceOf } from "../admission/price.ts";
import { isRefused, type Refused } from "../admission/refusals.ts";
import { readTaskRequest } from "../admission/task-request.ts";
import type { Policy, Schedule } from "../config/policy-schema.ts";
import { SlackRequest } from "../schemas/requests.ts";
import { type FieldError, InvalidInput, validator } from "../schemas/validator.ts";
import type { TaskPlan } from "../task/apply.ts";
import { cronMistake } from "./cron.ts";

const validateSlack = validator(SlackRequest);

const callerNameOf = (schedule: string): string => `schedule:${schedule}`;

/** A schedule's request, admitted as any caller's would be. The operator who wrote it has allowed whatever it names. */
export function planSchedule(
  policy: Policy,
  name: string,
  { request }: Schedule,
): { plan: TaskPlan; grant: Grant } | Refused {
  const workspaces = [...policy.slackWorkspaces.keys()].map((workspace) => `slack:${workspace}`);
  const allow = [...policy.targets.keys(), ...workspaces, ...governedRepositories(policy), "*/*"];
  const grant = { name: callerNameOf(name), admin: false, allow, dryRunOnly: false, marks: ["*/*"] };
  const plan = "workspaces" in request ? slackPlan(policy, request) : taskPlan(policy, grant, request);
  if (isRefused(plan)) return plan;
  return (
    plan.steps.map(({ action }) => refusalToRun(policy, grant, action, plan.dryRun)).find(Boolean) ?? {
      plan,
      grant,
    }
  );
}

function taskPlan(policy: Policy, grant: Grant, request: object): TaskPlan | Refused {
  const read = readTaskRequest(request);
  return isRefused(read) ? read : planTask(policy, grant, read.request);
}

function slackPlan(policy: Policy, request: object): TaskPlan | Refused {
  try {
    return planSlack(policy, validateSlack(request));
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    return { refused: "invalid", errors: error.errors };
  }
}

export function scheduleMistakes(policy: Policy): FieldError[] {
  return [...policy.schedules].flatMap(([name, schedule]) =>
    [...timeMistakes(schedule), ...requestMistakes(policy, name, schedule)].map(({ field, message }) => ({
      field: `schedules.${name}.${field}`,
      message,
    })),
  );
}

function timeMistakes(schedule: Schedule): FieldError[] {
  try {
    const timeZone = schedule.time_zone ?? "UTC";
    // An abbreviation is often another's too: BST is taken for Bangladesh.
    if (!/\/|^(UTC|GMT)$/i.test(timeZone)) throw new RangeError(timeZone);
    new Intl.DateTimeFormat("en", { timeZone });
  } catch {
    return [{ field: "time_zone", message: "must be a zone's name, such as Europe/Berlin" }];
  }
  const message = cronMistake(schedule.cron);
  return message === null ? [] : [{ field: "cron", message }];
}

function requestMistakes(policy: Policy, name: string, schedule: Schedule): FieldError[] {
  const told = (refusal: Refused) =>
    refusal.refused === "invalid"
      ? refusal.errors.map(({ field, message }) => ({
          field: field ? `request.${field}` : "request",
          message,
        }))
      : [{ field: "request", message: `is refused: ${refusal.detail}` }];
  const planned = planSchedule(policy, name, schedule);
  if (isRefused(planned)) return told(planned);
  const price = priceOf(
    policy,
    planned.grant,
    planned.plan.steps.map(({ action }) => action),
    planned.plan.dryRun,
  );
  if (isRefused(price)) return told(price);
  return price.totpTarget === null
    ? []
    : [
        {
          field: "request",
          message: `runs target ${price.totpTarget}, which needs a TOTP code that a schedule cannot give`,
        },
      ];
}
