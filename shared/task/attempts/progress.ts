import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf, RunSnapshot } from "../changes/facts.ts";
import { takeLateResults } from "../runs/late-reports.ts";
import { rerunSeen } from "../runs/reruns.ts";
import { endStray, HELD_AND_UNWANTED, HELD_FOR_APPROVAL, strayOf } from "../runs/strays.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Run } from "../state/run.ts";
import type { Attempt, Stray } from "../state/task.ts";
import { extendStreak, isPermanent, SPURIOUS_REPLY_MS } from "../waits/failed-calls.ts";
import { detailsOf, endByEvidence } from "./details.ts";
import { endAttempt } from "./endings.ts";
import { enterPhase } from "./phases.ts";
import { noteLateSuccess } from "./successes.ts";
import { waitFor } from "./waiting.ts";
import { endIfWrongCommit, requiredCommit } from "./wrong-commit.ts";

const STATUS_ORDER = ["requested", "queued", "pending", "waiting", "in_progress", "completed"];
// A cancelled run may have run, but only having seen it in progress shows that.
const STATUS_WORDS = new Map([
  ["in_progress", "under way"],
  ["pending", "waiting for its concurrency group on GitHub"],
  ["waiting", "waiting for an environment's rules"],
]);
const NEVER_RAN = ["startup_failure", "skipped", "cancelled", HELD_FOR_APPROVAL];

export function runSeen(change: Change, subject: StepAttempt, seen: RunSnapshot): RuleResult {
  const { step, attempt } = subject;
  if (seen.runAttempt !== 1 && !attempt.follows) return rerunSeen(change, subject, seen);
  if (seen.runAttempt < (attempt.run?.attempt ?? 1)) return "a later attempt of the run is being followed";
  const stray = strayOf(change.task, attempt, seen.id);
  if (stray && stray.state !== "ended") return straySeen(change, subject, stray, seen);
  if (attempt.follows && attempt.phase !== "tracking" && seen.runAttempt > (attempt.run?.attempt ?? 1))
    return rerunSeen(change, subject, seen);

  const { run } = attempt;
  if (run?.id !== seen.id) return "not this attempt's run";
  if (attempt.phase !== "tracking") return "the verdict is already in";
  forgetMisses(change, attempt);
  if (seen.runAttempt > (run.attempt ?? 1)) {
    Object.assign(run, { attempt: seen.runAttempt, status: null, startedAt: null, early: null });
    change.emit("run.rerun", step, `The run was re-run. Following its attempt ${seen.runAttempt}.`);
  }

  if (!hasConcluded(change, attempt, run, seen)) {
    if (endIfWrongCommit(change, subject, run, seen.headSha)) return null;
    if (!isNews(run, seen)) return `the run is already ${run.status ?? "known"}`;
    Object.assign(run, { status: seen.status, headSha: seen.headSha, updatedAt: seen.updatedAt });
    if (seen.status === "in_progress") run.startedAt ??= onOurClock(change, attempt, seen.updatedAt);
    attempt.heldBy = null;
    return change.emit(
      "run.status",
      step,
      `The run is ${STATUS_WORDS.get(seen.status) ?? seen.status.replaceAll("_", " ")}.`,
    );
  }

  const { conclusion, headSha, updatedAt } = seen;
  if (seen.status !== "completed") {
    attempt.warnings.push(`GitHub gave the run a conclusion, but went on showing it as ${seen.status}.`);
  }
  Object.assign(run, { status: "completed", conclusion, headSha, updatedAt, early: null });
  if (!NEVER_RAN.includes(conclusion ?? ""))
    run.startedAt ??= onOurClock(change, attempt, seen.startedAt ?? seen.createdAt);
  if (endIfWrongCommit(change, subject, run, headSha)) return null;
  if (attempt.follows?.by === "request") takeLateResults(change, subject, run);
  attempt.unread = detailsOf(step, attempt);
  if (attempt.unread.length === 0) return endByEvidence(change, subject);
  enterPhase(attempt, "collecting", change.now);
  return change.emit("run.status", step, `The run ended with ${conclusion ?? ""}. Fetching its details.`);
}

