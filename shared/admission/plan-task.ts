import type { Policy, Target } from "../config/policy-schema.ts";
import { type FieldError, fieldIn } from "../schemas/validator.ts";
import type { TaskPlan } from "../task/apply.ts";
import { shortRef } from "../task/state/ids.ts";
import { ANY_COMMIT, inputsToSend, sourcesOf } from "../task/state/inputs.ts";
import { LIMITS } from "../task/state/limits.ts";
import type { PlannedWorkflow, Source, StepPlan } from "../task/state/task.ts";
import { didYouMean } from "../text/similar.ts";
import { orderFor } from "./order.ts";
import {
  fixedInputsOf,
  type Grant,
  isAllowed,
  mayReadLogs,
  offersRef,
  refusalToMark,
  refusalToWatch,
} from "./permissions.ts";
import { forbidden, invalidIfAny, type Refused } from "./refusals.ts";
import { inputNamesOf, type PipelineRequest, type PipelineStep } from "./task-request.ts";

/** Fills a request in from the policy: targets become workflows, and names are checked to exist. */
export function planTask(policy: Policy, caller: Grant, request: PipelineRequest): TaskPlan | Refused {
  const { pull_request: pull, dry_run: dryRun } = request;
  const unknownTargets = request.steps
    .filter(({ target }) => target !== undefined && !policy.targets.has(target))
    .map(({ path, target = "" }) => ({
      field: fieldIn(path, "target"),
      message: `is not a configured target: "${target}"${didYouMean(
        target,
        [...policy.targets.keys()].filter((name) => isAllowed(caller, name)),
      )}`,
    }));
  const refused =
    invalidIfAny([...unknownTargets, ...unknownDestinations(policy, request.notify)]) ??
    (pull && refusalToWatch(policy, caller, pull.repository)) ??
    refusalToMark(caller, request.commit_status) ??
    request.steps.flatMap((step) => overriddenInputs(step, policy, dryRun))[0];
  if (refused) return refused;

  const errors: FieldError[] = [];
  const steps = request.steps.map((step): StepPlan => {
    const action = actionFor(step, policy, caller, dryRun);
    errors.push(...sizeErrors(action, fieldIn(step.path, "inputs")));
    const most = policy.targets.get(step.target ?? "")?.timeout_seconds;
    const seconds = step.timeout_seconds ?? most;
    if (most !== undefined && (seconds ?? 0) > most)
      errors.push({
        field: fieldIn(step.path, "timeout_seconds"),
        message: `must be at most ${most}, which is its target's`,
      });
    return {
      name: step.name,
      needs: [...new Set(step.needs)],
      when: step.when ?? "auto",
      timeoutMs: seconds === undefined ? LIMITS.defaultStepTimeoutMs : Math.ceil(seconds * 1000),
      action,
    };
  });
  if (dryRun) checkInstead(steps);
  const ofTargets = request.steps.flatMap(({ target = "" }) =>
    dryRun ? [] : (policy.targets.get(target)?.notify ?? []),
  );

  const [branch = null, base = null] = [pull?.branch, pull?.base].map((ref) => ref && shortRef(ref));
  const pullRequest = pull
    ? { repository: pull.repository, number: pull.number ?? null, branch, base }
    : null;
  return (
    invalidIfAny(errors) ?? {
      title: titleOf(request.title),
      dryRun,
      steps,
      pullRequest,
      commitStatus: request.commit_status,
      notify: destinationsFor(policy, [...request.notify, ...ofTargets]),
    }
  );
}

/** A dry run cannot start a workflow with a value that only a real run, or the pull request, would give. */
function checkInstead(steps: StepPlan[]): void {
  const isUnknown = (source: Source) =>
    source.of === "pull_request" || steps.find(({ name }) => name === source.step)?.action.kind === "check";
  const lacking = steps.find(({ action }) => action.kind === "dispatch" && sourcesOf(action).some(isUnknown));
  if (!lacking) return;
  lacking.action.kind = "check";
  checkInstead(steps);
}

/** One line, since it is shown in tables and headings. A commit's message is a likely source. */
export function titleOf(given = ""): string | null {
  return given.replace(/[\s\p{Cc}\p{Cs}\u202A-\u202E\u2066-\u2069]+/gu, " ").trim() || null;
}

