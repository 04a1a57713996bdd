import {
  about,
  cancel,
  fact,
  fails,
  given,
  HOUR,
  OTHER_SHA,
  report,
  RESOLVE,
  retry,
  running,
  saying,
  seen,
  send,
  SHA,
  sought,
  answer,
  setback,
  absent,
  SETTLE,
  step,
  stories,
  succeeds,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
} from "./story.ts";

const follow = (runId = "7") => retry({ steps: ["main"], runId });
const RERUN = { runAttempt: 2 };
const rerunEnds = sought({ ...RERUN, conclusion: "success" });
const order = { group: "g", limit: 1, mode: "fifo", forwardOnly: false };
const SEATED = [given(step("main", { target: "prod", order })), fact("turn-taken", { seat: 0 })];
const LOST = [send(), UNKNOWN, timeIs(RESOLVE)];
const late = (status, results, runAttempt = 2) => [
  about("main", 1),
  report(status, { runId: "7", runAttempt, ...results }),
  about("main"),
];

stories("a retry that is given its run", [
  [
    "sends nothing, and leaves the claim with the step",
    [fails(), follow()],
    { work: ["watch", "expire"], claims: ["run:7 1"], turns: [] },
  ],
  ["can never be sent", [fails(), follow(), send()], UNCHANGED],
  ["claims another run at once", [LOST, follow()], { claims: ["run:7 2"] }],
  [
    "and gives it up if it is on the wrong commit",
    [given(step("main", { sha: OTHER_SHA })), LOST, follow(), sought({})],
    { code: "wrong_commit", claims: [], strays: [] },
  ],
  [
    "which settles nothing",
    [given(step("main", { sha: OTHER_SHA })), LOST, follow(), sought({}), retry()],
    { told: "run_unaccounted_for" },
  ],
  [
    "a commit that went in an input cannot be checked",
    [given(step("main", { sha: OTHER_SHA, shaInput: "c" })), LOST, follow(), sought({})],
    { view: { warnings: [saying(/nothing shows/)] } },
  ],
  [
    "and need not be, for its own run",
    [given(step("main", { sha: OTHER_SHA, shaInput: "c" })), fails(), follow(), sought(RERUN)],
    { attempt: { sha: OTHER_SHA }, view: { warnings: [] } },
  ],
  [
    "follows the latest attempt",
    [fails(), follow(), rerunEnds],
    {
      state: "succeeded",
      shown: { attempts: [{ outcome: "failed" }, { matched_by: "request", run_attempt: 2 }] },
    },
  ],
  [
    "takes over a stray",
    [running(), timeIs(HOUR), follow(), sought({})],
    { state: "running", strays: ["7 ended no"] },
  ],
  [
    "settles a lost dispatch",
    [LOST, follow(), sought({ conclusion: "skipped" }), retry()],
    { attempt: { number: 3 } },
  ],
  [
    "but not with an earlier attempt's run",
    [fails(), retry(), LOST, follow(), sought({ conclusion: "skipped" }), retry()],
    { told: "run_unaccounted_for" },
  ],
  [
    "nor a later run that is still going",
    [fails(), retry(), running("8"), timeIs(HOUR), follow(), sought({ conclusion: "skipped" }), retry()],
    { told: "run_unaccounted_for" },
  ],
  [
    "its own timeout is a doubt",
    [fails(), follow(), sought(RERUN), timeIs(HOUR), retry()],
    { told: "run_unaccounted_for", claims: ["run:7 1"] },
  ],
  [
    "is cancelled once it is found",
    [fails(), follow(), cancel(), sought(RERUN)],
    { work: ["track", "cancel", "expire"] },
  ],
  ["keeps the step's turn", [SEATED, LOST, follow(), sought({})], { claims: ["run:7 2", "group:g:0 1"] }],
  [
    "until that run ends",
    [SEATED, LOST, follow(), sought({ conclusion: "success" })],
    { turns: [], successes: [{ sha: SHA }] },
  ],
  [
    "an old success is not the target's last",
    [SEATED, LOST, follow(), sought({ conclusion: "success" }, { isHistory: true })],
    { state: "succeeded", successes: [] },
  ],
  [
    "passes a gate",
    [
      given(step("main", { when: "merged" }), {
        pullRequest: { repository: "acme/app", number: 1, branch: null, base: null },
      }),
      cancel(),
      follow(),
    ],
    { phase: "queued" },
  ],
  [
    "a reported failure stands",
    [running(), report("failed", { message: "Broken" }), follow(), sought({ conclusion: "success" })],
    { code: "reported_failure", view: { errors: [saying(/Broken/)] } },
  ],
  [
    "but not for a re-run, which keeps the outputs",
    [running(), report("failed", { outputs: { a: 1 }, errors: ["e"] }), follow(), rerunEnds],
    { view: { status: "success", outputs: { a: 1 }, errors: null } },
  ],
  ["a re-run's report is kept quietly", [fails(), late("failed")], { told: [], code: "run_failed" }],
  [
    "and counts",
    [fails(), late("failed"), late("succeeded", { message: "Fine" }), follow(), rerunEnds],
    { code: "reported_failure" },
  ],
  [
    "with its results",
    [
      fails(),
      late(null, { outputs: { a: 1 }, errors: ["e"] }),
      late(null, { outputs: { b: 2 } }),
      follow(),
      rerunEnds,
    ],
    { view: { status: "success", outputs: { a: 1, b: 2 }, errors: ["e"] } },
  ],
  [
    "for the next re-run only its outputs do",
    [
      fails(),
      late("failed", { outputs: { a: 1 }, errors: ["e"] }),
      follow(),
      sought({ runAttempt: 3, conclusion: "success" }),
    ],
    { view: { status: "success", outputs: { a: 1 }, errors: null } },
  ],
  [
    "also if that one reports",
    [
      fails(),
      late("failed", { outputs: { a: 1 }, errors: ["e"] }),
      late(null, {}, 3),
      follow(),
      sought({ runAttempt: 3, conclusion: "success" }),
    ],
    { view: { status: "success", outputs: { a: 1 }, errors: null } },
  ],
  ["an earlier attempt's is too late", [fails(), late(null, {}, 3), late("failed")], UNCHANGED],
  [
    "a later attempt's is too early",
    [fails(), late(null, { outputs: { a: 1 } }, 3), follow(), rerunEnds],
    { view: { outputs: expect.not.objectContaining({ a: 1 }) } },
  ],
  [
    "one after a timeout counts",
    [running(), timeIs(HOUR), report("failed"), follow(), sought({ conclusion: "success" })],
    { code: "reported_failure" },
  ],
  [
    "one that is too large is refused",
    [fails(), late(null, { outputs: { a: "x".repeat(270_000) } })],
    { told: "limit_reached" },
  ],

  ["claims it beside the step's earlier run", [fails(), follow("8")], { claims: ["run:7 1", "run:8 2"] }],
  [
    "asks for another step's run, which the commit then refuses",
    [given([step("main"), step("other")]), about("other"), succeeds(), about("main"), LOST, follow()],
    { claims: [saying(/^run:7 /), saying(/^run:7 /)] },
  ],
]);

