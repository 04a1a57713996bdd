import { follow, LOST, REFUSED, RERUN, rerunEnds, SEATED } from "./given-story.ts";
import {
  about,
  absent,
  accepted,
  cancel,
  collected,
  fact,
  fails,
  found,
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
  SENT_TWICE,
  SETTLE,
  SHA,
  sought,
  step,
  stories,
  succeeds,
  tell,
  TIMED_OUT,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
} from "./story.ts";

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
  ["a re-run's failure does not end the first attempt", [running(), late("failed")], { phase: "tracking" }],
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
  [
    "an earlier attempt's failure is not a later one's, whichever came first",
    [fails(), late(null, {}, 3), late("failed"), follow(), sought({ runAttempt: 3, conclusion: "success" })],
    { state: "succeeded" },
  ],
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

const TWINS = [SENT_TWICE, accepted("7"), found({ id: "8" })];
const twinSays = (status) =>
  fact("twin-reported", { runId: "8", report: { status, runId: "8", results: {} } });
const twinIsGiven = [
  seen({ conclusion: "skipped" }),
  follow("8"),
  sought({ id: "8", conclusion: "success" }),
];
const NOTHING_SAID = { kind: "read", status: null, results: {}, problems: [], warnings: [] };

stories("what a given run has said", [
  ["as a twin, of a failure", [TWINS, twinSays("failed"), twinIsGiven], { code: "reported_failure" }],
  ["as a twin, of anything else", [TWINS, twinSays("building"), twinIsGiven], { state: "succeeded" }],
  [
    "before a further re-run reported",
    [
      fails(),
      follow(),
      sought(RERUN),
      late("failed"),
      late("building", {}, 3),
      seen({ ...RERUN, conclusion: "success" }),
    ],
    { code: "reported_failure" },
  ],
  [
    "while its artifact was being fetched",
    [
      given(step("main", { resultArtifact: "r" })),
      TIMED_OUT,
      follow(),
      firstEnds,
      late("failed", {}, 1),
      collected(NOTHING_SAID),
    ],
    { code: "reported_failure" },
  ],
  [
    "even if that artifact is never read",
    [
      given(step("main", { resultArtifact: "r" })),
      TIMED_OUT,
      follow(),
      firstEnds,
      late("failed", {}, 1),
      collected({ kind: "replaced" }),
    ],
    { code: "reported_failure" },
  ],
  [
    "after another of its jobs had failed",
    [
      running(),
      report(null, { outputs: { image: "old" } }),
      report("failed"),
      report(null, { outputs: { image: "new" } }),
      follow(),
      rerunEnds,
    ],
    { view: { status: "success", outputs: { image: "new" } } },
  ],
  [
    "before it was found",
    [send(), UNKNOWN, report(null, { outputs: { image: "x" } }), timeIs(RESOLVE), follow(), firstEnds],
    { view: { outputs: { image: "x" } } },
  ],
  [
    "is of the commit that its own dispatch was for",
    [
      given([
        step("a"),
        step("main", { needs: ["a"], shaInput: "commit", shaFrom: { of: "step", step: "a", field: "sha" } }),
      ]),
      [
        succeeds("1"),
        about("main"),
        LOST,
        found({ conclusion: "failure" }),
        retry({ steps: ["a"], force: true }),
      ],
      [about("a"), running("2"), seen({ id: "2", headSha: OTHER_SHA, conclusion: "success" })],
      [about("main"), retry(), fails("8"), follow(), rerunEnds],
    ],
    { shown: { attempts: [{ sha: SHA }, { sha: OTHER_SHA }, { sha: SHA, outcome: "succeeded" }] } },
  ],
]);

const reruns = (count) => Array.from({ length: count }, (_, at) => late("building", {}, at + 2));

