// A commit can have many runs of one workflow: one for each branch, tag and merge queue that it was pushed to, one for
// each time that a pull request was labelled or reopened, and so on. A watch must follow the one that a person who
// looked at the commit's checks would go by. GitHub lists a new run late, so that one may not be in sight yet.
import type { RunSnapshot } from "../changes/facts.ts";
import { shortRef } from "../state/ids.ts";

export interface WantedRun {
  sha: string;
  event: string;
  /** The only branch or tag that counts. Without one, the default branch is preferred. */
  ref: string | undefined;
  defaultBranch: string | undefined;
  /** The run of the job that asked for the watch. It may be waiting for the watch, and so never end before it. */
  askingRunId: string | undefined;
}

/** All times are on GitHub's clock. */
export interface Circumstances {
  now: number;
  searchingSince: number;
  /** How late GitHub may list a run. */
  settleMs: number;
  /** Null if that is not known. */
  isOnDefaultBranch: boolean | null;
}

export type Choice =
  | { kind: "follow"; run: RunSnapshot; warning?: string }
  /** There is a run, but a better one may still be listed before `until`. */
  | { kind: "wait"; until: number; reason: string }
  /** No run will do. The reason is missing if the commit has none at all. */
  | { kind: "none"; reason?: string };

/** A run of one of these events is on the branch or tag that caused it, and never on the default branch. */
const EVENTS_OFF_DEFAULT_BRANCH = /^(pull_request.*|merge_group|release|create)$/;

// GitHub cuts its times to the second, and may record a cancel just before the run that caused it.
const CLOCK_SLACK_MS = 2000;

const prefersDefaultBranch = ({ ref, event }: WantedRun) =>
  ref === undefined && !EVENTS_OFF_DEFAULT_BRANCH.test(event);

function isOnWantedRef({ branch }: RunSnapshot, wanted: WantedRun): boolean {
  if (wanted.ref !== undefined) return branch === shortRef(wanted.ref);
  return !prefersDefaultBranch(wanted) || branch === wanted.defaultBranch;
}

/** A run that `chooseRun` could choose. */
export const isCandidate = (run: RunSnapshot, wanted: WantedRun): boolean =>
  run.headSha === wanted.sha &&
  run.event === wanted.event &&
  (wanted.ref === undefined || isOnWantedRef(run, wanted));

/** Its end says nothing about the commit, and another run may. */
export const isInconclusive = ({ conclusion }: RunSnapshot): boolean =>
  conclusion === "skipped" || conclusion === "cancelled";

/** No older run could be a better choice, so a search can stop at this one. */
export const isClearChoice = (run: RunSnapshot, wanted: WantedRun): boolean =>
  isCandidate(run, wanted) &&
  isOnWantedRef(run, wanted) &&
  !isInconclusive(run) &&
  run.id !== wanted.askingRunId;

/** `runs` are those of the watched workflow, in any order. */
export function chooseRun(runs: RunSnapshot[], wanted: WantedRun, circumstances: Circumstances): Choice {
  const { now, searchingSince, settleMs, isOnDefaultBranch } = circumstances;
  const candidates = runs
    .filter((run) => isCandidate(run, wanted))
    .sort((a, b) => Number(b.id) - Number(a.id));
  const others = candidates.filter(({ id }) => id !== wanted.askingRunId);
  const own = candidates.find(({ id }) => id === wanted.askingRunId);
  const onWantedRef = (run: RunSnapshot) => isOnWantedRef(run, wanted);

  // The asking job's own run counts only where no other is as good. A job that did not wait has ended by then.
  const isOwnBest = own && (others.length === 0 || (onWantedRef(own) && !others.some(onWantedRef)));
  if (isOwnBest && own.status !== "completed")
    return {
      kind: "none",
      reason: `run ${own.id} is the asking job's own, and counts only once it has ended`,
    };

  const all = isOwnBest ? [own] : others;
  const run = bestOf(all.filter(onWantedRef), all) ?? bestOf(all, all);
  if (!run) return { kind: "none", reason: whyNoneFits(runs, wanted) };

  if (isInconclusive(run) && now < run.updatedAt + settleMs) {
    const reason = `run ${run.id} was ${run.conclusion ?? ""}, and another may take its place`;
    return { kind: "wait", until: run.updatedAt + settleMs, reason };
  }

  const defaultRunDueBy = Math.max(searchingSince, run.createdAt) + settleMs;
  const expectsDefaultRun = wanted.event === "push" && !all.some(onWantedRef) && isOnDefaultBranch !== false;
  if (expectsDefaultRun && now < defaultRunDueBy) {
    const reason = `it has one on ${refOf(run)}, since a run on ${wanted.defaultBranch ?? ""} would count first`;
    return { kind: "wait", until: defaultRunDueBy, reason };
  }
  return { kind: "follow", run, warning: doubtAbout(run, all, wanted) };
}

/** Each ref is judged by its newest run that was not skipped. Where refs disagree, bad news wins. */
function bestOf(newestFirst: RunSnapshot[], all: RunSnapshot[]): RunSnapshot | undefined {
  const newestOfRef = new Map<string | null, RunSnapshot>();
  for (const run of newestFirst.filter(({ conclusion }) => conclusion !== "skipped"))
    if (!newestOfRef.has(run.branch)) newestOfRef.set(run.branch, run);

  const [best = newestFirst[0]] = [...newestOfRef.values()].sort((a, b) => rankOf(a) - rankOf(b));
  return best?.conclusion === "cancelled" ? (all.find((run) => hasReplaced(run, best)) ?? best) : best;
}

function rankOf({ conclusion }: RunSnapshot): number {
  if (conclusion === null || conclusion === "action_required") return 1;
  return { success: 2, cancelled: 3 }[conclusion] ?? 0;
}

/** A concurrency group can span refs, so the run that cancelled another may be on any of them. */
const hasReplaced = (newer: RunSnapshot, cancelled: RunSnapshot) =>
  Number(newer.id) > Number(cancelled.id) &&
  !isInconclusive(newer) &&
  newer.createdAt <= cancelled.updatedAt + CLOCK_SLACK_MS;

const refOf = ({ branch }: RunSnapshot) => branch ?? "no branch";

function doubtAbout(run: RunSnapshot, all: RunSnapshot[], wanted: WantedRun): string | undefined {
  const remedy = "To say which ref counts, give watch.ref.";
  if (!isOnWantedRef(run, wanted))
    return `It follows run ${run.id} on ${refOf(run)}, which is not the default branch, ${wanted.defaultBranch ?? ""}. ${remedy}`;
  const rival = all.find((other) => other.branch !== run.branch && isOnWantedRef(other, wanted));
  return (
    rival &&
    `It follows run ${run.id} on ${refOf(run)}, but the commit also has one on ${refOf(rival)}. ${remedy}`
  );
}

function whyNoneFits(runs: RunSnapshot[], { sha, event }: WantedRun): string | undefined {
  const ofCommit = runs.filter(({ headSha }) => headSha === sha);
  const onOtherRef = ofCommit.find((run) => run.event === event);
  if (onOtherRef) return `that commit has one on ${refOf(onOtherRef)}, which "ref" leaves out`;
  return ofCommit[0] && `that commit has a ${ofCommit[0].event} run, which "event" would choose`;
}
