// Never twice. A dispatch cannot be undone, and a call that fails may have started a run all the same. So each call is
// recorded before it is made, and a call with no clear answer is repeated only after a listing has shown no run of it.
import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { awaitsRead, gateOf } from "../pull-request/gate.ts";
import { noteHead } from "../pull-request/heads.ts";
import { addExtraRun } from "../runs/ownership.ts";
import type { DispatchAttempt } from "../state/attempt.ts";
import { nextTryAt, retryWait } from "../state/failed-calls.ts";
import type { StepAttempt } from "../state/lookups.ts";
import { sentenceFor, type WaitReason } from "../state/waits.ts";
import { needsSeat } from "../steps/turns.ts";
import { stepDeadline } from "./deadlines.ts";
import { adoptRun } from "./finding.ts";
import { countFailure, endByFailedCall } from "./retrying.ts";
import { enterPhase, extendSearch, waitFor, wake } from "./waiting.ts";

type Subject = StepAttempt<DispatchAttempt>;

// A second send can be held up for hours, and the missing run could be listed in the meantime.
const EVIDENCE_LIFETIME_MS = 30_000;

/**
 * Claims the right to call GitHub once. The worker may call only if the attempt is `sending` afterwards. It has passed
 * the checks in `worker/dispatch/checks.ts`, so this only makes sure that the task has not changed in a way that voids them.
 */
export function sending(change: Change, subject: Subject, fact: FactOf<"sending">): RuleResult {
  const { task, now } = change;
  const { step, attempt } = subject;
  if (attempt.phase !== "queued") return `the attempt is ${attempt.phase}`;
  const gate = gateOf(task, step);
  if (gate.state !== "open")
    return waitFor(
      change,
      subject,
      gate.state === "closed" ? gate.wait : { kind: "pull_request", condition: "its gate" },
    );
  if (awaitsRead(task, step)) return "the pull request is to be read again";
  if (fact.queuedAt !== attempt.queuedAt) return "the attempt was withdrawn";
  if (needsSeat(subject)) return "it is not its turn";
  if (attempt.sha !== undefined && fact.sha !== attempt.sha) return "another commit was checked";
  if (attempt.dispatch && now >= stepDeadline(step)) return "the attempt's time is up";

  const previous = attempt.dispatch?.sends.at(-1);
  if (previous && now - (previous.absentAt ?? -Infinity) > EVIDENCE_LIFETIME_MS) {
    previous.absentAt = null;
    enterPhase(attempt, "searching", now);
    return change.emit("dispatch.doubted", step, "Looking once more for the run before sending again.");
  }
  if (previous) addExtraRun(change, subject, null, null);

  const { route, limits, clockOffsetMs, actor } = fact;
  const resolveBy = now + limits.resolveMs;
  attempt.dispatch ??= {
    route,
    limits,
    firstSentAt: now,
    resolveBy,
    pausedUntil: 0,
    sends: [],
    ambiguous: false,
  };
  // The earlier send's run can be recognised by its marker only if both sends would show one.
  attempt.dispatch.route = { ...route, showsMarker: route.showsMarker && attempt.dispatch.route.showsMarker };
  if (fact.sha !== undefined) attempt.sha = fact.sha;
  attempt.warnings = [...new Set([...attempt.warnings, ...(fact.warnings ?? [])])];
  noteHead(task, attempt);
  attempt.calls += 1;
  const times = { startedAt: now, endedAt: now + limits.callMs, clockOffsetMs };
  attempt.dispatch.sends.push({ call: attempt.calls, ...times, actor, outcome: "calling", absentAt: null });
  // The due time stays, and so does the job's key: whoever inherits that job accounts for the call.
  enterPhase(attempt, "sending", attempt.dueAt);
  const commit = attempt.sha === undefined ? "" : `, for commit ${attempt.sha}`;
  return change.emit(
    "dispatch.sending",
    step,
    previous ? "Sending again." : `Sending to ${route.ref}${commit}.`,
  );
}

export function dispatchAnswered(
  change: Change,
  subject: Subject,
  { call, answer }: FactOf<"dispatch-answered">,
): RuleResult {
  const { now } = change;
  const { step, attempt } = subject;
  const send = attempt.dispatch?.sends.find((send) => send.call === call);
  if (!attempt.dispatch || !send) return "no such call";

  if (answer.kind === "accepted") {
    if (attempt.phase !== "ended" && send.outcome !== "accepted") {
      Object.assign(send, { outcome: "accepted", endedAt: now, absentAt: null });
      // Even from `queued`: a slow worker's answer overrules the evidence that nothing ran.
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

  // The call certainly started nothing, so it is forgotten.
  attempt.dispatch.sends.pop();
  if (attempt.dispatch.sends.length === 0) attempt.dispatch = null;
  if (answer.kind === "not-sent") {
    extendSearch(attempt, now, answer.retryAt);
    return sendLater(change, subject, answer.retryAt, answer.reason);
  }
  if (countFailure(change, subject, "send", answer.failedCall))
    return endByFailedCall(change, subject, answer.failedCall);
  const retryAt = attempt.failureStreak ? nextTryAt(attempt.failureStreak) : now;
  return sendLater(change, subject, retryAt, retryWait(answer.failedCall));
}

function sendLater(change: Change, { step, attempt }: Subject, at: number, reason: WaitReason): null {
  enterPhase(attempt, "queued", at);
  wake(attempt, at);
  attempt.waits = [{ ...reason, since: change.now }];
  return change.emit("dispatch.not_sent", step, `Nothing was started. Waiting for ${sentenceFor(reason)}.`);
}

/** The only way back to the queue from a send that may have started a run. */
export function absenceShown(
  change: Change,
  { step, attempt }: Subject,
  { call, listedAt }: FactOf<"absence-shown">,
): RuleResult {
  const { dispatch } = attempt;
  const send = dispatch?.sends.at(-1);
  if (attempt.phase !== "searching" || !dispatch || send?.call !== call) return "the attempt has moved on";
  if (dispatch.sends.some(({ outcome }) => outcome === "accepted")) return "GitHub accepted the dispatch";
  if (listedAt < send.endedAt + dispatch.limits.settleMs) return "the settle time had not passed";

  if (dispatch.sends.length < dispatch.limits.maxSends || attempt.cancel) {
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