const REFUSED = [send(), answer({ kind: "refused", setback: setback("invalid_input", 422) })];
const firstEnds = sought({ conclusion: "success" });

stories("a failure that a given run reported counts", [
  [
    "if its attempt had been refused a second send",
    [send(), UNKNOWN, wait(SETTLE), absent(), REFUSED, late("failed", {}, 1), follow(), firstEnds],
    { code: "reported_failure" },
  ],
  [
    "if it named no run",
    [send(), UNKNOWN, report("failed"), follow(), firstEnds],
    { code: "reported_failure" },
  ],
  ["and came after the search", [LOST, report("failed"), follow(), firstEnds], { code: "reported_failure" }],
  ["but not for a re-run", [LOST, report("failed"), follow(), rerunEnds], { state: "succeeded" }],
  [
    "nor for an earlier attempt's run",
    [fails(), retry(), LOST, report("failed"), follow(), firstEnds],
    { state: "succeeded" },
  ],
]);

const HELD = { conclusion: "action_required" };
const rerun = (conclusion, runAttempt = 2) => [
  about("main", 1),
  seen({ runAttempt, conclusion }),
  about("main"),
];
const [REFUSES, GOES] = [{ told: "run_unaccounted_for" }, { phase: "queued" }];

stories("a re-run on GitHub", [
  ["changes no verdict", [fails(), rerun("success")], { told: [], code: "run_failed" }],
  ["holds a plain retry back", [fails(), rerun(), retry()], REFUSES],
  ["but not a forced one", [fails(), rerun(), retry({ force: true })], GOES],
  ["nor one that follows it", [fails(), rerun(), follow()], GOES],
  ["until it ends", [fails(), rerun(), rerun("failure"), retry()], GOES],
  ["which late news does not undo", [fails(), rerun("failure"), rerun(), retry()], GOES],
  [
    "though a further re-run does",
    [fails(), rerun("failure"), rerun(null, 3), rerun("failure"), retry()],
    REFUSES,
  ],
  ["one that is held has not ended", [fails(), rerun("action_required"), retry()], REFUSES],
  [
    "its end may be seen by the attempt that follows it",
    [fails(), rerun(), follow(), sought({ ...RERUN, conclusion: "skipped" }), retry()],
    GOES,
  ],
  [
    "which may be re-run in its turn",
    [fails(), follow(), sought({ ...RERUN, conclusion: "skipped" }), seen({ runAttempt: 3 }), retry()],
    REFUSES,
  ],
  ["of an earlier run is nothing to the step", [fails(), retry(), fails("8"), rerun()], UNCHANGED],
  ["nor is one after a success", [succeeds(), rerun()], UNCHANGED],
  ["and twice is once", [fails(), rerun(), rerun()], UNCHANGED],
  ...[about("main", 1), about("main", 2)].map((hearer) => [
    `of a held run frees the turn that a retry keeps, when attempt ${hearer.about[1]} hears of its end`,
    [
      SEATED,
      running(),
      seen(HELD),
      follow(),
      sought(HELD),
      hearer,
      seen({ ...RERUN, conclusion: "success" }),
    ],
    { told: ["turn.released"], turns: [], successes: [{ sha: SHA }] },
  ]),
]);

stories("what a step leaves open", [
  [
    "is not forgotten after a forced attempt that sent nothing",
    [running(), timeIs(HOUR), retry({ force: true }), REFUSED, retry()],
    REFUSES,
  ],
  [
    "a late success is not the target's last if the run reported a failure",
    [SEATED, running(), timeIs(HOUR), report("failed"), seen({ conclusion: "success" })],
    { turns: [], successes: [] },
  ],
  [
    "a given run still followed the earlier run of what it needs",
    [
      given([step("a"), step("main", { needs: ["a"] })]),
      [succeeds("1"), about("main"), fails(), wait(1), retry({ steps: ["a"], force: true })],
      [about("a"), succeeds("2"), wait(1), about("main"), follow(), rerunEnds],
    ],
    { view: { status: "success", warnings: [saying(/followed an earlier run of "a"/)] } },
  ],
]);
