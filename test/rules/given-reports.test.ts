import { firstEnds, follow, late, LOST, NOTHING_SAID, REFUSED, RERUN, rerunEnds } from "./given-story.ts";
import {
  about,
  absent,
  accepted,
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
  TIMED_OUT,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
} from "./story.ts";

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
    {
      step: {
        runs: [{ starts: [{ number: 1 }, { number: 2, failure: { status: "failed" } }, { number: 3 }] }],
      },
    },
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
  ["are dropped past that limit", [fails(), reruns(101)], UNCHANGED],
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
    { lateReports: 0 },
  ],
  [
    "nor because its twin has",
    [TWINS, seen({ id: "8", conclusion: "cancelled" }), timeIs(HOUR), unnumbered, follow(), rerunEnds],
    { state: "succeeded" },
  ],
  ["unlike one that does say", [fails(), late("failed", {}, 1), follow(), rerunEnds], { state: "succeeded" }],
]);