export function unknownDestinations({ notifications }: Policy, notify: string[]): FieldError[] {
  return notify.flatMap((name, index) =>
    notifications.has(name)
      ? []
      : [{ field: `notify[${index}]`, message: `is not a configured destination: "${name}"` }],
  );
}

export function destinationsFor({ notifications }: Policy, notify: string[]): string[] {
  return [...notifications]
    .filter(([name, { all_tasks }]) => all_tasks === true || notify.includes(name))
    .map(([name]) => name);
}

function actionFor(step: PipelineStep, policy: Policy, caller: Grant, dryRun: boolean): PlannedWorkflow {
  const target = step.target === undefined ? undefined : policy.targets.get(step.target);
  const action: PlannedWorkflow = {
    kind: dryRun && target?.dry_run_input === undefined ? "check" : step.watch ? "watch" : "dispatch",
    target: step.target ?? null,
    repository: target?.repository ?? step.repository ?? "",
    followsRename: caller.admin || target !== undefined,
    workflow: target?.workflow ?? step.workflow ?? "",
    ref: target ? refFor(step.ref, target) : (step.ref ?? null),
    inputs: target ? { ...step.inputs, ...fixedInputsOf(target, dryRun) } : step.inputs,
    headSha: step.head_sha?.toLowerCase() ?? null,
    resultArtifact: step.result_artifact ?? null,
  };
  const shaInput = target ? target.sha_input : step.sha_input;
  const order = target && !dryRun ? orderFor(step.target ?? "", target) : undefined;
  if (step.sha) action.sha = step.sha;
  if (step.shaFrom) action.shaFrom = step.shaFrom;
  if (shaInput) action.shaInput = shaInput;
  if (step.inputsFrom) action.inputsFrom = step.inputsFrom;
  if (step.watch) {
    const showsLogs = mayReadLogs(policy, caller, action.repository);
    action.watch = { ...step.watch, showsLogs, askingRunId: caller.runId };
  }
  if (step.rollback) action.rollback = true;
  if (order) action.order = order;
  return action;
}

/** A ref is never made vaguer than it was asked for: sent bare, a tag's name could run a branch. */
function refFor(asked: string | undefined, target: Target): string | null {
  if (asked === undefined) return target.ref ?? null;
  const spellings = [asked, `refs/heads/${asked}`, `refs/tags/${asked}`];
  return spellings.find((ref) => offersRef(target, ref)) ?? asked;
}

function overriddenInputs(step: PipelineStep, { targets }: Policy, dryRun: boolean): Refused[] {
  const target = targets.get(step.target ?? "");
  if (!target) return [];
  const fixed = fixedInputsOf(target, dryRun);
  const reserved = [...Object.keys(fixed), target.sha_input];
  const overridden = inputNamesOf(step).filter((name) => {
    // A workflow reads its inputs without regard to case.
    const isReserved = reserved.some((other) => other?.toLowerCase() === name.toLowerCase());
    const onlyRepeats =
      Object.hasOwn(fixed, name) && fixed[name] === step.inputs[name] && name !== target.dry_run_input;
    return isReserved && !onlyRepeats;
  });
  return [
    ...overridden.map((name) => `inputs.${name}`),
    ...(step.sha_input === undefined ? [] : ["sha_input"]),
  ].map((field) =>
    forbidden(`${fieldIn(step.path, field)} is set by target ${step.target ?? ""}, and cannot be given.`),
  );
}

function sizeErrors(action: PlannedWorkflow, field: string): FieldError[] {
  const toCome =
    action.inputsFrom && Object.fromEntries(Object.keys(action.inputsFrom).map((name) => [name, ""]));
  const inputs = inputsToSend(action, action.inputs, toCome, ANY_COMMIT);
  if (Object.keys(inputs).length > LIMITS.inputs) {
    return [{ field, message: `must be at most ${LIMITS.inputs}, counting those that the target sets` }];
  }
  const tooLong = JSON.stringify(inputs).length > LIMITS.inputCharacters;
  return tooLong
    ? [{ field, message: "must be at most 65,535 characters in all, which is GitHub's limit" }]
    : [];
}
