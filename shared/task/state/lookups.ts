import type { Attempt, RunAttempt, SlackAttempt, WorkflowLocation } from "./attempt.ts";
import { stepIndexOf } from "./ids.ts";
import type { SlackAction, Step, Task, WorkflowAction } from "./task.ts";
import type { Wait } from "./waits.ts";

/** An attempt with its step. A Slack step has only Slack attempts, and a workflow's step has only the others. */
export interface StepAttempt<Kind extends Attempt = Attempt> {
  step: Step<Kind extends SlackAttempt ? SlackAction : WorkflowAction>;
  attempt: Kind;
}

export function isOfKind<Kind extends Attempt["kind"]>(
  subject: StepAttempt,
  ...kinds: Kind[]
): subject is StepAttempt & StepAttempt<Extract<Attempt, { kind: Kind }>> {
  return kinds.some((kind) => kind === subject.attempt.kind);
}

export const attemptsOf = ({ steps }: Task): StepAttempt[] =>
  steps.flatMap((step) => step.attempts.map((attempt) => ({ step, attempt })));

export function findAttempt({ steps }: Task, attemptId: string): StepAttempt | undefined {
  const step = steps[stepIndexOf(attemptId)];
  const attempt = step?.attempts.findLast(({ id }) => id === attemptId);
  return step && attempt && { step, attempt };
}

export const workflowOf = ({ action }: Step): WorkflowAction | null =>
  action.kind === "slack" ? null : action;

/** The wait that a worker last reported, if it has not ended. */
export const currentWait = ({ waits }: Attempt): Wait | undefined => waits.at(-1);

/** Where the attempt's run is to be found. Undefined until it has sent, or has begun to look. */
export const locationOf = (attempt: Attempt): WorkflowLocation | undefined =>
  attempt.kind === "follow" ? attempt.search?.workflow : attempt.dispatch?.route;

/** When the step's timeout began to run: at the first send, or at the first look for an existing run. */
export const activeSince = (attempt: Attempt): number | undefined =>
  attempt.kind === "follow" ? attempt.search?.since : attempt.dispatch?.firstSentAt;

/** The commit that an attempt is for, or else the one that its run is on. */
export const commitOf = ({ sha, run }: Attempt): string | null => sha ?? run?.headSha ?? null;

/** The commit that the run itself must be on. A workflow that takes its commit as an input runs on its ref's head. */
export const requiredCommit = ({ step, attempt }: StepAttempt<RunAttempt>): string | undefined =>
  step.action.shaInput === undefined ? attempt.sha : undefined;

/** Built from what GitHub told the worker, never from a report, so that the link can be trusted. */
export function runUrlOf(attempt: Attempt, runId = attempt.run?.id): string | null {
  const location = locationOf(attempt);
  return location && runId !== undefined ? `${location.repositoryUrl}/actions/runs/${runId}` : null;
}
