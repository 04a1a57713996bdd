// How a task that format 2 stored is read. Its next change stores it in today's format.
// Format 2 kept a wait as a sentence, and a step's runs in five places. It had one shape for all kinds of attempt.
import { entryFor, HELD_FOR_APPROVAL, unfoundEntryFor } from "../task/runs/ownership.ts";
import { isFailing } from "../task/runs/results.ts";
import { followedStartOf, startOf } from "../task/runs/starts.ts";
import type {
  Attempt,
  DispatchAttempt,
  FollowAttempt,
  FollowedStart,
  SlackAttempt,
} from "../task/state/attempt.ts";
import type { FailureStreak } from "../task/state/failed-calls.ts";
import type { PullRequestLink } from "../task/state/pull-request.ts";
import type { Results, Run } from "../task/state/run.ts";
import type { Intent, Snapshot, Step, Task } from "../task/state/task.ts";
import type { StoredValue } from "../task/state/values.ts";
import type { WaitReason } from "../task/state/waits.ts";

type CancelState = "no" | "wanted" | "sent" | "force-wanted" | "force-sent";
type Trouble = Omit<FailureStreak, "graceMs"> & { patienceMs: number };
type EarlyConclusion = Run["earlyConclusion"];
type Shared = Omit<DispatchAttempt, "kind" | "wakeUps" | "waits" | "failureStreak" | "cancel" | "run">;

export interface Attempt2 extends Shared, Pick<SlackAttempt, "writing" | "applied" | "applier"> {
  heldBy: string | null;
  wait?: { for: "turn" | "resume"; since: number };
  follows?: Pick<FollowAttempt, "by" | "runId" | "isHistory">;
  trouble: Trouble | null;
  run: (Omit<FollowedStart, "start"> & { attempt?: number; knownAt: number; early: EarlyConclusion }) | null;
  cancel: CancelState;
  cancelsRefused: number;
}

type Intent2 =
  | Extract<Intent, { is: "idle" | "stopped" }>
  | { is: "armed" | "started"; gateSince: number | null; follows?: string };

export interface Step2 extends Omit<Step, "intent" | "attempts" | "runs"> {
  intent: Intent2;
  attempts: Attempt2[];
  lateReports?: {
    runId: string;
    runAttempt: number;
    failure: "failed" | "timed_out" | null;
    results: StoredValue<Results>;
  }[];
  reruns?: { runId: string; runAttempt: number; headSha: string; conclusion: string | null }[];
}

export interface Link2 extends Omit<PullRequestLink, "failureStreak" | "wait"> {
  trouble: Trouble | null;
  heldBy: string | null;
}

export interface Task2 extends Omit<Task, "steps" | "pullRequest"> {
  steps: Step2[];
  pullRequest: Link2 | null;
  strays: {
    attemptId: string;
    runId: string;
    knownAt: number;
    state: "watched" | "unwatched" | "held" | "ended";
    cancel: CancelState;
    cancelsRefused: number;
    early: EarlyConclusion;
    trouble: Trouble | null;
  }[];
  lookouts: { attemptId: string; since: number; until: number; cancel: CancelState }[];
}

export interface Snapshot2 extends Pick<
  Task2,
  "version" | "finishedAt" | "round" | "pullRequest" | "strays" | "lookouts"
> {
  at: number;
  steps: { intent: Intent2; ended: number; live: Attempt2 | null }[];
}

export function fromFormat2({ strays, lookouts, ...task }: Task2): Task {
  const steps = task.steps.map(({ lateReports, reruns, ...old }): Step => {
    const attempts = old.attempts.map((attempt) => attemptFrom(attempt, old.action));
    const step: Step = { ...old, intent: intentFrom(old.intent), attempts, runs: [] };
    if (old.seats)
      step.seats = old.seats.map(({ attemptId, group, number }) => ({ attemptId, group, number }));
    for (const attempt of old.attempts) addFollowedAndLeftRuns(step, attempt, { strays, lookouts });
    addStarts(step, { lateReports, reruns });
    return step;
  });
  return { ...task, steps, pullRequest: linkFrom(task.pullRequest) };
}

/** A notification that was queued before the upgrade keeps its old snapshot until it has been delivered. */
export function currentSnapshot(task: Task, snapshot: Snapshot | Snapshot2): Snapshot {
  if (!("strays" in snapshot)) return snapshot;
  const steps = task.steps.flatMap((now, position) => {
    const then = snapshot.steps[position];
    if (!then) return [];
    const step: Step = { ...now, runs: [] };
    for (const { id } of now.attempts.slice(0, then.ended)) addLeftRuns(step, id, snapshot);
    if (then.live) addFollowedAndLeftRuns(step, then.live, snapshot);
    const live = then.live && attemptFrom(then.live, now.action);
    return { intent: intentFrom(then.intent), ended: then.ended, live, runs: step.runs };
  });
  return { ...snapshot, steps, pullRequest: linkFrom(snapshot.pullRequest) };
}

