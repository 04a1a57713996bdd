import type { RunSnapshot } from "../changes/facts.ts";
import type { Dispatch, Route, Send, WorkflowLocation } from "../state/attempt.ts";
import { markersIn, shortestRef, shortRef } from "../state/ids.ts";

// Finding a dispatch's run in a listing, when GitHub's reply did not name it. A marker in the title settles that.
// Without one, a run is inferred only if it is the single run that fits and no other attempt could own it.

// GitHub's times, and the Date header that our offset comes from, are cut to whole seconds.
export const CLOCK_TOLERANCE_MS = 3000;

// GitHub does not say where it cuts a title short. Few titles that it leaves whole are this long.
const LONG_TITLE = 200;

/** An unfiltered listing of a workflow's runs, newest first. */
export interface Listing {
  runs: RunSnapshot[];
  askedAt: number;
  complete: boolean;
}

export interface Search {
  attemptId: string;
  dispatch: Dispatch;
  headSha: string | null;
  inputs: Record<string, string>;
  /** The login that our credential has now, if GitHub says. It is used only for a send that recorded none. */
  actor: string | null;
  /** The title of a run whose `run-name` has not been evaluated. */
  plainTitle: string;
  windowMs: number;
  runs: RunSnapshot[];
  claimedRunIds: ReadonlySet<string>;
  /** Other attempts on this workflow and ref with a send that is unaccounted for. */
  rivals: Dispatch[];
}

export type Finding = { kind: "inferred"; run: RunSnapshot } | { kind: "absent" | "ambiguous" };

export function fitsRoute(run: RunSnapshot, route: WorkflowLocation & { ref: string }): boolean {
  const { ref } = route;
  return isDispatchOf(run, route) && [ref, shortRef(ref), shortestRef(ref)].includes(run.branch ?? "");
}

function isDispatchOf(run: RunSnapshot, { repositoryId, workflowId }: WorkflowLocation): boolean {
  return (
    run.event === "workflow_dispatch" && run.repositoryId === repositoryId && run.workflowId === workflowId
  );
}

/** The earliest time, on GitHub's clock, that a search must page back to. */
export function searchStart({ sends }: Dispatch, windowMs: number): number {
  return Math.min(...sends.map((send) => windowOf(send, windowMs).from));
}

/** The runs that carry an attempt's marker, oldest first. */
export function markedRuns({ runs }: Listing, attemptId: string, route: Route): RunSnapshot[] {
  return runs.filter((run) => fitsRoute(run, route) && markersIn(run.title).includes(attemptId)).reverse();
}

/**
 * When a listing was made, on the clock that timed the sends. If ours has gained on GitHub's since then, as when Redis
 * fails over to a machine whose clock is ahead, that gain is not time in which GitHub could have listed the run.
 */
export function onSendersClock(askedAt: number, clockOffsetMs: number, { sends }: Dispatch): number {
  const gainedMs = Math.max(...sends.map((send) => send.clockOffsetMs - clockOffsetMs));
  return gainedMs > CLOCK_TOLERANCE_MS ? askedAt - gainedMs : askedAt;
}

/** Whether a listing was made late enough, and reaches back far enough, to be evidence. */
export function isEvidence({ askedAt, complete }: Listing, { sends, limits }: Dispatch): boolean {
  return complete && sends.every(({ endedAt }) => askedAt >= endedAt + limits.settleMs);
}

/** What a listing without our marker says about our run. It never guesses: a doubt is `ambiguous`. */
export function inferRun(search: Search): Finding {
  const { dispatch, windowMs } = search;
  const { route } = dispatch;
  const unexplained = search.runs.filter((run) => isUnexplained(run, search));
  const possible = unexplained.filter((run) => fitsRoute(run, route) && !titleRulesOut(run, search));
  const afterSend = (run: RunSnapshot) => run.createdAt >= searchStart(dispatch, 0);
  const senders = dispatch.sends.map(({ actor }) => actor ?? search.actor);
  if (possible.length === 0) {
    // Our own run might show a ref or a title that we do not expect, so such a run is still a doubt.
    const mayBeByUs = ({ actor }: RunSnapshot) =>
      actor === null || senders.includes(null) || senders.includes(actor);
    const doubt = unexplained.some(
      (run) => afterSend(run) && inWindow(run, dispatch, windowMs) && mayBeByUs(run),
    );
    return { kind: doubt ? "ambiguous" : "absent" };
  }

  const markerShows =
    route.showsMarker ||
    (route.carriesId && search.runs.some((run) => fitsRoute(run, route) && markersIn(run.title).length > 0));
  if (markerShows && !possible.every(({ title }) => mayHideMarker(title, search.attemptId)))
    return { kind: "ambiguous" };

  const [run, ...others] = possible.filter(
    (run) => inWindow(run, dispatch, windowMs) && (search.headSha === null || run.headSha === search.headSha),
  );
  const byUs = senders.some((actor) => actor !== null && (run?.actor ?? actor) === actor);
  if (!run || others.length > 0 || !afterSend(run) || !byUs) return { kind: "ambiguous" };
  const contested = search.rivals.some((rival) => inWindow(run, rival, windowMs));
  return contested ? { kind: "ambiguous" } : { kind: "inferred", run };
}

/**
 * Whether a run could be ours. This is wider than what may be inferred, since a run that was created late still
 * forbids a second send.
 */
function isUnexplained(run: RunSnapshot, search: Search): boolean {
  const { attemptId, dispatch, windowMs, claimedRunIds, inputs } = search;
  if (!isDispatchOf(run, dispatch.route) || run.createdAt < searchStart(dispatch, windowMs)) return false;
  if (claimedRunIds.has(run.id)) return false;
  // A chained workflow may be given its parent's id as an input or in its ref, and show it.
  const sent = [dispatch.route.ref, ...Object.values(inputs)];
  const foreign = markersIn(run.title).filter((marker) => marker !== attemptId);
  if (!foreign.every((marker) => sent.some((value) => value.includes(marker)))) return false;
  return run.actor === null || dispatch.sends.some(({ actor }) => actor === null || actor === run.actor);
}

function titleRulesOut(run: RunSnapshot, { attemptId, dispatch, plainTitle }: Search): boolean {
  const started = run.status === "in_progress" || run.status === "completed";
  const titleIsFinal = started && run.title !== plainTitle && run.conclusion !== "startup_failure";
  return dispatch.route.showsMarker && titleIsFinal && !mayHideMarker(run.title, attemptId);
}

/** Whether a title looks cut short, at a place where this attempt's marker could have gone on. */
function mayHideMarker(title: string, attemptId: string): boolean {
  const shown = title.replace(/(\.\.\.|…)$/, "");
  const begun = /\brw-[0-9a-f-]*$/.exec(shown)?.[0];
  return begun === undefined ? shown !== title || title.length >= LONG_TITLE : attemptId.startsWith(begun);
}

function inWindow(run: RunSnapshot, { sends }: Dispatch, windowMs: number): boolean {
  return sends.some((send) => {
    const { from, to } = windowOf(send, windowMs);
    return run.createdAt >= from && run.createdAt <= to;
  });
}

function windowOf(send: Send, windowMs: number): { from: number; to: number } {
  const margin = Math.max(windowMs, CLOCK_TOLERANCE_MS);
  return {
    from: send.startedAt + send.clockOffsetMs - margin,
    to: send.endedAt + send.clockOffsetMs + margin,
  };
}
