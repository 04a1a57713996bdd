// What a webhook or a read says about one of a step's runs. Such news can come late, twice or out of order.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf, RunSnapshot } from "../changes/facts.ts";
import { openRunsOf } from "../runs/open-runs.ts";
import { findRun, HELD_FOR_APPROVAL, isLeftRunning, newCancel, ownerOf } from "../runs/ownership.ts";
import { followedStartOf, rerunSeen, startOf } from "../runs/starts.ts";
import type { FollowedStart, RunAttempt } from "../state/attempt.ts";
import { extendStreak, isPermanent, SPURIOUS_REPLY_MS } from "../state/failed-calls.ts";
import { requiredCommit, type StepAttempt } from "../state/lookups.ts";
import type { FoundRun, Run } from "../state/run.ts";
import type { Step } from "../state/task.ts";
import { addLateResults, detailsOf, endByEvidence } from "./details.ts";
import { endAttempt, endIfWrongCommit, HELD_AND_UNWANTED } from "./endings.ts";
import { recordLateSuccess } from "./successes.ts";
import { enterPhase, waitFor } from "./waiting.ts";

type Subject = StepAttempt<RunAttempt>;

const STATUS_ORDER = [
  "requested",
  HELD_FOR_APPROVAL,
  "queued",
  "pending",
  "waiting",
  "in_progress",
  "completed",
];

const STATUS_WORDS = new Map([
  ["in_progress", "under way"],
  [HELD_FOR_APPROVAL, "waiting for a maintainer's approval"],
  ["pending", "waiting for its concurrency group on GitHub"],
  ["waiting", "waiting for an environment's rules"],
]);

// A cancelled run may have run, but we know that only if we saw it in progress.
const NEVER_RAN = ["startup_failure", "skipped", "cancelled", HELD_FOR_APPROVAL];

export function runSeen(change: Change, step: Step, seen: RunSnapshot): RuleResult {
  const run = findRun(step, seen.id);
  const owner = run && ownerOf(step, run);
  if (!owner) return "not this step's run";
  const { attempt } = owner;
  const followedStart = followedStartOf(attempt, run);
  if (seen.runAttempt < followedStart) return "a later start of the run is being followed";

  const isTracked = run.state === "followed" && attempt.phase === "tracking";
  // A dispatch stays with its run's first start. An attempt that follows an existing run moves on to the latest.
  const movesOn = attempt.kind === "follow" && (isTracked || isLeftRunning(run));
  if (seen.runAttempt > followedStart && !movesOn) return rerunSeen(change, step, run, seen);
  if (!isTracked && (run.state === "followed" || run.state === "closed")) return "the verdict is already in";

  if (run.failureStreak) change.markChanged();
  run.failureStreak = null;
  return isTracked && attempt.run
    ? followedRunSeen(
        change,
        owner,
        run,
        attempt.run,
        step.action.kind === "watch" ? heldAsUnfinished(seen) : seen,
      )
    : leftRunSeen(change, owner, run, seen);
}

/** GitHub calls a run that awaits approval completed. A watch waits for it like any other that has not started. */
const heldAsUnfinished = (seen: RunSnapshot): RunSnapshot =>
  seen.conclusion === HELD_FOR_APPROVAL ? { ...seen, status: HELD_FOR_APPROVAL, conclusion: null } : seen;

function followedRunSeen(
  change: Change,
  subject: Subject,
  run: Run,
  known: FollowedStart,
  seen: RunSnapshot,
): RuleResult {
  const { step, attempt } = subject;
  const { status, conclusion, headSha, updatedAt, runAttempt } = seen;
  if (runAttempt > known.start) {
    Object.assign(known, { start: runAttempt, status: null, startedAt: null });
    run.earlyConclusion = null;
    change.emit("run.rerun", step, `The run was re-run. Following its attempt ${runAttempt}.`);
  }
  if (runAttempt > 1) startOf(run, runAttempt).seen ??= { headSha, conclusion: null };

  if (!hasConcluded(change, attempt, run, seen)) {
    if (endIfWrongCommit(change, subject, headSha)) return null;
    if (!isNewStatus(known, seen)) return `the run is already ${known.status ?? "known"}`;
    Object.assign(known, { status, headSha, updatedAt });
    if (status === "in_progress") known.startedAt ??= onOurClock(change, attempt, updatedAt);
    attempt.waits = [];
    return change.emit(
      "run.status",
      step,
      `The run is ${STATUS_WORDS.get(status) ?? status.replaceAll("_", " ")}.`,
    );
  }

  if (status !== "completed")
    attempt.warnings.push(`GitHub gave the run a conclusion, but went on showing it as ${status}.`);
  Object.assign(known, { status: "completed", conclusion, headSha, updatedAt });
  run.earlyConclusion = null;
  if (!NEVER_RAN.includes(conclusion ?? ""))
    known.startedAt ??= onOurClock(change, attempt, seen.startedAt ?? seen.createdAt);
  if (endIfWrongCommit(change, subject, headSha)) return null;

  if (known.matchedBy === "request") addLateResults(change, subject);
  attempt.unread = detailsOf(step.action, conclusion, attempt.cancel !== null);
  if (attempt.unread.length === 0) return endByEvidence(change, subject);
  enterPhase(attempt, "collecting", change.now);
  return change.emit("run.status", step, `The run ended with ${conclusion ?? ""}. Fetching its details.`);
}

