import { isFound, starterOf } from "../runs/ownership.ts";
import { namesCommit } from "../state/inputs.ts";
import { commitOf, workflowOf } from "../state/lookups.ts";
import type { PullRequestLink } from "../state/pull-request.ts";
import type { Step, Task } from "../state/task.ts";
import { stepsBefore } from "../steps/lineage.ts";
import { currentAttempt } from "../steps/standing.ts";
import { headWarnings } from "./head-warnings.ts";

/** In a pipeline, each begins with its step's name. */
export function sentencesOf({ steps }: Task, about: (step: Step) => string[]): string[] {
  return steps.flatMap((step) =>
    about(step).map((text) => (steps.length > 1 ? `${step.name}: ${text}` : text)),
  );
}

export function warningsOf(task: Task): string[] {
  return [
    ...branchWarnings(task.pullRequest),
    ...sentencesOf(task, (step) => [
      ...watchWarnings(step),
      ...stepWarnings(task, step),
      ...headWarnings(task, step),
      ...statusWarnings(task, step),
    ]),
    ...task.steps
      .flatMap(({ runs }) => runs.filter(isFound))
      .filter(({ state, cancel }) => state !== "closed" && state !== "followed" && cancel?.refusals)
      .map(({ id }) => `GitHub refuses to cancel run ${id}, which may still be going.`),
  ];
}

/** GitHub puts a run of one of these on the default branch's newest commit, whichever commit caused it. */
const EVENTS_ON_NEWEST_COMMIT = [
  "workflow_run",
  "issue_comment",
  "repository_dispatch",
  "check_run",
  "check_suite",
  "status",
];

function watchWarnings(step: Step): string[] {
  const [event = "", attempt] = [workflowOf(step)?.watch?.event, currentAttempt(step)];
  const ofChoice = attempt?.kind === "follow" && attempt.run ? attempt.choiceWarning : undefined;
  const ofEvent =
    EVENTS_ON_NEWEST_COMMIT.includes(event) &&
    `A ${event} run shows the default branch's newest commit, so the run may be for another commit. If you can, watch a push run instead.`;
  return [ofEvent, ofChoice].filter((warning) => typeof warning === "string");
}

function stepWarnings(task: Task, step: Step): string[] {
  const attempt = currentAttempt(step);
  if (!attempt) return [];
  const warnings = [...attempt.warnings];
  const [asked, ran] = [workflowOf(step)?.headSha, attempt.run?.headSha];
  if (asked && ran && asked !== ran)
    warnings.push(`The run is on ${ran}, not on head_sha ${asked}. To insist on a commit, give sha.`);

  const mayBeOutdated = task.round > 1 && step.action.kind === "dispatch";
  const given = attempt.kind === "follow" && attempt.runId;
  const { queuedAt } = (given ? starterOf(step, given) : undefined) ?? attempt;
  const again = [...(mayBeOutdated ? stepsBefore(task.steps, step) : [])]
    .filter(({ attempts }) => attempts.length > 1 && (attempts.at(-1)?.queuedAt ?? 0) > queuedAt)
    .map(({ name }) => `"${name}"`);
  if (again.length > 0)
    warnings.push(
      `It followed an earlier run of ${again.join(" and ")}. To bring it up to date, retry it with force.`,
    );
  return warnings;
}

function statusWarnings({ commitStatus: marked, dryRun }: Task, step: Step): string[] {
  if (!marked) return [];
  const [action, attempt] = [workflowOf(step), currentAttempt(step)];
  const ran = attempt && commitOf(attempt);
  const ranAnother =
    action?.kind === "dispatch" &&
    action.repository === marked.repository &&
    !namesCommit(action) &&
    ran &&
    ran !== marked.sha;
  return [
    step.posted?.problem,
    ranAnother &&
      `Its commit status is on ${marked.sha}, but its ${dryRun ? "plan" : "run"} is on ${ran}. To run the marked commit, give ref and sha.`,
    step.sharesStatus &&
      "Another task sets the same commit status, and only the later one shows, so it may hide a failure. Give each its own commit_status.name.",
  ].filter((warning) => typeof warning === "string");
}

function branchWarnings(link: PullRequestLink | null): string[] {
  if (!link?.facts || link.others.length === 0) return [];
  const all = [link.facts, ...link.others].map(({ number, base }) => `#${number} into ${base ?? "its base"}`);
  return [
    `Branch ${link.branch ?? ""} has pull requests ${all.join(" and ")}. ` +
      `This task follows #${link.facts.number}; pull_request.base chooses.`,
  ];
}