function intentFrom(old: Intent2): Intent {
  if (!("gateSince" in old)) return old;
  const { is, gateSince: readyAt, ...follows } = old;
  return is === "armed" ? { is: "requested", readyAt, ...follows } : { is, readyAt };
}

function linkFrom(old: Link2 | null): PullRequestLink | null {
  if (!old) return null;
  const { trouble, heldBy, ...link } = old;
  const wait =
    heldBy === null ? null : ({ kind: "retry", condition: heldBy, since: trouble?.lastAt ?? 0 } as const);
  return { ...link, failureStreak: streakFrom(trouble), wait };
}

function streakFrom(old: Trouble | null): FailureStreak | null {
  if (!old) return null;
  const { patienceMs: graceMs, ...streak } = old;
  return { ...streak, graceMs };
}

const cancelKindFrom = (state: CancelState) =>
  state === "no" ? null : state.startsWith("force") ? "force" : "plain";

function cancelFrom(state: CancelState, refusals: number): Run["cancel"] {
  const kind = cancelKindFrom(state);
  return kind && { kind, isSent: state.endsWith("sent"), refusals };
}

function attemptFrom(old: Attempt2, action: Step["action"]): Attempt {
  const { follows, dispatch } = old;
  const base = {
    ...pick(old, "id", "number", "phase", "queuedAt", "dueAt", "results", "message", "warnings", "ending"),
    ...pick(old, "sha", "inputs", "pullHead", "headAtStart"),
    wakeUps: 0,
    waits:
      old.heldBy === null
        ? []
        : [{ ...reasonFrom(old.heldBy, old.wait?.for), since: old.wait?.since ?? old.dueAt }],
    failureStreak: old.phase === "tracking" ? null : streakFrom(old.trouble),
    cancel: cancelKindFrom(old.cancel),
  } as const;
  if (action.kind === "slack")
    return { ...base, kind: "slack", ...pick(old, "writing", "applied", "applier") };
  if (action.kind === "check") return { ...base, kind: "check" };

  const run = old.run && {
    ...pick(old.run, "id", "matchedBy", "startedAt", "status", "conclusion", "headSha", "updatedAt"),
    start: old.run.attempt ?? 1,
  };
  const evidence = { run, ...pick(old, "progress", "failedJobs", "unread", "problems") };
  if (!follows)
    return {
      ...base,
      ...evidence,
      kind: "dispatch",
      ...pick(old, "dispatch", "calls", "reportDigests", "grantedTo", "isFit"),
    };
  const search = dispatch && {
    workflow: pick(dispatch.route, "repository", "repositoryId", "repositoryUrl", "workflowId"),
    since: dispatch.firstSentAt,
    settleMs: dispatch.limits.settleMs,
  };
  return { ...base, ...evidence, kind: "follow", ...follows, search };
}

function pick<Whole extends object, Key extends keyof Whole>(whole: Whole, ...keys: Key[]): Pick<Whole, Key> {
  return Object.fromEntries(keys.filter((key) => key in whole).map((key) => [key, whole[key]])) as Pick<
    Whole,
    Key
  >;
}

const FIXED_SENTENCES = new Map<string, WaitReason>([
  ["RUNWAIT_DISPATCH_ENABLED to be turned on", { kind: "dispatch_disabled" }],
  ["Redis's replicas to answer (RUNWAIT_REDIS_REPLICAS)", { kind: "replicas" }],
  ["a turn within RUNWAIT_GITHUB_WRITES_PER_MINUTE", { kind: "write_limit" }],
  ["Slack's rate limit", { kind: "slack_rate_limit" }],
  ["its share of GitHub's rate limit", { kind: "read_budget" }],
  ["its turn to search, within GitHub's limits", { kind: "read_budget", isSearch: true }],
  ["GitHub to show the run, for which it answers 404", { kind: "run_missing" }],
  ["its turn in the workspace", { kind: "workspace_turn" }],
  [
    "the run of an earlier dispatch to be found, since this workflow shows no marker",
    { kind: "earlier_dispatch" },
  ],
]);

