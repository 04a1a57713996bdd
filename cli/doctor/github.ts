import { setTimeout as sleep } from "node:timers/promises";
import { canonicalRepository, canonicalWorkflow } from "#shared/schemas/github-names";
import type { Database } from "#shared/store/database";
import { webhooksArrive } from "#shared/store/webhook-records";
import { MARKER_LINES } from "#shared/task/attempts/deadlines";
import {
  extendStreak,
  type FailedCall,
  type FailureStreak,
  gracePeriodFor,
  isPermanent,
  nextTryAt,
  SPURIOUS_REPLY_MS,
} from "#shared/task/state/failed-calls";
import { LIMITS } from "#shared/task/state/limits";
import { isFailedCall, Refused } from "#worker/github/client/errors";
import type { GitHub } from "#worker/github/client/github";
import { checkWorkflow } from "#worker/github/workflows/check";
import { readRepository } from "#worker/github/workflows/describe";
import { declaresMarker } from "#worker/github/workflows/workflow-file";
import type { Tell } from "./findings.ts";

const CHECKS_ADD = "a job's annotations, such as why it never started or ran out of time";

export async function checkGitHub(
  github: GitHub,
  /** Null if it cannot know of the service's webhooks, or if a trial is about to show them. */
  db: Database | null,
  typed: string | undefined,
  workflow: string | undefined,
  ref: string | null,
  tell: Tell,
): Promise<void> {
  tell(
    "ok",
    `GitHub accepts the credential, as ${(await patiently(() => github.actor())) ?? "an installation"}.`,
  );
  if (typed === undefined) return;
  const { name, defaultBranch } = await patiently(() => readRepository(github, canonicalRepository(typed)));
  tell("ok", `${name} is readable. Only --run can show that the credential has actions=write.`);
  if (name !== canonicalRepository(typed))
    tell("warn", `${typed} is now ${name}. Use that name, above all in the policy file.`);
  if (await mayReadChecks(github, name, defaultBranch))
    tell("ok", `Checks are readable, so a failure shows ${CHECKS_ADD}.`);
  else tell("warn", `Checks: read is not granted. It is optional, and adds ${CHECKS_ADD}.`);
  if (db && !(await webhooksArrive(db, name)))
    tell(
      "warn",
      `No workflow_run webhook has come from ${name} lately. If it has had runs, check the webhook.`,
    );
  if (workflow === undefined) return;

  const address = { repository: name, workflow: canonicalWorkflow(workflow), ref, followsRename: true };
  const { workflow: found, failures } = await patiently(
    () => checkWorkflow(github, address, null),
    ({ doubt }) => doubt,
  );
  for (const { message } of failures) tell("fail", message);
  if (failures.length > 0 || found?.file.kind !== "valid") return;
  tell("ok", `${found.path} is enabled and can be dispatched on ${found.ref}.`);
  const { guardFindings, showsMarker, inputs } = found.file;
  for (const { level, text } of guardFindings) tell(level, text);
  const withoutMarker =
    "Its runs are not sure to show the marker, so after a 5xx a run can only be inferred.";
  if (showsMarker) tell("ok", "Its runs show the marker, so they are always matched exactly.");
  else if (declaresMarker(inputs))
    tell("warn", `${withoutMarker} Put \${{ inputs.runwait_id }} in its run-name.`);
  else if (inputs.length < LIMITS.inputs)
    tell("warn", `Its runs show no marker, so after a 5xx a run can only be inferred. Add:\n${MARKER_LINES}`);
  else
    tell(
      "warn",
      `Its runs show no marker, and there is no room for one: it has ${LIMITS.inputs} inputs, which is GitHub's limit. To make room, merge two inputs into one that holds JSON.`,
    );
}

async function mayReadChecks(github: GitHub, repository: string, ref: string): Promise<boolean> {
  const call = { route: "GET /repos/{owner}/{repo}/commits/{ref}/check-runs", params: { ref, per_page: 1 } };
  try {
    return (await patiently(() => github.read(repository, call, () => true))) !== null;
  } catch (error) {
    if (error instanceof Refused) return false;
    throw error;
  }
}

/** Believes a refusal only when a worker would. An App's first token often gets one. */
export async function patiently<Value>(
  ask: () => Promise<Value>,
  doubtIn: (value: Value) => FailedCall | null = () => null,
): Promise<Value> {
  const giveUpAt = Date.now() + 60_000;
  for (let failureStreak: FailureStreak | null = null; ;) {
    const [outcome] = await Promise.allSettled([ask()]);
    const error: unknown = outcome.status === "rejected" ? outcome.reason : null;
    const failedCall =
      outcome.status === "fulfilled" ? doubtIn(outcome.value) : isFailedCall(error) ? error.failedCall : null;
    if (failedCall) {
      const graceMs = gracePeriodFor(failedCall, SPURIOUS_REPLY_MS);
      failureStreak = extendStreak(
        failureStreak,
        { call: "read", code: failedCall.failure.code, graceMs },
        Date.now(),
      );
    }
    if (failedCall && failureStreak && !isPermanent(failureStreak) && Date.now() < giveUpAt)
      await sleep(nextTryAt(failureStreak) - Date.now());
    else if (outcome.status === "fulfilled") return outcome.value;
    else throw outcome.reason;
  }
}