/** GitHub's times are cut to the second, which must not put a start before its send. */
function onOurClock({ now }: Change, { dispatch, follows }: Attempt, time: number): number {
  if (follows) return Math.min(time, now);
  const ours = time - (dispatch?.sends.at(-1)?.clockOffsetMs ?? 0);
  return Math.min(Math.max(ours, dispatch?.firstSentAt ?? 0), now);
}

function straySeen(change: Change, subject: StepAttempt, stray: Stray, seen: RunSnapshot): RuleResult {
  forgetMisses(change, stray);
  if (!hasConcluded(change, subject.attempt, stray, seen)) {
    if (stray.cancel !== "no" || (requiredCommit(subject) ?? seen.headSha) === seen.headSha)
      return "a stray run matters only when it ends";
    Object.assign(stray, { cancel: "wanted", state: "watched" });
    return change.emit(
      "cancel.requested",
      subject.step,
      `Run ${seen.id} is on the wrong commit, and will be cancelled.`,
    );
  }
  noteLateSuccess(change, subject, { ...seen, runId: seen.id });
  return seen.conclusion === HELD_FOR_APPROVAL
    ? endStray(
        change,
        subject,
        stray,
        "held",
        stray.cancel === "no" ? "is held for approval" : HELD_AND_UNWANTED,
      )
    : endStray(change, subject, stray, "ended", `ended with ${seen.conclusion ?? ""}`);
}

function forgetMisses(change: Change, holder: Attempt | Stray): void {
  if (holder.trouble === null) return;
  holder.trouble = null;
  change.markChanged();
}

/** GitHub can leave a finished run `in_progress` for good. Its conclusion counts once it has stood for a while. */
function hasConcluded(change: Change, { dispatch }: Attempt, run: Run | Stray, seen: RunSnapshot): boolean {
  const { conclusion } = seen;
  if (conclusion !== null && seen.status === "completed") return true;
  if (conclusion === (run.early?.conclusion ?? null)) {
    return run.early !== null && change.now >= run.early.since + (dispatch?.limits.settleMs ?? 0);
  }
  run.early = conclusion === null ? null : { conclusion, since: change.now };
  change.markChanged();
  return false;
}

function isNews(run: Run, seen: RunSnapshot): boolean {
  // Without its conclusion, "completed" says nothing that could be acted on.
  if (seen.status === "completed") return false;
  if (run.status === null) return true;
  if (seen.status === run.status) return false;
  const forward = STATUS_ORDER.indexOf(seen.status) > STATUS_ORDER.indexOf(run.status);
  if (forward) return seen.updatedAt >= run.updatedAt;
  // A later job can stop a started run at a protection rule or a concurrency group.
  return (seen.status === "waiting" || seen.status === "pending") && seen.updatedAt > run.updatedAt;
}

/** GitHub answers 404 for the run, although the repository is readable. A new or a live run can get that too. */
export function runVanished(
  change: Change,
  subject: StepAttempt,
  { runId }: FactOf<"run-vanished">,
): RuleResult {
  const { attempt } = subject;
  const stray = strayOf(change.task, attempt, runId);
  const holder = stray ?? (attempt.run?.id === runId && attempt.phase === "tracking" ? attempt : null);
  if (!holder || !attempt.dispatch || stray?.state === "ended") return "not a run being followed";

  const patienceMs = Math.max(attempt.dispatch.limits.settleMs, SPURIOUS_REPLY_MS);
  holder.trouble = extendStreak(holder.trouble, { call: "run", code: "run_deleted", patienceMs }, change.now);
  change.markChanged();
  if (!isPermanent(holder.trouble)) {
    return stray ? null : waitFor(change, subject, "GitHub to show the run, for which it answers 404");
  }
  if (stray) return endStray(change, subject, stray, "ended", "was deleted");
  const message = `Run ${runId} was deleted before its verdict was seen. Check what it did before you retry.`;
  return endAttempt(change, subject, "failed", [{ code: "run_deleted", message }]);
}
