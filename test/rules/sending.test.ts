import { LIMITS } from "../model/simulation.ts";
import {
  about,
  absent,
  accepted,
  answer,
  cancel,
  DAY,
  fact,
  failedCall,
  found,
  given,
  HOUR,
  OTHER_SHA,
  RESOLVE,
  retry,
  running,
  saying,
  send,
  SENT_TWICE,
  SETTLE,
  SHA,
  step,
  stories,
  succeeds,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
} from "./story.ts";

const ABSENT = [send(), UNKNOWN, wait(SETTLE), absent()];
const notSent = (retryAt = 0) =>
  answer({ kind: "not-sent", reason: { kind: "retry", condition: "a rate limit" }, retryAt });
const refused = (code, status) => [send(), answer({ kind: "refused", failedCall: failedCall(code, status) })];
const ONE_SEND = send({ limits: { ...LIMITS, maxSends: 1 } });

stories("the claim to send", [
  [
    "a new task waits for a worker",
    [],
    {
      state: "requested",
      waiting: "a worker",
      work: ["dispatch", "expire"],
      dueAt: { dispatch: 0, expire: 35 * DAY },
      task: { version: 1, eventCount: 2 },
    },
  ],
  [
    "the first is stored before the call",
    [wait(5), send()],
    {
      told: ["dispatch.sending"],
      phase: "sending",
      state: "requested",
      waiting: saying(/answer/),
      work: ["dispatch", "expire"],
      searches: [],
      dueAt: { dispatch: 0, expire: 5 + RESOLVE },
      attempt: {
        calls: 1,
        dispatch: {
          firstSentAt: 5,
          ambiguous: false,
          sends: [{ call: 1, endedAt: 15_005, outcome: "calling" }],
        },
      },
    },
  ],
  ["a second worker loses", [send(), send()], UNCHANGED],
  [
    "a check sends nothing",
    [given(step("main", { kind: "check" })), send()],
    { ...UNCHANGED, work: ["check", "expire"], turns: [] },
  ],
  ["it is for the attempt that was prepared", [send({ queuedAt: 1 })], UNCHANGED],
  ["it is for that attempt", [wait(9), send({ queuedAt: 0 })], { phase: "sending" }],
  ["another commit was checked", [given(step("main", { sha: SHA })), send({ sha: OTHER_SHA })], UNCHANGED],
  ["it keeps the ref's head", [send({ sha: SHA })], { attempt: { sha: SHA } }],
  [
    "a retry keeps that commit",
    [send({ sha: SHA }), notSent(), cancel(), retry()],
    { attempt: { number: 2, sha: SHA } },
  ],
  ["an unknown attempt", [fact("woken", { attemptId: "nope" })], UNCHANGED],
]);