stories("late reports", [
  [
    "of one attempt of a run are kept as one",
    [fails(), late("building"), late("failed"), late("building", {}, 3)],
    { step: { lateReports: [{ runAttempt: 2, failure: "failed" }, { runAttempt: 3 }] } },
  ],
  [
    "of one run are not another's",
    [
      TWINS,
      seen({ conclusion: "skipped" }),
      twinSays("failed"),
      late("building", {}, 1),
      follow(),
      firstEnds,
    ],
    { state: "succeeded" },
  ],
  ["nor is a failure that came in time", [TWINS, report("failed"), twinIsGiven], { state: "succeeded" }],
  [
    "nor is one from an earlier lost run",
    [LOST, report("failed"), retry({ force: true }), LOST, follow(), firstEnds],
    { state: "succeeded" },
  ],
  [
    "explain their failure",
    [fails(), late("failed", { message: "Broken" }), follow(), rerunEnds],
    { view: { errors: [saying(/Broken/)] } },
  ],
  [
    "count in the order of the run's attempts",
    [
      fails(),
      late(null, { outputs: { a: 3 } }, 3),
      late(null, { outputs: { a: 2 } }),
      follow(),
      sought({ runAttempt: 3, conclusion: "success" }),
    ],
    { view: { outputs: { a: 3 } } },
  ],
  [
    "keep the spelling of a number",
    [fails(), late(null, { outputs: { a: 1.1 }, spelled: { a: "1.10" } }, 1), follow(), rerunEnds],
    { attempt: { results: { value: { spelled: { a: "1.10" } } } } },
  ],
  ["are kept for 100 attempts of runs", [fails(), reruns(100)], { told: [] }],
  ["and no more", [fails(), reruns(101)], UNCHANGED],
  [
    "though those may still fail",
    [fails(), reruns(100), late("failed"), follow(), rerunEnds],
    { code: "reported_failure" },
  ],
]);

const unnumbered = [about("main", 1), report("failed", { runId: "7" }), about("main")];
const FAILS = { code: "reported_failure" };

stories("a failure that does not say which attempt of the run it is from", [
  [
    "is the followed re-run's",
    [fails(), follow(), sought(RERUN), unnumbered, seen({ ...RERUN, conclusion: "success" })],
    FAILS,
  ],
  ["is a re-run's once the first has ended", [fails(), unnumbered, follow(), rerunEnds], FAILS],
  [
    "even after a success",
    [succeeds(), unnumbered, retry({ steps: ["main"], runId: "7", force: true }), rerunEnds],
    FAILS,
  ],
  [
    "even in the words of the first",
    [running(), unnumbered, seen(RERUN), unnumbered, follow(), rerunEnds],
    FAILS,
  ],
  [
    "is the next re-run's once one has ended",
    [
      fails(),
      seen({ ...RERUN, conclusion: "failure" }),
      unnumbered,
      follow(),
      sought({ runAttempt: 3, conclusion: "success" }),
    ],
    FAILS,
  ],
  [
    "is not a re-run's while the first goes on",
    [TIMED_OUT, unnumbered, follow(), rerunEnds],
    { state: "succeeded" },
  ],
  [
    "is a re-run's once a run that outlived its step has ended",
    [TIMED_OUT, seen({ conclusion: "failure" }), unnumbered, follow(), rerunEnds],
    FAILS,
  ],
  [
    "or is held",
    [TIMED_OUT, seen({ conclusion: "action_required" }), unnumbered, follow(), rerunEnds],
    FAILS,
  ],
  [
    "but not because that run was given",
    [TIMED_OUT, follow(), sought({}), unnumbered, timeIs(HOUR), follow(), rerunEnds],
    { state: "succeeded" },
  ],
  [
    "nor because another run has ended",
    [TIMED_OUT, retry({ force: true }), fails("8"), unnumbered, follow(), rerunEnds],
    { state: "succeeded" },
  ],
  [
    "nor while its own artifact is read",
    [given(step("main", { resultArtifact: "r" })), succeeds(), unnumbered],
    { step: expect.not.objectContaining({ lateReports: expect.anything() }) },
  ],
  [
    "nor because its twin has",
    [TWINS, seen({ id: "8", conclusion: "cancelled" }), timeIs(HOUR), unnumbered, follow(), rerunEnds],
    { state: "succeeded" },
  ],
  ["unlike one that does say", [fails(), late("failed", {}, 1), follow(), rerunEnds], { state: "succeeded" }],
]);