/** A sentence that is not listed here is that of a failed call. */
function reasonFrom(sentence: string, waitsFor: "turn" | "resume" | undefined): WaitReason {
  if (waitsFor === "turn") {
    const [, group = "", place = "1", rest] =
      /^its turn in group (.*), at place (\d+) in line(.*)$/s.exec(sentence) ?? [];
    return { kind: "turn", group, place: Number(place), isHeldForLostRun: Boolean(rest) };
  }
  if (waitsFor === "resume") {
    const [, target = "", reason = ""] = /^target (.*?) to be resumed \((.*)\)$/s.exec(sentence) ?? [];
    return { kind: "paused", target, reason };
  }
  const [, until] = /^GitHub's rate limit, until (\S+)$/.exec(sentence) ?? [];
  if (until) return { kind: "rate_limit", until: Date.parse(until) };
  const [, artifact] = /^GitHub to list artifact "(.*)"$/s.exec(sentence) ?? [];
  if (artifact) return { kind: "details", artifact };
  const [, run, hint] = /^(a \S+ run of .*?), although (.*)$/s.exec(sentence) ?? [];
  if (run) return { kind: "watched_run", run, hint };
  return FIXED_SENTENCES.get(sentence) ?? { kind: "retry", condition: sentence };
}

type LeftRuns = Pick<Task2, "strays" | "lookouts">;

/** Attempts are added in order, so a retry that was given an earlier attempt's run ends up as its owner. */
function addFollowedAndLeftRuns(step: Step, old: Attempt2, left: LeftRuns): void {
  const { id, run: seen, follows, ending, progress, message } = old;
  if (seen) {
    const run = entryFor(step, seen.id);
    if (!follows) run.startedBy = id;
    if (follows?.by === "request" && run.owner === null) {
      const starter = step.attempts.findLast(
        (other) => other.number < old.number && other.dispatch && !other.run,
      );
      Object.assign(run, { startedBy: starter?.id ?? null, wasGiven: true });
    }
    const isHeld = seen.conclusion === HELD_FOR_APPROVAL && follows?.by !== "watch";
    Object.assign(run, {
      owner: id,
      state: !ending ? "followed" : isHeld ? "held" : "closed",
      since: old.dueAt,
      cancel: ending ? null : cancelFrom(old.cancel, old.cancelsRefused),
      earlyConclusion: seen.early,
      failureStreak: old.phase === "tracking" ? streakFrom(old.trouble) : null,
    } satisfies Partial<Run>);
    startOf(run, seen.attempt ?? 1).seen = { headSha: seen.headSha, conclusion: ending && seen.conclusion };
  }
  if (ending && isFailing(progress)) {
    const run = seen ? entryFor(step, seen.id) : unfoundEntryFor(step, id);
    startOf(run, seen?.attempt ?? 1).failure = { status: progress, message };
  }
  addLeftRuns(step, id, left);
}

const STATE_OF_STRAY = { watched: "polled", unwatched: "unpolled", held: "held", ended: "closed" } as const;

function addLeftRuns(step: Step, attemptId: string, { strays, lookouts }: LeftRuns): void {
  const attempt = step.attempts.find(({ id }) => id === attemptId);
  for (const stray of strays.filter((stray) => stray.attemptId === attemptId)) {
    const run = entryFor(step, stray.runId);
    if (attempt?.kind === "dispatch") run.startedBy = attemptId;
    Object.assign(run, {
      owner: attemptId,
      state: STATE_OF_STRAY[stray.state],
      since: stray.knownAt,
      cancel: cancelFrom(stray.cancel, stray.cancelsRefused),
      earlyConclusion: stray.early,
      failureStreak: streakFrom(stray.trouble),
    } satisfies Partial<Run>);
    // Format 2 did not keep how a stray had ended. It also called one ended when a retry was given it.
    const wasGiven = step.attempts.some((later) => later.id > attemptId && later.run?.id === stray.runId);
    if (attempt && (stray.state === "held" || (stray.state === "ended" && !wasGiven)))
      startOf(run, followedStartOf(attempt, run)).seen = { headSha: null, conclusion: "unknown" };
  }
  for (const { since, cancel } of lookouts.filter((lookout) => lookout.attemptId === attemptId))
    Object.assign(unfoundEntryFor(step, attemptId), {
      state: "polled",
      since,
      cancel: cancelFrom(cancel, 0),
    });
}

function addStarts(
  step: Step,
  { lateReports = [], reruns = [] }: Pick<Step2, "lateReports" | "reruns">,
): void {
  for (const { runId, runAttempt, headSha, conclusion } of reruns) {
    const start = startOf(entryFor(step, runId), runAttempt);
    if (!start.seen?.conclusion) start.seen = { headSha, conclusion };
  }
  for (const { runId, runAttempt, failure, results } of lateReports) {
    // A run that had not been found was given the id "of ATTEMPT_ID".
    const run = runId.startsWith("of ") ? unfoundEntryFor(step, runId.slice(3)) : entryFor(step, runId);
    const start = Object.assign(startOf(run, runAttempt), { results });
    if (failure) start.failure ??= { status: failure, message: null };
  }
}