stories("GitHub's answer", [
  [
    "names the run",
    running(),
    {
      told: ["dispatch.accepted", "run.found"],
      phase: "tracking",
      state: "dispatched",
      waiting: "a runner",
      work: ["track", "expire"],
      claims: ["run:7 1"],
      dueAt: { expire: HOUR },
      attempt: { run: { matchedBy: "dispatch" } },
    },
  ],
  [
    "accepts without naming it",
    [send(), wait(3), accepted(null)],
    {
      told: ["dispatch.accepted"],
      phase: "searching",
      state: "dispatched",
      waiting: saying(/list the run/),
      work: ["resolve", "expire"],
      attempt: { dispatch: { sends: [{ outcome: "accepted", endedAt: 3 }] } },
    },
  ],
  ["comes twice", [send(), accepted(null), accepted(null)], UNCHANGED],
  ["is to no call of ours", [send(), accepted("7", 2)], UNCHANGED],
  ["comes with nothing sent", [accepted("7", 1)], UNCHANGED],
  [
    "is lost",
    [send(), wait(3), UNKNOWN],
    {
      told: ["dispatch.unknown"],
      phase: "searching",
      attempt: { dispatch: { sends: [{ outcome: "unknown", endedAt: 3 }] } },
    },
  ],
  ["is lost, twice", [send(), UNKNOWN, UNKNOWN], UNCHANGED],
  ["to an earlier call is lost", [SENT_TWICE, answer({ kind: "unknown", reason: "" }, 1)], UNCHANGED],
  [
    "overrules the evidence of absence",
    [ABSENT, accepted(null)],
    { phase: "searching", attempt: { dispatch: { sends: [{ absentAt: null }] } } },
  ],
  ["leaves a run that was found meanwhile", [send(), found(), accepted(null)], { phase: "tracking" }],
  [
    "comes after the attempt has ended",
    [send(), timeIs(RESOLVE), accepted()],
    { told: ["run.late"], phase: "ended", leftRuns: ["7 polled no"] },
  ],
  [
    "says that nothing was sent",
    [send(), notSent(50)],
    {
      told: ["dispatch.not_sent"],
      phase: "queued",
      waiting: "a rate limit",
      attempt: { dispatch: null },
      dueAt: { dispatch: 50 },
    },
  ],
  ["says so with no time, which still makes a new job", [send(), notSent()], { attempt: { wakeUps: 1 } }],
  [
    "says so of a second send, and the first is remembered",
    [SENT_TWICE, notSent(SETTLE + 70)],
    { attempt: { dispatch: { sends: [{ call: 1 }], resolveBy: RESOLVE + 70 } } },
  ],
  [
    "names what is wrong",
    refused("invalid_input", 422),
    {
      state: "failed",
      code: "invalid_input",
      told: ["attempt.failed", "task.finished"],
      work: [],
      searches: [],
    },
  ],
  [
    "refuses once",
    [wait(10), refused("permission_denied", 403)],
    { phase: "queued", waiting: "permission_denied", dueAt: { dispatch: 1010 } },
  ],
  [
    "keeps refusing",
    [1, 2, 3].map(() => [refused("permission_denied", 403), wait(1500)]),
    { code: "permission_denied" },
  ],
  [
    "refuses a second send",
    [ABSENT, refused("invalid_input", 422)],
    { code: "invalid_input", searches: ["no"], view: { errors: [saying(/earlier send/)] } },
  ],
]);

stories("evidence of absence", [
  ["is nothing before a send", [absent()], UNCHANGED],
  [
    "allows another send",
    ABSENT,
    { told: ["dispatch.absent"], phase: "queued", work: ["dispatch", "expire"] },
  ],
  [
    "which looks out for a twin",
    SENT_TWICE,
    {
      phase: "sending",
      searches: ["no"],
      work: ["dispatch", "find-late-run", "expire"],
      attempt: { calls: 2, dispatch: { firstSentAt: 0, route: { showsMarker: true } } },
    },
  ],
  [
    "and trusts the marker only if both sends show it",
    [send({}, { showsMarker: false }), UNKNOWN, wait(SETTLE), absent(), send()],
    { attempt: { dispatch: { route: { showsMarker: false } } } },
  ],
  [
    "is none before the settle time",
    [send(), UNKNOWN, wait(SETTLE), absent({ listedAt: SETTLE - 1 })],
    UNCHANGED,
  ],
  ["is none of an accepted dispatch", [send(), accepted(null), wait(SETTLE), absent()], UNCHANGED],
  [
    "is none if an earlier send was accepted",
    [SENT_TWICE, UNKNOWN, accepted(null, 1), wait(SETTLE), absent()],
    UNCHANGED,
  ],
  ["is none of another call", [send(), UNKNOWN, wait(SETTLE), absent({ call: 2 })], UNCHANGED],
  ["is none during the call", [send(), wait(2 * SETTLE), absent()], UNCHANGED],
  ["is good for 30 s", [ABSENT, wait(30_000), send()], { phase: "sending" }],
  [
    "and is then gathered again",
    [ABSENT, wait(30_001), send()],
    { told: ["dispatch.doubted"], phase: "searching", attempt: { calls: 1 } },
  ],
  ["is of no use once the time is up", [send(), UNKNOWN, wait(RESOLVE), absent(), send()], UNCHANGED],
  [
    "with no send left, the search goes on",
    [ONE_SEND, UNKNOWN, wait(SETTLE), absent()],
    { told: ["dispatch.absent"], phase: "searching" },
  ],
  ["and says so once", [ONE_SEND, UNKNOWN, wait(SETTLE), absent(), absent()], UNCHANGED],
  [
    "ends a cancelled attempt, with no send left too",
    [ONE_SEND, UNKNOWN, cancel(), wait(SETTLE), absent()],
    { state: "cancelled" },
  ],
]);

