import { type Share, shareOf } from "#shared/queues/shares";
import { readInputs } from "#shared/store/read-values";
import type { DispatchAttempt, Send } from "#shared/task/state/attempt";
import { ANY_COMMIT } from "#shared/task/state/inputs";
import { findAttempt, type StepAttempt } from "#shared/task/state/lookups";
import type { Step, Task, WorkflowAction } from "#shared/task/state/task";
import type { Inputs } from "#shared/task/state/values";
import type { WaitReason } from "#shared/task/state/waits";
import type { WorkOf } from "#shared/task/work";
import type { JobContext, JobResult } from "../context.ts";
import type { PreparedDispatch } from "../github/workflows/dispatcher.ts";
import { waitAndAskAgain } from "../jobs/waiting.ts";

/** One try at sending an attempt: what its checks need, and what they pass on to the call. */
export class PendingSend implements StepAttempt<DispatchAttempt> {
  readonly job: JobContext;
  readonly share: Share;
  /** Null in a dry run, which no target holds up. */
  readonly target: string | null;
  task: Task;
  step: Step<WorkflowAction>;
  attempt: DispatchAttempt;
  /** The commit that was checked. */
  sha: string | undefined;
  /** Set once a write has been counted against the minute's limit. */
  giveBackPermit: (() => Promise<unknown>) | undefined;
  #prepared: Promise<PreparedDispatch & { inputs: Inputs }> | undefined;

  constructor(job: JobContext, task: Task, work: WorkOf<"dispatch">) {
    this.job = job;
    this.share = shareOf(task, work);
    this.target = task.dryRun ? null : work.step.action.target;
    this.task = task;
    this.step = work.step;
    this.attempt = work.attempt;
  }

  /** Goes on with the version of the task that a check has written. */
  update(task: Task): void {
    const subject = findAttempt(task, this.attempt.id);
    Object.assign(this, { task }, subject);
  }

  /** Reads the workflow from GitHub, the first time that a check needs it. */
  prepare(): Promise<PreparedDispatch & { inputs: Inputs }> {
    const { job, task, step, attempt } = this;
    return (this.#prepared ??= readInputs(job.db, task, step.action, { ...attempt, sha: ANY_COMMIT }).then(
      async (inputs) => ({
        ...(await job.dispatcher.prepare(job.github, { ...step.action, inputs }, attempt.id)),
        inputs,
      }),
    ));
  }

  wait(reason: WaitReason, askAgainMs: number): Promise<JobResult> {
    return waitAndAskAgain(this.job, this.task, this.attempt, reason, askAgainMs);
  }
}

/** The call that has been claimed, and whose answer has not been recorded. */
export function callUnderWay(task: Task, attemptId: string): Send | undefined {
  const attempt = findAttempt(task, attemptId)?.attempt;
  return attempt?.phase === "sending" ? attempt.dispatch?.sends.at(-1) : undefined;
}
