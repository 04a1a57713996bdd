// Whose run is this? A step's `runs` lists every run that concerns it, and only these rules set their origin and owner.
// The origin is the attempt whose dispatch started the run. The owner is the attempt under which it is polled and
// cancelled, and whose verdict it may decide. `attempts/finding.ts` weighs the evidence that ties a run to a dispatch.
//
// | How we learn of the run                              | Origin (`startedBy`)      | Owner        | State    |
// | ---------------------------------------------------- | ------------------------- | ------------ | -------- |
// | It is the first to be tied to a live dispatch        | that attempt              | that attempt | followed |
// | It is a second run, or turns up after the attempt    | that attempt              | that attempt | polled   |
// | A send may have started it, and it is not found      | that attempt (id is null) | that attempt | polled   |
// | A retry names it in `run_id`                         | unchanged, or see below   | the retry    | followed |
// | A watch finds it                                     | none                      | the watch    | followed |
// | It only reported, or we were wrong to infer it       | none                      | none         | closed   |
//
// A run that a retry names, and that is new to the step, is assumed to come from the last send whose run was not found.
// When its owner ends, a followed run becomes `polled` if it may be going, `held` if it awaits approval, or `closed`.
//
// A run keeps its origin, and holds the turn of the attempt that started it. Its owner changes only when a later attempt
// follows it. Between steps and tasks, the store's claim on the run's id keeps two dispatches from both taking it.
import type { Change } from "../changes/change.ts";
import type { Attempt, DispatchAttempt, FollowedStart, RunAttempt } from "../state/attempt.ts";
import { isOfKind, type StepAttempt } from "../state/lookups.ts";
import type { CancelKind, FoundRun, Run } from "../state/run.ts";
import type { Seat, Step } from "../state/task.ts";

/** GitHub calls a run with this conclusion completed, and yet it runs if someone approves it. */
export const HELD_FOR_APPROVAL = "action_required";

export const isFound = (run: Run): run is FoundRun => run.id !== null;

/** No verdict waits for it, and it has not been seen to end. */
export const isLeftRunning = ({ state }: Run): boolean => state === "polled" || state === "unpolled";

/** The run with this id, if one of the step's attempts answers for it. */
export const findRun = ({ runs }: Step, runId: string): FoundRun | undefined =>
  runs.findLast((run): run is FoundRun => run.id === runId && run.owner !== null);

export const runsOwnedBy = ({ runs }: Step, { id }: Attempt): FoundRun[] =>
  runs.filter(isFound).filter(({ owner }) => owner === id);

export const runsStartedBy = ({ runs }: Step, attemptId: string): FoundRun[] =>
  runs.filter(isFound).filter(({ startedBy }) => startedBy === attemptId);

export const followedRunOf = ({ runs }: Step, { id }: Attempt): Run | undefined =>
  runs.findLast(({ owner, state }) => owner === id && state === "followed");

export const unfoundRunOf = ({ runs }: Step, attemptId: string): Run | undefined =>
  runs.find(({ id, startedBy }) => id === null && startedBy === attemptId);

export function ownerOf(step: Step, { owner }: Run): StepAttempt<RunAttempt> | undefined {
  const attempt = step.attempts.findLast(({ id }) => id === owner);
  const subject = attempt && { step, attempt };
  return subject && isOfKind(subject, "dispatch", "follow") ? subject : undefined;
}

/** The attempt that started a run. For a run that is not the step's yet, that is the last one to have lost its run. */
export function starterOf(step: Step, runId: string): Attempt | undefined {
  const known = findRun(step, runId);
  return step.attempts.findLast(({ id, dispatch, run }) =>
    known ? id === known.startedBy : dispatch && !run,
  );
}

/** The attempt that answers for a seat: the one that took it, or a later one that was given its run. */
export function holderOf(step: Step, seat: Seat): string {
  const owners = runsStartedBy(step, seat.attemptId).map(({ owner }) => owner ?? "");
  // A later attempt's id sorts after an earlier one's.
  return [seat.attemptId, ...owners].reduce((latest, id) => (id > latest ? id : latest));
}

/** Makes an attempt the owner of a run, and has its verdict wait for that run. */
export function followRun(
  { now }: Change,
  { step, attempt }: StepAttempt<RunAttempt>,
  { id, start, matchedBy }: Pick<FollowedStart, "id" | "start" | "matchedBy">,
): void {
  disownFollowedRun({ step, attempt });
  const run = entryFor(step, id);
  if (attempt.kind === "dispatch") {
    run.startedBy = attempt.id;
  } else if (attempt.by === "request" && run.owner === null) {
    Object.assign(run, { startedBy: starterOf(step, id)?.id ?? null, wasGiven: true });
  }
  enterState(run, "followed", now);
  Object.assign(run, { owner: attempt.id, cancel: newCancel(attempt.cancel) });
  attempt.run = {
    id,
    start,
    matchedBy,
    startedAt: null,
    status: null,
    conclusion: null,
    headSha: null,
    updatedAt: 0,
  };
}

/** For a run that was only inferred, or whose marker was copied, once it proves not to be this attempt's. */
export function disownFollowedRun({ step, attempt }: StepAttempt<RunAttempt>): void {
  const run = followedRunOf(step, attempt);
  if (run) Object.assign(run, { startedBy: null, owner: null, state: "closed", cancel: null });
  attempt.run = null;
}

/** A twin, or a run that was found after its attempt ended. With a null id, it starts the search for one. */
export function addExtraRun(
  { now }: Change,
  { step, attempt }: StepAttempt<DispatchAttempt>,
  runId: string | null,
  cancel: CancelKind | null,
): void {
  const run = runId === null ? unfoundEntryFor(step, attempt.id) : entryFor(step, runId);
  enterState(run, "polled", now);
  Object.assign(run, { startedBy: attempt.id, owner: attempt.id, cancel: newCancel(cancel) });
}

/** When its attempt ends, a followed run that we started may still be going, or may yet be approved. */
export function releaseRun({ now }: Change, attempt: RunAttempt, run: Run, isDeleted: boolean): void {
  const isOurs = attempt.kind === "dispatch" || attempt.by === "request";
  if (isOurs && attempt.run?.status !== "completed" && !isDeleted) {
    enterState(run, "polled", now);
  } else {
    enterState(run, isOurs && attempt.run?.conclusion === HELD_FOR_APPROVAL ? "held" : "closed", run.since);
    run.cancel = null;
  }
}

export const newCancel = (kind: CancelKind | null): Run["cancel"] =>
  kind && { kind, isSent: false, refusals: 0 };

/** Finds or adds the entry for a run, whether or not the run is ours. */
export function entryFor(step: Step, runId: string): Run {
  return step.runs.findLast(({ id }) => id === runId) ?? addEntry(step, { id: runId });
}

export function unfoundEntryFor(step: Step, id: string): Run {
  return unfoundRunOf(step, id) ?? addEntry(step, { id: null, startedBy: id, owner: id, state: "unpolled" });
}

function addEntry({ runs }: Step, fields: Partial<Run> & Pick<Run, "id">): Run {
  const nothingKnown = { since: 0, cancel: null, earlyConclusion: null, failureStreak: null, starts: [] };
  const run: Run = { startedBy: null, owner: null, state: "closed", ...nothingKnown, ...fields };
  runs.push(run);
  return run;
}

function enterState(run: Run, state: Run["state"], since: number): void {
  Object.assign(run, { state, since, earlyConclusion: null, failureStreak: null });
}
