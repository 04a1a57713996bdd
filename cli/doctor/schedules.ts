import { isRefused } from "#shared/admission/refusals";
import type { Policy } from "#shared/config/policy-schema";
import { planSchedule } from "#shared/schedules/plan";
import { nextSlots, timetableOf } from "#shared/schedules/slots";
import { isoTime } from "#shared/task/view/summary";
import type { GitHub } from "#worker/github/client/github";
import { describeWorkflow } from "#worker/github/workflows/describe";
import { attempt, type Tell } from "./findings.ts";
import { patiently } from "./github.ts";

const SLOTS_SHOWN = 3;

export function showSchedules({ schedules }: Policy, tell: Tell): void {
  for (const [name, schedule] of schedules) {
    const slots = nextSlots(timetableOf(schedule, name), Date.now(), SLOTS_SHOWN).map(isoTime);
    tell("ok", `Schedule ${name} runs next at ${slots.join(", ")}.`);
  }
}

export async function checkScheduledWorkflows(github: GitHub, policy: Policy, tell: Tell): Promise<void> {
  for (const [name, schedule] of policy.schedules) {
    const planned = planSchedule(policy, name, schedule);
    for (const { action } of isRefused(planned) ? [] : planned.plan.steps) {
      if (action.kind !== "dispatch") continue;
      // GitHub's own schedule is read from the default branch, whatever ref ours runs on.
      const found = await attempt(tell, () =>
        patiently(() => describeWorkflow(github, { ...action, ref: null })),
      );
      if (found?.file.kind === "valid" && found.file.triggers.includes("schedule"))
        tell(
          "warn",
          `${action.workflow} in ${action.repository} also has a schedule: trigger, so it runs twice beside schedule ${name}. Remove the trigger.`,
        );
    }
  }
}
