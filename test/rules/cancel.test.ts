import {
  about,
  accepted,
  ALL_SUCCEED,
  cancel,
  cancelAnswered,
  chain,
  collected,
  fails,
  given,
  HOUR,
  report,
  RESOLVE,
  retry,
  running,
  saying,
  seen,
  send,
  SENT_TWICE,
  step,
  stories,
  succeeds,
  TIMED_OUT,
  timeIs,
  UNCHANGED,
  waits,
} from "./story.ts";

const manual = chain({ when: "manual" });

stories("a cancel", [
  [
    "stops what has not started",
    [chain(), cancel()],
    {
      told: ["cancel.requested", "step.cancelled", "step.cancelled", "attempt.cancelled", "task.finished"],
      states: ["cancelled", "cancelled", "cancelled"],
      view: { state: "cancelled" },
    },
  ],
  ["leaves a verdict", [succeeds(), cancel()], UNCHANGED],
  [
    "waits for GitHub",
    [running(), cancel()],
    {
      told: ["cancel.requested"],
      work: ["track", "cancel", "expire"],
      waiting: "GitHub to cancel the run",
      view: { can_cancel: "force" },
    },
  ],
  ["is asked once", [running(), cancel(), cancel()], UNCHANGED],
  [
    "may be forced later",
    [running(), cancel(), cancelAnswered(true), cancel(true)],
    {
      work: ["track", "force-cancel", "expire"],
      waiting: saying(/force-cancel/),
      view: { can_cancel: null },
    },
  ],
  [
    "once",
    [running(), cancel(true), cancelAnswered(true, true), cancel(true)],
    { ...UNCHANGED, step: { runs: [{ cancel: { kind: "force", isSent: true } }] } },
  ],
  [
    "is sent",
    [running(), cancel(), waits({ kind: "write_limit" }), cancelAnswered(true)],
    { told: ["cancel.sent"], work: ["track", "expire"], waiting: saying(/always\(\)/) },
  ],
  ["only as it was owed", [running(), cancel(true), cancelAnswered(true)], UNCHANGED],
  ["for its own run", [running(), cancel(), cancelAnswered(true, false, "8")], UNCHANGED],
  [
    "while that is followed",
    [running(), cancel(), seen({ conclusion: "failure" }), cancelAnswered(true)],
    UNCHANGED,
  ],
  [
    "is refused",
    [running(), cancel(), waits({ kind: "write_limit" }), cancelAnswered(false)],
    { told: ["cancel.refused"], waiting: saying(/refuses.*force/) },
  ],
  [
    "which is told once",
    [running(), cancel(true), cancelAnswered(false, true), cancelAnswered(false, true)],
    { told: [], step: { runs: [{ cancel: { refusals: 2 } }] }, waiting: saying(/cancel it$/) },
  ],
  ["and only if it was owed", [running(), cancelAnswered(false)], UNCHANGED],
  ["a run may finish first", [running(), cancel(), seen({ conclusion: "success" })], { state: "succeeded" }],
  ["a run that was left running can be cancelled", TIMED_OUT, { view: { can_cancel: "plain" } }],
  [
    "and is watched anew",
    [TIMED_OUT, timeIs(24 * HOUR), cancel()],
    {
      told: ["cancel.requested"],
      leftRuns: ["7 polled wanted"],
      dueAt: { expire: 49 * HOUR },
      view: { can_cancel: "force" },
    },
  ],
  ["once, as well", [TIMED_OUT, cancel(), cancel()], UNCHANGED],
  ["not after its end", [TIMED_OUT, seen({ conclusion: "success" }), cancel()], UNCHANGED],
  ["nor if it is held", [TIMED_OUT, seen({ conclusion: "action_required" }), cancel()], UNCHANGED],
  [
    "its refusal is a warning",
    [TIMED_OUT, cancel(), cancelAnswered(false)],
    { view: { warnings: [saying(/refuses to cancel run 7/)] } },
  ],
  [
    "until it ends",
    [TIMED_OUT, cancel(), cancelAnswered(false), seen({ conclusion: "success" })],
    { view: { warnings: [] } },
  ],
  ["a run that may yet come can be cancelled", [send(), timeIs(RESOLVE)], { view: { can_cancel: "plain" } }],
  [
    "and that is remembered",
    [send(), timeIs(RESOLVE), cancel()],
    { told: ["cancel.requested"], searches: ["wanted"], view: { can_cancel: null } },
  ],
  [
    "a mere lookout for a twin offers none",
    [SENT_TWICE, accepted(), seen({ conclusion: "success" })],
    { view: { can_cancel: null } },
  ],
  [
    "disarms a manual step that a failure has skipped",
    [manual, retry({ steps: ["b"] }), fails(), cancel()],
    { told: ["step.disarmed"] },
  ],
  [
    "so that a retry leaves it",
    [manual, retry({ steps: ["b"] }), fails(), cancel(), retry(), succeeds("8")],
    { states: ["succeeded", "idle", "idle"] },
  ],
  [
    "as it does one that was waiting",
    [manual, retry({ steps: ["b"] }), cancel(), retry(), succeeds()],
    { states: ["succeeded", "idle", "idle"] },
  ],
  [
    "unless it is named",
    [manual, retry({ steps: ["b"] }), cancel(), retry({ steps: ["a", "b"] })],
    { states: ["requested", "waiting", "cancelled"] },
  ],
  [
    "disarms a step that was to run again",
    [chain(), ALL_SUCCEED, retry({ steps: ["a", "b"], force: true }), about("a"), fails("4"), cancel()],
    { states: ["failed", "succeeded", "succeeded"] },
  ],
  ["leaves an automatic step that was skipped", [chain(), fails(), cancel()], UNCHANGED],
]);