/** No verdict waits for this run. It matters only if it is on the wrong commit, and when it ends. */
function leftRunSeen(change: Change, owner: Subject, run: FoundRun, seen: RunSnapshot): RuleResult {
  const { step, attempt } = owner;
  const { conclusion, headSha } = seen;
  if (!hasConcluded(change, attempt, run, seen)) {
    if (run.cancel || run.state === "held" || (requiredCommit(owner) ?? headSha) === headSha)
      return "it has not ended";
    Object.assign(run, { cancel: newCancel("plain"), state: "polled" });
    return change.emit(
      "cancel.requested",
      step,
      `Run ${run.id} is on the wrong commit, and will be cancelled.`,
    );
  }
  const isHeld = conclusion === HELD_FOR_APPROVAL;
  if (isHeld && run.state === "held") return "already known";
  startOf(run, followedStartOf(attempt, run)).seen = { headSha, conclusion };
  recordLateSuccess(change, step, run, { number: seen.runAttempt, seen: { headSha, conclusion } });
  if (!isHeld) return endLeftRun(change, step, run, "closed", `ended with ${conclusion ?? ""}`);
  return endLeftRun(change, step, run, "held", run.cancel ? HELD_AND_UNWANTED : "is held for approval");
}

function endLeftRun(change: Change, step: Step, run: FoundRun, state: "held" | "closed", how: string): null {
  run.state = state;
  return change.emit("stray.ended", step, `Run ${run.id}, which no verdict waited for, ${how}.`);
}

/** GitHub's times are cut to the second, which must not put a run's start before its send. */
function onOurClock({ now }: Change, { dispatch }: RunAttempt, time: number): number {
  const ours = time - (dispatch?.sends.at(-1)?.clockOffsetMs ?? 0);
  return Math.min(Math.max(ours, dispatch?.firstSentAt ?? -Infinity), now);
}

const settleMsOf = (attempt: RunAttempt) =>
  (attempt.kind === "follow" ? attempt.search : attempt.dispatch?.limits)?.settleMs ?? 0;

/**
 * GitHub can leave a finished run `in_progress` for ever. Its conclusion counts once it has stood for the settle
 * time.
 */
function hasConcluded(
  change: Change,
  attempt: RunAttempt,
  run: Run,
  { conclusion, status }: RunSnapshot,
): boolean {
  const early = run.earlyConclusion;
  if (conclusion !== null && status === "completed") return true;
  if (conclusion === (early?.conclusion ?? null))
    return early !== null && change.now >= early.since + settleMsOf(attempt);
  run.earlyConclusion = conclusion === null ? null : { conclusion, since: change.now };
  change.markChanged();
  return false;
}

function isNewStatus(known: FollowedStart, seen: RunSnapshot): boolean {
  // "Completed" without a conclusion says nothing that we could act on.
  if (seen.status === "completed" || seen.status === known.status) return false;
  if (known.status === null) return true;
  if (STATUS_ORDER.indexOf(seen.status) > STATUS_ORDER.indexOf(known.status))
    return seen.updatedAt >= known.updatedAt;
  if (seen.status === HELD_FOR_APPROVAL) return seen.updatedAt >= known.updatedAt;
  // A run can go back, when a later job stops at a protection rule or a concurrency group.
  return (seen.status === "waiting" || seen.status === "pending") && seen.updatedAt > known.updatedAt;
}

/** GitHub answers 404 for the run, although the repository is readable. A new run or a live one can get that too. */
export function runVanished(change: Change, step: Step, { runId }: FactOf<"run-vanished">): RuleResult {
  const run = findRun(step, runId);
  const owner = run && ownerOf(step, run);
  if (!owner || !openRunsOf(step, owner.attempt).includes(run)) return "not a run that may be going";

  const graceMs = Math.max(settleMsOf(owner.attempt), SPURIOUS_REPLY_MS);
  run.failureStreak = extendStreak(
    run.failureStreak,
    { call: "run", code: "run_deleted", graceMs },
    change.now,
  );
  change.markChanged();
  const isDeleted = isPermanent(run.failureStreak);
  if (run.state !== "followed")
    return isDeleted ? endLeftRun(change, step, run, "closed", "was deleted") : null;
  if (!isDeleted) return waitFor(change, owner, { kind: "run_missing" });
  const message = `Run ${runId} was deleted before its verdict was seen. Check what it did before you retry.`;
  return endAttempt(change, owner, "failed", [{ code: "run_deleted", message }]);
}
