// What a workflow would still do after its guard has said no. The guard is only a step that fails, so this follows the
// runner's rules: later steps and dependent jobs are skipped, unless their `if` asks about the failure itself.
import { fieldsOf } from "#shared/text/yaml";
import { IN_OUR_RUN, isOn, type Known } from "./expressions.ts";

export interface Finding {
  level: "ok" | "warn" | "fail";
  text: string;
}

type Fields = Record<string, unknown>;

interface Outcome {
  /** The job's result once every guard has said no. Undefined if it may be a success. */
  result?: "failure" | "skipped";
  findings: Finding[];
}

const STATUS_FUNCTION = /\b(always|failure|cancelled|success)\s*\(/i;
/** These change nothing outside the runner, so it does no harm when they run. */
const HARMLESS_ACTION =
  /^(actions\/(checkout|cache|setup-[\w-]+|(up|down)load-artifact)|step-security\/harden-runner)\b|\/action\/report(@|$)/i;
const warn = (text: string): Finding => ({ level: "warn", text });
const fail = (text: string): Finding => ({ level: "fail", text });
const textOf = (value: unknown) => (typeof value === "string" ? value : "");
const stepsOf = ({ steps }: Fields) => (Array.isArray(steps) ? steps.map(fieldsOf) : []);

/** A script without its comments, and with each command on one line. */
const commandsOf = ({ run }: Fields) =>
  textOf(run)
    .replace(/^\s*#.*$/gm, "")
    .replace(/\\\n/g, " ");

const isGuard = (step: Fields) =>
  /\/action\/guard\/?(@|$)/i.test(textOf(step.uses)) || /\/attempts\/.+\/claim\b/.test(commandsOf(step));

export function checkGuard(workflow: Fields, declaresMarker: boolean): Finding[] {
  const jobs = new Map(Object.entries(fieldsOf(workflow.jobs)).map(([id, job]) => [id, fieldsOf(job)]));
  const guards = [...jobs].flatMap(([id, job]) =>
    stepsOf(job)
      .filter(isGuard)
      .map((step) => ({ id, job, step })),
  );
  const outcomes = outcomesOf(jobs);
  const twins = twinWarnings(workflow, jobs, outcomes);
  if (guards.length === 0) {
    const calling = declaresMarker ? [...jobs].filter(([, { uses }]) => uses !== undefined) : [];
    return [...calling.map(([id, job]) => cannotReadCall(id, job)), ...twins];
  }

  const findings = [
    ...guards.flatMap(({ id, job, step }) =>
      setUpFailures(id, step, job.permissions ?? workflow.permissions, declaresMarker),
    ),
    ...[...outcomes.values()].flatMap((outcome) => outcome.findings),
  ];
  return [
    ...(findings.length > 0
      ? findings
      : [{ level: "ok", text: "It has the guard. No job does work without it." } as const]),
    ...twins,
  ];
}

function setUpFailures(id: string, step: Fields, permissions: unknown, declaresMarker: boolean): Finding[] {
  const given = fieldsOf(step.with);
  const isAction = step.uses !== undefined;
  const needsIdentity = isAction ? !given.secret : commandsOf(step).includes("ACTIONS_ID_TOKEN_REQUEST");
  const hasIdentity = permissions === "write-all" || fieldsOf(permissions)["id-token"] === "write";
  return [
    !declaresMarker && fail("Its guard passes every run, since it declares no runwait_id input."),
    isAction &&
      !given.url &&
      fail(`The guard in job "${id}" has no url, so it fails every run. Give it the service's address.`),
    needsIdentity &&
      !hasIdentity &&
      fail(
        `The guard in job "${id}" fails every run, since the job lacks the permission id-token: write. Add that to the job's permissions, or give the guard a secret.`,
      ),
  ].filter((finding) => finding !== false);
}

function outcomesOf(jobs: Map<string, Fields>): Map<string, Outcome> {
  const outcomes = new Map<string, Outcome>();
  function outcomeOf(id: string): Outcome {
    const [known, job] = [outcomes.get(id), jobs.get(id)];
    if (known || !job) return known ?? { findings: [] };
    // Jobs that need each other are GitHub's to refuse. Here they must only not loop.
    outcomes.set(id, { findings: [] });
    const needs = [job.needs ?? []]
      .flat()
      .map((need) => [textOf(need), outcomeOf(textOf(need)).result] as const);
    const outcome = jobOutcome(id, job, needs);
    outcomes.set(id, outcome);
    return outcome;
  }
  for (const id of jobs.keys()) outcomeOf(id);
  return outcomes;
}

function jobOutcome(id: string, job: Fields, needs: (readonly [string, Outcome["result"]])[]): Outcome {
  const stopped = needs.filter(([, result]) => result !== undefined);
  const known: Known = {
    ...IN_OUR_RUN,
    ...Object.fromEntries(stopped.map(([need, result]) => [`needs.${need.toLowerCase()}.result`, result])),
    ...(stopped.length > 0 && { "success()": false }),
    ...(stopped.some(([, result]) => result === "failure") && { "failure()": true }),
  };
  const starts = runs(job, known);
  if (starts === false) return { result: "skipped", findings: [] };
  if (job.uses !== undefined) return { findings: [cannotReadCall(id, job)] };

  const steps = stepsOf(job);
  if (steps.some(isGuard)) return guardedJobOutcome(id, job, steps);
  if (!steps.some(doesWork)) return { findings: [] };
  if (stopped.length === 0)
    return {
      findings: [
        warn(
          `Job "${id}" is unguarded, so it runs in a twin too. If it changes anything, make the guard its first step, or have it need a guarded job.`,
        ),
      ],
    };
  const how = starts ? "lets it run" : "may let it run, though that cannot be told from the file,";
  return {
    findings: [
      warn(
        `Job "${id}" is unguarded: its "if" ${how} after the guard has said no. Make the guard its first step too.`,
      ),
    ],
  };
}

function guardedJobOutcome(id: string, job: Fields, steps: Fields[]): Outcome {
  const guards = steps.filter(isGuard);
  const guard = guards.find((step) => !weaknessOf(step));
  if (!guard) {
    const { isSure = true, why = "" } = weaknessOf(guards[0] ?? {}) ?? {};
    const text = isSure
      ? `Job "${id}" is unguarded: its guard ${why}.`
      : `It cannot be told whether job "${id}" is guarded: its guard ${why}.`;
    return { findings: [warn(text)] };
  }

  const position = steps.indexOf(guard);
  const refused: Known = { ...IN_OUR_RUN, "success()": false, "failure()": true, "job.status": "failure" };
  for (const field of ["outcome", "conclusion"])
    refused[`steps.${textOf(guard.id).toLowerCase()}.${field}`] = "failure";
  const early = steps.slice(0, position).find((step) => doesWork(step) && runs(step, IN_OUR_RUN) !== false);
  const late = steps.slice(position + 1).find((step) => doesWork(step) && runs(step, refused) !== false);
  const mayPass = isOn(job["continue-on-error"], IN_OUR_RUN) !== false;
  return {
    result: mayPass ? undefined : "failure",
    findings: [
      early &&
        warn(
          `Job "${id}" is unguarded in part: step ${nameOf(early)} comes before its guard. Make the guard its first step.`,
        ),
      late &&
        warn(
          `Job "${id}" is unguarded in part: the "if" of step ${nameOf(late)} can let it run after the guard has said no. Give the guard an id, and add steps.ID.outcome == 'success' to that "if".`,
        ),
    ].filter((finding) => finding !== undefined),
  };
}

/** Why a guard's no might not stop its job. */
function weaknessOf(guard: Fields): { isSure: boolean; why: string } | null {
  const asks = runs(guard, { ...IN_OUR_RUN, "success()": true, "failure()": false });
  const isIgnored = isOn(guard["continue-on-error"], IN_OUR_RUN);
  if (isIgnored !== false) return { isSure: isIgnored === true, why: "has continue-on-error. Remove that" };
  if (asks !== true) return { isSure: asks === false, why: `has an "if" that can skip it. Remove that` };
  if (isOn(guard.background, IN_OUR_RUN) !== false)
    return { isSure: true, why: "runs in the background. Remove that" };
  if (guard.uses !== undefined) return null;

  const commands = commandsOf(guard);
  const call = commands.split("\n").find((line) => /\/claim\b/.test(line)) ?? "";
  const failsOnNo = /\s(-[a-zA-Z]*f|--fail)/.test(call)
    ? !/\|\|\s*(true|:|echo)/.test(call)
    : /\b(204|409)\b/.test(commands);
  return failsOnNo
    ? null
    : { isSure: false, why: "is a script that does not seem to fail on a 409. Use the manual's script" };
}

/** Without a status function, an `if` also needs everything before it to have succeeded. */
function runs({ if: condition }: Fields, known: Known): boolean | null {
  if (known["success()"] === false && !STATUS_FUNCTION.test(textOf(condition))) return false;
  return condition === undefined || condition === null || isOn(condition, known);
}

const doesWork = (step: Fields) =>
  !isGuard(step) &&
  !HARMLESS_ACTION.test(textOf(step.uses)) &&
  !/\/attempts\/.+\/status\b/.test(commandsOf(step));

function nameOf({ name, uses, run }: Fields): string {
  return JSON.stringify(((textOf(name) || textOf(uses) || textOf(run)).split("\n")[0] ?? "").slice(0, 60));
}

const cannotReadCall = (id: string, { uses }: Fields) =>
  warn(
    `It cannot be told whether job "${id}" is guarded: it calls ${textOf(uses)}, which is not read. To be sure, have it need a job with the guard.`,
  );

/** GitHub applies `concurrency` before any step runs, so the guard cannot stop a twin from cancelling the real run. */
function twinWarnings(
  workflow: Fields,
  jobs: Map<string, Fields>,
  outcomes: Map<string, Outcome>,
): Finding[] {
  const reached = [...jobs].filter(([id]) => outcomes.get(id)?.result !== "skipped");
  return [
    ["The workflow", workflow] as const,
    ...reached.map(([id, job]) => [`Job "${id}"`, job] as const),
  ].flatMap(([what, { concurrency }]) => {
    const { group, "cancel-in-progress": switched } = fieldsOf(concurrency);
    const cancels = isOn(switched, IN_OUR_RUN);
    if (
      cancels === false ||
      (/github\.run_(id|number)\s*(\}\}|,|\))/.test(textOf(group)) && !textOf(group).includes("&&"))
    )
      return [];
    return warn(
      `${what} has cancel-in-progress${cancels ? "" : " that may be on"}, so a late twin would cancel the real run before any guard is asked. ` +
        "Set it to ${{ github.event_name != 'workflow_dispatch' }}.",
    );
  });
}