const callFails = (code, status, phase = "queued") =>
  fact("call-failed", { phase, failedCall: failedCall(code, status) });
const everyMinute = (count, move) => Array.from({ length: count }, () => [move, wait(60_000)]);

stories("a failed call", [
  ["is waited out", [callFails("permission_denied", 403)], { told: ["attempt.held"], phase: "queued" }],
  [
    "until it persists",
    everyMinute(3, callFails("permission_denied", 403)),
    { state: "failed", code: "permission_denied" },
  ],
  [
    "an outage ends with the step's time",
    everyMinute(61, callFails("unreachable", null)),
    { state: "timed_out", code: "unreachable" },
  ],
  ["and not before", everyMinute(60, callFails("unreachable", null)), { phase: "queued" }],
  [
    "failures of changing kinds end too",
    [
      given(step("main", { timeoutMs: 20_000 })),
      everyMinute(3, [callFails("bad_credentials", 401), wait(9000), callFails("permission_denied", 403)]),
    ],
    { code: "unreachable" },
  ],
  [
    "ends nothing once a run may exist",
    [send(), UNKNOWN, callFails("invalid_input", 422, "searching")],
    { phase: "searching", waiting: "invalid_input" },
  ],
  ["is none of another phase", [send(), callFails("invalid_input", 422)], UNCHANGED],
  ["is none after the end", [succeeds(), callFails("invalid_input", 422, "ended")], UNCHANGED],
]);

stories("a deadline", [
  ["has not passed", [send(), UNKNOWN, timeIs(RESOLVE - 1)], UNCHANGED],
  ["is none of an unknown step", [send(), wait(RESOLVE), fact("time-passed", { step: "nope" })], UNCHANGED],
  [
    "for a dispatch that was never confirmed",
    [send(), UNKNOWN, timeIs(RESOLVE)],
    {
      state: "timed_out",
      code: "dispatch_unconfirmed",
      searches: ["no"],
      work: ["find-late-run", "expire"],
      dueAt: { expire: 2 * RESOLVE },
    },
  ],
  ["for one that was accepted", [SENT_TWICE, accepted(null), timeIs(RESOLVE)], { code: "run_not_found" }],
  [
    "for runs that could not be told apart",
    [send({}, { showsMarker: false, carriesId: false }), UNKNOWN, fact("ambiguity-seen"), timeIs(RESOLVE)],
    { code: "run_ambiguous", work: ["expire"], view: { errors: [saying(/run-name/)] } },
  ],
  [
    "the step's own may come first",
    [given(step("main", { timeoutMs: 50 })), send()],
    { dueAt: { expire: 50 } },
  ],
  [
    "for a run, which is left alone",
    [running(), timeIs(HOUR)],
    {
      state: "timed_out",
      code: "step_timed_out",
      leftRuns: ["7 polled no"],
      searches: [],
      work: ["track", "expire"],
      dueAt: { expire: HOUR + DAY },
    },
  ],
  [
    "and watched for a day",
    [running(), timeIs(HOUR), timeIs(DAY)],
    { told: ["stray.unwatched"], leftRuns: ["7 unpolled no"], work: [] },
  ],
  ["a whole day", [running(), timeIs(HOUR), timeIs(DAY - 1)], UNCHANGED],
  ["and given up once", [running(), timeIs(HOUR), timeIs(DAY), timeIs(DAY)], UNCHANGED],
  [
    "for a lookout",
    [send(), timeIs(RESOLVE), timeIs(RESOLVE)],
    { told: ["lookout.over"], searches: [], work: [] },
  ],
  ["which is not ended early", [send(), timeIs(RESOLVE), timeIs(RESOLVE - 1)], UNCHANGED],
  [
    "and is its own step's",
    [given([step("a"), step("b")]), about("b"), succeeds("8"), about("a"), send(), timeIs(RESOLVE)],
    { work: ["find-late-run", "expire"] },
  ],
  [
    "and stays so after a retry",
    [send(), timeIs(RESOLVE), retry({ force: true })],
    { dueAt: { expire: 2 * RESOLVE } },
  ],
  ["for a worker that never came", timeIs(35 * DAY), { state: "failed", code: "internal_error" }],
]);