const ALL_GOOD = collected({ ...NOTHING_SAID, results: { message: "All good", outputs: { b: 2 } } });
const BROKEN = { message: "Broken", outputs: { a: 1 } };
const EXPLAINED = { view: { errors: [saying(/failed: Broken$/)], outputs: { a: 1 } } };
const WITH_ARTIFACT = given(step("main", { resultArtifact: "r" }));

const FIRST_ARTIFACT = collected({
  ...NOTHING_SAID,
  results: { outputs: { a: 1, b: 1 } },
  earlierAttempt: 1,
});
const ONLY_THE_FIRST = [
  WITH_ARTIFACT,
  TIMED_OUT,
  late(null, { outputs: { a: 2 } }),
  follow(),
  rerunEnds,
  FIRST_ARTIFACT,
];

const UPLOADED_AND_FAILED = [
  WITH_ARTIFACT,
  running(),
  report(null, { outputs: { reported: 1, both: "reported" } }),
  seen({ conclusion: "success" }),
  collected({
    ...NOTHING_SAID,
    status: "failed",
    results: { outputs: { image: 1.1, both: "uploaded" }, spelled: { image: "1.10" } },
  }),
];

test("a re-run inherits the outputs that were reported, and not those of another attempt's artifact", () => {
  expect(tell(UPLOADED_AND_FAILED).view.outputs).toEqual({ reported: 1, both: "uploaded", image: 1.1 });
  const { state, view } = tell(UPLOADED_AND_FAILED, follow(), rerunEnds, ALL_GOOD);
  expect([state, view.outputs]).toEqual(["succeeded", { reported: 1, both: "reported", b: 2 }]);
});

stories("an earlier attempt's artifact", [
  [
    "outranks what its own attempt reported",
    [
      WITH_ARTIFACT,
      TIMED_OUT,
      late(null, { outputs: { a: 0 } }, 1),
      follow(),
      rerunEnds,
      FIRST_ARTIFACT,
      wait(1500),
      FIRST_ARTIFACT,
      wait(1500),
      FIRST_ARTIFACT,
    ],
    { state: "succeeded", view: { outputs: { a: 1 } } },
  ],
  ["is not taken at once", ONLY_THE_FIRST, { waiting: saying(/to list artifact/) }],
  [
    "then gives way to what the re-run reported, and is told",
    [ONLY_THE_FIRST, wait(1500), FIRST_ARTIFACT, wait(1500), FIRST_ARTIFACT],
    { view: { outputs: { a: 2, b: 1 }, warnings: [saying(/earlier attempt/)] } },
  ],
]);

stories("a failure keeps its own message and results", [
  ["beside an artifact's", [WITH_ARTIFACT, succeeds(), report("failed", BROKEN), ALL_GOOD], EXPLAINED],
  [
    "whose other results count",
    [WITH_ARTIFACT, succeeds(), report("failed", BROKEN), ALL_GOOD],
    { view: { outputs: { b: 2 } } },
  ],
  [
    "and an artifact's failure is not explained by an earlier report",
    [
      WITH_ARTIFACT,
      running(),
      report("failed", { message: "Early" }),
      follow(),
      firstEnds,
      collected({ ...NOTHING_SAID, status: "failed", results: BROKEN }),
    ],
    EXPLAINED,
  ],
  [
    "in a given run",
    [WITH_ARTIFACT, TIMED_OUT, follow(), rerunEnds, late("failed", BROKEN), ALL_GOOD],
    EXPLAINED,
  ],
  [
    "beside a later report's",
    [fails(), late("failed", BROKEN), late("succeeded", { message: "Fine" }), follow(), rerunEnds],
    EXPLAINED,
  ],
]);
