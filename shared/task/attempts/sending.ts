import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { awaitsRead, gateOf } from "../pull-request/gate.ts";
import { noteHead } from "../pull-request/heads.ts";
import { addLookout } from "../runs/strays.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Dispatch, Route, SendLimits } from "../state/run.ts";
import type { Attempt } from "../state/task.ts";
import { needsSeat } from "../steps/turns.ts";
import { nextTryAt } from "../waits/failed-calls.ts";
import { attemptDeadline } from "./deadlines.ts";
import { adoptRun } from "./finding.ts";
import { enterPhase } from "./phases.ts";
import { endByFailedCall, hasPersisted } from "./retrying.ts";
import { discountPause, waitFor } from "./waiting.ts";

// A second send can be held up for hours, and the missing run could be listed meanwhile.
const EVIDENCE_LIFETIME_MS = 30_000;

/** Claims the right to call GitHub once. The caller may call only if the attempt is now `sending`. */
export function sending(change: Change, { step, attempt }: StepAttempt, fact: FactOf<"sending">): RuleResult {
  const { now } = change;
  if (attempt.phase !== "queued") return `the attempt is ${attempt.phase}`;
  if (step.action.kind !== "dispatch" || attempt.follows) return "the attempt starts no workflow";
  const gate = gateOf(change.task, step);
  if (gate.state !== "open")
    return waitFor(change, { step, attempt }, gate.state === "closed" ? gate.waitingFor : "its gate");
  if (awaitsRead(change.task, step)) return "the pull request is to be read again";
  if (fact.queuedAt !== attempt.queuedAt) return "the attempt was withdrawn";
  if (needsSeat({ step, attempt })) return "it is not its turn";
  if (attempt.sha !== undefined && fact.sha !== attempt.sha) return "another commit was checked";
  if (attempt.dispatch && now >= attemptDeadline(step)) return "the attempt's time is up";

  const previous = attempt.dispatch?.sends.at(-1);
  if (previous && now - (previous.absentAt ?? -Infinity) > EVIDENCE_LIFETIME_MS) {
    previous.absentAt = null;
    enterPhase(attempt, "searching", now);
    return change.emit("dispatch.doubted", step, "Looking once more for the run before sending again.");
  }
  if (previous) addLookout(change, attempt);

  const { route, limits, clockOffsetMs, actor } = fact;
  attempt.dispatch ??= newDispatch(route, limits, now, limits.resolveMs);
  // The earlier send's run is recognised by the marker only if both sends would show it.
  attempt.dispatch.route = { ...route, showsMarker: route.showsMarker && attempt.dispatch.route.showsMarker };
  if (fact.sha !== undefined) attempt.sha = fact.sha;
  noteHead(change.task, attempt);
  attempt.calls += 1;
  attempt.dispatch.sends.push({
    call: attempt.calls,
    startedAt: now,
    endedAt: now + limits.callMs,
    clockOffsetMs,
    actor,
    outcome: "calling",
    absentAt: null,
  });
  enterPhase(attempt, "sending", attempt.dueAt);
  const commit = attempt.sha === undefined ? "" : `, for commit ${attempt.sha}`;
  return change.emit(
    "dispatch.sending",
    step,
    previous ? "Sending again." : `Sending to ${route.ref}${commit}.`,
  );
}

export function newDispatch(route: Route, limits: SendLimits, now: number, searchMs: number): Dispatch {
  return {
    route,
    limits,
    firstSentAt: now,
    resolveBy: now + searchMs,
    pausedUntil: 0,
    sends: [],
    ambiguous: false,
  };
}

export function dispatchAnswered(
  change: Change,
  subject: StepAttempt,
  { call, answer }: FactOf<"dispatch-answered">,
): RuleResult {
  const { now } = change;
  const { step, attempt } = subject;
  const send = attempt.dispatch?.sends.find((send) => send.call === call);
  if (!attempt.dispatch || !send) return "no such call";

  if (answer.kind === "accepted") {
    if (attempt.phase !== "ended" && send.outcome !== "accepted") {
      Object.assign(send, { outcome: "accepted", endedAt: now, absentAt: null });
      // From `queued` too: a slow worker's answer overrules the evidence that nothing ran.
      if (!attempt.run) enterPhase(attempt, "searching", now);
      change.emit("dispatch.accepted", step, "GitHub accepted the dispatch.");
    }
    return answer.runId === null ? null : adoptRun(change, subject, answer.runId, "dispatch");
  }

  if (attempt.phase !== "sending" || call !== attempt.calls) return "the attempt has moved on";
  if (answer.kind === "unknown") {
    Object.assign(send, { outcome: "unknown", endedAt: now });
    enterPhase(attempt, "searching", now);
    return change.emit(
      "dispatch.unknown",
      step,
      `${answer.reason} The run may exist, so it is searched for.`,
    );
  }

  forgetLastSend(attempt);
  if (answer.kind === "not-sent") {
    discountPause(attempt, now, answer.retryAt);
    return sendLater(change, subject, answer.retryAt, answer.reason);
  }
  if (hasPersisted(change, subject, "send", answer.failedCall))
    return endByFailedCall(change, subject, answer.failedCall);
  return sendLater(
    change,
    subject,
    attempt.trouble ? nextTryAt(attempt.trouble) : now,
    answer.failedCall.waitingFor,
  );
}

function sendLater(change: Change, { step, attempt }: StepAttempt, at: number, reason: string): null {
  // Always later than before, so that the next try is a new job.
  enterPhase(attempt, "queued", Math.max(at, attempt.dueAt + 1));
  attempt.heldBy = reason;
  return change.emit("dispatch.not_sent", step, `Nothing was started. Waiting for ${reason}.`);
}

function forgetLastSend(attempt: Attempt): void {
  attempt.dispatch?.sends.pop();
  if (attempt.dispatch?.sends.length === 0) attempt.dispatch = null;
}

/** The only road from a send that may have run back to the queue. */
export function absenceShown(
  change: Change,
  { step, attempt }: StepAttempt,
  { call, listedAt }: FactOf<"absence-shown">,
): RuleResult {
  const { dispatch } = attempt;
  const send = dispatch?.sends.at(-1);
  if (attempt.phase !== "searching" || !dispatch || send?.call !== call) return "the attempt has moved on";
  if (dispatch.sends.some(({ outcome }) => outcome === "accepted")) return "GitHub accepted the dispatch";
  if (listedAt < send.endedAt + dispatch.limits.settleMs) return "the settle time had not passed";

  if (dispatch.sends.length < dispatch.limits.maxSends || attempt.cancel !== "no") {
    send.absentAt = change.now;
    enterPhase(attempt, "queued", change.now);
    return change.emit(
      "dispatch.absent",
      step,
      "After the settle time GitHub lists no run that could be ours.",
    );
  }
  if (send.absentAt !== null) return "already known";
  send.absentAt = change.now;
  return change.emit("dispatch.absent", step, "No run is listed and no send is left. The search goes on.");
}
