import { sentenceFor, WAIT_KINDS, WAITS } from "#shared/task/state/waits";
import {
  about,
  absent,
  answer,
  cancel,
  chain,
  fact,
  failedCall,
  given,
  HOUR,
  RESOLVE,
  running,
  saying,
  seen,
  send,
  SETTLE,
  step,
  stories,
  succeeds,
  tell,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
  waits,
  watchStep,
  sought,
} from "./story.ts";

const MINUTE = 60_000;
const REPLICAS = waits({ kind: "replicas" });
const SWITCH = waits({ kind: "dispatch_disabled" });
const WRITE_LIMIT = waits({ kind: "write_limit" });
const PAUSE = waits({ kind: "paused", target: "prod", reason: "an incident" });
const turn = (place = 1) => waits({ kind: "turn", group: "g", place, isHeldForLostRun: false });
const rateLimit = (until) => waits({ kind: "read_budget" }, until);
const deniedRead = fact("call-failed", { phase: "queued", failedCall: failedCall("permission_denied", 403) });
const deniedSend = [send(), answer({ kind: "refused", failedCall: failedCall("permission_denied", 403) })];
const ordered = given(
  step("main", { target: "prod", order: { group: "g", limit: 1, mode: "fifo", forwardOnly: false } }),
);

stories("a wait", [
  ["is shown, with an event", [REPLICAS], { told: ["attempt.held"], waitingCode: "replicas" }],
  ["is recorded only once", [REPLICAS, REPLICAS], UNCHANGED],
  ["can be ended", [REPLICAS, waits(null)], { told: ["attempt.released"], waitingCode: "worker" }],
  ["is ignored once the attempt has ended", [succeeds(), WRITE_LIMIT], UNCHANGED],
  ["that belongs before a send is ignored after it", [running(), REPLICAS], UNCHANGED],
  ["for the dispatch switch has no deadline", [SWITCH], { work: ["dispatch"] }],
  [
    "for the dispatch switch keeps the deadline of an earlier send",
    [send(), UNKNOWN, wait(SETTLE), absent(), SWITCH],
    { dueAt: { expire: RESOLVE } },
  ],
  ["ends a streak of failed reads", [deniedRead, REPLICAS], { attempt: { failureStreak: null } }],
  [
    "keeps a streak of refused sends",
    [deniedSend, REPLICAS],
    { attempt: { failureStreak: { call: "send" } } },
  ],
  [
    "for a rate limit keeps a streak of failed reads",
    [deniedRead, rateLimit(100)],
    { attempt: { failureStreak: { call: "read" } } },
  ],
  [
    "for the write limit makes a new job",
    [WRITE_LIMIT],
    { waitingCode: "write_limit", attempt: { wakeUps: 1 } },
  ],
  ["for the write limit makes only one", [WRITE_LIMIT, WRITE_LIMIT], UNCHANGED],
  [
    "for the write limit leaves a call that is under way with its job",
    [send(), WRITE_LIMIT],
    { attempt: { wakeUps: 0 } },
  ],
]);

stories("time in which GitHub may not be called", [
  [
    "is added to a search's deadline",
    [send(), UNKNOWN, wait(10), rateLimit(100)],
    { dueAt: { expire: RESOLVE + 90 } },
  ],
  [
    "is added only once",
    [send(), UNKNOWN, rateLimit(100), rateLimit(150)],
    { told: [], dueAt: { expire: RESOLVE + 150 } },
  ],
  ["changes nothing if it is already known", [send(), UNKNOWN, rateLimit(100), rateLimit(100)], UNCHANGED],
  [
    "is not added once the run is known",
    [running(), rateLimit(100)],
    { attempt: { dispatch: { resolveBy: RESOLVE } } },
  ],
]);

const ALMOST_OUT_OF_TIME = [ordered, turn(), wait(59 * MINUTE)];

stories("the clock of a wait for a turn", [
  [
    "keeps running during a brief wait",
    [ALMOST_OUT_OF_TIME, REPLICAS],
    { waitingCode: "replicas", dueAt: { expire: HOUR } },
  ],
  [
    "keeps running after it",
    [ALMOST_OUT_OF_TIME, REPLICAS, turn()],
    { waitingCode: "turn", dueAt: { expire: HOUR } },
  ],
  [
    "keeps running after a failed read",
    [ALMOST_OUT_OF_TIME, deniedRead, turn()],
    { dueAt: { expire: HOUR } },
  ],
  [
    "keeps running as the step moves up",
    [ordered, turn(2), wait(MINUTE), turn(1)],
    { told: [], dueAt: { expire: HOUR } },
  ],
  [
    "ends the step even during a brief wait",
    [ALMOST_OUT_OF_TIME, REPLICAS, timeIs(MINUTE)],
    { code: "turn_timed_out", view: { errors: [saying(/waiting for its turn in group g/)] } },
  ],
  [
    "starts again after a pause",
    [ALMOST_OUT_OF_TIME, PAUSE, turn()],
    { dueAt: { expire: 59 * MINUTE + HOUR } },
  ],
  [
    "starts again after the dispatch switch",
    [ALMOST_OUT_OF_TIME, SWITCH, turn()],
    { dueAt: { expire: 59 * MINUTE + HOUR } },
  ],
  [
    "stops once the turn is taken, even if a slow worker then reports the wait",
    [ALMOST_OUT_OF_TIME, fact("turn-taken", { seat: 0 }), turn(), timeIs(HOUR)],
    { phase: "queued" },
  ],
]);

test.each([
  ["manual_start", [given(step("main", { when: "manual" }))]],
  ["needs", [chain(), about("b")]],
  [
    "pull_request",
    [
      given(step("main", { when: "merged" }), {
        pullRequest: { repository: "acme/app", number: 1, branch: null, base: null },
      }),
    ],
  ],
  ["worker", []],
  ["paused", [ordered, PAUSE]],
  ["retry", [deniedRead]],
  ["dispatch_reply", [send()]],
  ["run_listing", [send(), UNKNOWN]],
  ["run_ambiguous", [send(), UNKNOWN, fact("ambiguity-seen")]],
  ["run_missing", [running(), fact("run-vanished", { runId: "7" })]],
  ["watched_run", [given(watchStep()), sought(null)]],
  ["runner", [running()]],
  ["concurrency_group", [running(), seen({ status: "pending" })]],
  ["protection_rule", [running(), seen({ status: "waiting" })]],
  ["cancel", [running(), cancel()]],
  ["conclusion", [running(), seen({ status: "in_progress", conclusion: "success" })]],
  ["details", [running(), seen({ conclusion: "failure" })]],
  [null, [running(), seen()]],
  [null, [succeeds()]],
])("waiting_code is %s, and waiting_for is null exactly when that is", (code, moves) => {
  const { waitingCode, waiting } = tell(moves);
  expect([waitingCode, waiting === null]).toEqual([code, code === null]);
});

test.each(WAIT_KINDS.filter((kind) => WAITS[kind].place === "none"))(
  "a step that waits for %s has no place in line and no turn",
  (kind) => {
    const reason = { kind, steps: ["a"], condition: "a pull request" };
    expect(tell(ordered, fact("turn-taken", { seat: 0 }), waits(reason))).toMatchObject({
      turns: [],
      waiting: sentenceFor(reason),
    });
  },
);