const besideManual = given([step("a"), step("b", { when: "manual" })]);
const MANUAL_STARTED = [besideManual, fails("1"), retry({ steps: ["b"] }), about("b")];

stories("a plain retry leaves off a manual step", [
  ["that was cancelled in the queue", [MANUAL_STARTED, cancel(), retry()], { states: ["requested", "idle"] }],
  [
    "that was cancelled behind a pause",
    [MANUAL_STARTED, waits({ kind: "paused", target: "prod", reason: "Incident" }), cancel(), retry()],
    { states: ["requested", "idle"], waiting: "a manual start" },
  ],
  [
    "whose run was cancelled on request",
    [MANUAL_STARTED, running(), cancel(), seen({ conclusion: "cancelled" }), retry()],
    { states: ["requested", "cancelled"] },
  ],
  [
    "whose run failed before the cancel reached it",
    [MANUAL_STARTED, running(), cancel(), seen({ conclusion: "skipped" }), retry()],
    { states: ["requested", "failed"] },
  ],
  [
    "whose second start was cancelled, however often it is retried",
    [MANUAL_STARTED, fails(), retry({ steps: ["b"] }), cancel(), retry(), about("a"), fails("2"), retry()],
    { states: ["requested", "cancelled"] },
  ],
  [
    "that had failed, was asked for again, and was cancelled while skipped",
    [
      [manual, succeeds("1"), retry({ steps: ["b"] }), about("b"), fails("2")],
      [retry({ steps: ["a", "b"], force: true }), about("a"), fails("3"), cancel()],
      [retry(), fails("4"), retry(), succeeds("5")],
    ],
    { states: ["succeeded", "failed", "skipped"] },
  ],
  [
    "that had timed out, and whose run was then cancelled on request",
    [MANUAL_STARTED, TIMED_OUT, cancel(), seen({ conclusion: "cancelled" }), retry()],
    { states: ["requested", "timed_out"] },
  ],
  [
    "that had reported a failure, and whose run was then cancelled on request",
    [
      MANUAL_STARTED,
      running(),
      report("failed"),
      cancel(),
      seen({ conclusion: "cancelled" }),
      collected(null, []),
      retry(),
    ],
    { states: ["requested", "failed"] },
  ],
  [
    "whose run was cancelled on GitHub",
    [MANUAL_STARTED, running(), seen({ conclusion: "cancelled" }), collected(null, []), retry()],
    { states: ["requested", "cancelled"] },
  ],
  [
    "and says so if there is nothing else",
    [given(step("main", { when: "manual" })), retry({ steps: ["main"] }), cancel(), retry()],
    { told: "nothing_to_retry" },
  ],
]);

stories("a manual step starts again", [
  [
    "when it is named",
    [MANUAL_STARTED, cancel(), retry(), retry({ steps: ["b"] })],
    { states: ["requested", "requested"], attempt: { number: 2 } },
  ],
  [
    "but one that was asked for along with it does not",
    [
      [
        chain({ when: "manual" }, { when: "manual" }),
        succeeds("1"),
        retry({ steps: ["b", "c"] }),
        about("b"),
      ],
      [
        running("2"),
        seen({ id: "2", conclusion: "cancelled" }),
        collected(null, []),
        retry({ steps: ["b"] }),
      ],
    ],
    { states: ["succeeded", "requested", "idle"] },
  ],
  [
    "on a plain retry, if it has failed since it was named again",
    [MANUAL_STARTED, cancel(), retry({ steps: ["b"] }), fails(), retry()],
    { states: ["requested", "requested"] },
  ],
  [
    "on a plain retry, if it failed by itself",
    [MANUAL_STARTED, fails(), retry()],
    { states: ["requested", "requested"] },
  ],
]);
