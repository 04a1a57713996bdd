import { openRunsOf, runsToRecheck } from "#shared/task/runs/open-runs";
import { LIMITS } from "#shared/task/state/limits";
import { follow, LOST, REFUSED, RERUN, rerunEnds, SEATED } from "./given-story.ts";
import {
  about,
  absent,
  accepted,
  cancel,
  fact,
  fails,
  found,
  given,
  HOUR,
  OTHER_SHA,
  report,
  retry,
  running,
  saying,
  seen,
  send,
  SENT_TWICE,
  sought,
  step,
  stories,
  succeeds,
  tell,
  TIMED_OUT,
  timeIs,
  watchStep,
  UNCHANGED,
  UNKNOWN,
  wait,
  SETTLE,
  SHA,
} from "./story.ts";

const HELD = { conclusion: "action_required" };
const rerun = (conclusion, runAttempt = 2) => [
  about("main", 1),
  seen({ runAttempt, conclusion }),
  about("main"),
];
const DEPLOYED = { turns: [], successes: [{ sha: SHA, runUrl: saying(/runs\/7$/) }] };
const IS_HELD = { step: { seats: [{ number: 0 }] } };
const TWINS = [SEATED, SENT_TWICE, accepted("7"), found({ id: "8" })];
const ABSENT = [send(), UNKNOWN, wait(SETTLE), absent(), cancel()];
const SECOND_SEAT = [retry({ force: true }), fact("turn-taken", { seat: 1 })];
const besideTimedOut = (...moves) => [
  given([step("main"), step("other")]),
  [about("other"), running("8"), timeIs(HOUR), moves, about("main")],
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
  [
    "of a run before the last send holds nothing back",
    [fails(), retry(), fails("8"), rerun(), retry()],
    GOES,
  ],
  [
    "counts if it began before the verdict",
    [running(), rerun(), seen({ conclusion: "skipped" }), retry()],
    REFUSES,
  ],
  ["and for a run that was found late", [LOST, found({ conclusion: "failure" }), rerun(), retry()], REFUSES],
  [
    "may end after another run was given",
    [
      fails(),
      retry(),
      fails("8"),
      seen({ id: "8", ...RERUN }),
      follow(),
      sought({ conclusion: "skipped" }),
      about("main", 2),
      seen({ id: "8", ...RERUN, conclusion: "failure" }),
      about("main"),
      retry(),
    ],
    GOES,
  ],
  [
    "of a held run frees its turn, whichever is heard of first",
    [SEATED, running(), rerun("success"), seen(HELD)],
    DEPLOYED,
  ],
  ["also of one that was found late", [SEATED, LOST, found(HELD), rerun("success")], DEPLOYED],
  ["but not while it goes on", [SEATED, LOST, found(HELD), rerun()], IS_HELD],
  ["after its failure a retry may go", [running(), seen(HELD), rerun("failure"), retry()], GOES],
  [
    "of a held twin frees the turn of a step that has succeeded",
    [
      TWINS,
      seen({ id: "8", ...HELD }),
      seen({ conclusion: "success" }),
      seen({ id: "8", ...RERUN, conclusion: "failure" }),
    ],
    { told: ["turn.released"], turns: [] },
  ],
  [
    "counts when an attempt that succeeded hears of it",
    [
      succeeds(),
      retry({ steps: ["main"], runId: "7", force: true }),
      sought({ ...RERUN, conclusion: "skipped" }),
      rerun(null, 3),
      retry(),
    ],
    REFUSES,
  ],
  ["after its success a retry needs force", [running(), seen(HELD), rerun("success"), retry()], REFUSES],
  ["of a stranger's run is nothing to the step", [fails(), seen({ id: "8", ...RERUN })], UNCHANGED],
  ["nor is one after a success", [succeeds(), rerun()], UNCHANGED],
  [
    "nor is one of a watched run",
    [given(watchStep()), sought({ conclusion: "skipped" }), rerun()],
    UNCHANGED,
  ],
  ["and twice is once", [fails(), rerun(), rerun()], UNCHANGED],
  ["as is its end", [fails(), rerun("failure"), rerun("failure")], UNCHANGED],
  [
    "is not forgotten for a twin's",
    [
      TWINS,
      seen({ id: "8", conclusion: "skipped" }),
      seen({ conclusion: "skipped" }),
      rerun(),
      seen({ id: "8", ...RERUN, conclusion: "failure" }),
      retry(),
    ],
    REFUSES,
  ],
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
    "a twin that deploys is the target's last success",
    [TWINS, seen({ conclusion: "skipped" }), seen({ id: "8", conclusion: "success", headSha: OTHER_SHA })],
    { turns: [], successes: [{ sha: OTHER_SHA, runUrl: saying(/8$/) }] },
  ],
  [
    "a run holds the turn whichever attempt last followed it",
    [
      TWINS,
      timeIs(HOUR),
      follow(),
      sought({}),
      timeIs(HOUR),
      follow("8"),
      sought({ id: "8", conclusion: "skipped" }),
    ],
    IS_HELD,
  ],
  [
    "a lost run's failure outlasts a later send",
    [LOST, report("failed"), retry({ force: true }), fails("8"), follow(), sought({ conclusion: "success" })],
    { code: "reported_failure" },
  ],
  [
    "a run that is found late and succeeds is the target's last",
    [SEATED, LOST, found(), seen({ conclusion: "success" })],
    DEPLOYED,
  ],
  [
    "unless it reported a failure",
    [SEATED, LOST, report("failed"), found(), seen({ conclusion: "success" })],
    { turns: [], successes: [] },
  ],
  [
    "a run holds the turn although its twin was given and has ended",
    [TWINS, timeIs(HOUR), follow("8"), sought({ id: "8", conclusion: "skipped" })],
    IS_HELD,
  ],
  [
    "and a twin holds a retry back",
    [TWINS, seen({ conclusion: "skipped" }), follow(), sought({ ...RERUN, conclusion: "skipped" }), retry()],
    { ...REFUSES, ...IS_HELD },
  ],
  ["a report outweighs the evidence that there is no run", [ABSENT, report("deploying"), retry()], REFUSES],
  ["but not a report from an earlier run", [fails(), report("failed"), retry(), ABSENT, retry()], GOES],
  ["which hides none", [fails(), report("failed"), retry(), ABSENT, report("deploying"), retry()], REFUSES],
  [
    "a run that is no longer polled may still be going",
    [running(), timeIs(HOUR), timeIs(LIMITS.leftRunPollingMs), retry()],
    { ...REFUSES, leftRuns: ["7 unpolled no"] },
  ],
  [
    "another step's run does not explain a lost dispatch",
    [besideTimedOut(), LOST, retry({ steps: ["main"] })],
    REFUSES,
  ],
  [
    "nor does its held run hold a retry back",
    [besideTimedOut(seen({ id: "8", ...HELD })), fails(), retry({ steps: ["main"] })],
    GOES,
  ],
  [
    "a watch of a held run may be retried once it has timed out, since it starts nothing",
    [given(watchStep()), sought(HELD), timeIs(HOUR), retry()],
    GOES,
  ],
  [
    "a given run answers for the dispatch before it, not for a later one",
    [
      SEATED,
      LOST,
      follow(),
      sought({}),
      timeIs(HOUR),
      SECOND_SEAT,
      LOST,
      about("main", 2),
      seen({ conclusion: "skipped" }),
    ],
    { step: { seats: [{ number: 1 }] } },
  ],
  [
    "and keeps only that dispatch's turn",
    [
      SEATED,
      TIMED_OUT,
      SECOND_SEAT,
      running("8"),
      timeIs(HOUR),
      follow(),
      sought({}),
      about("main", 2),
      seen({ id: "8", conclusion: "skipped" }),
    ],
    IS_HELD,
  ],
  [
    "a late success counts while a forced retry holds a second turn",
    [SEATED, TIMED_OUT, SECOND_SEAT, about("main", 1), seen({ conclusion: "success" })],
    { successes: [{ sha: SHA }] },
  ],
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

test.each([
  ["a failed run", fails(), ["7"]],
  ["a late run that has ended", [LOST, found({ conclusion: "failure" })], ["7"]],
  ["one that is still polled", [running(), timeIs(HOUR)], []],
  ["one that is still followed", running(), []],
  ["one whose twin is still polled", [TWINS, seen({ conclusion: "skipped" })], ["7"]],
  ["each run once", [TIMED_OUT, seen({ conclusion: "skipped" })], ["7"]],
  ["a success", succeeds(), []],
  ["a run before the last send", [fails(), retry(), fails("8")], ["8"]],
  ["unless it holds a turn", [SEATED, running(), seen(HELD), SECOND_SEAT, fails("8")], ["7", "8"]],
])("a sync looks for re-runs of %s", (_, moves, runIds) => {
  const { step } = tell(moves);
  expect(runsToRecheck(step).map(({ id }) => id)).toEqual(runIds);
});

test.each([
  ["a twin", [TWINS, seen({ id: "8", ...HELD })], true],
  ["a run that outlived its step", [TIMED_OUT, seen(HELD)], false],
])("whether the event of %s that is held warns against approving it", (_, moves, warns) => {
  expect(tell(moves).said.join().includes("do not approve")).toBe(warns);
});

test.each([
  ["a run that is followed, and its twin", TWINS, ["7", "8"]],
  ["not a twin that has ended", [TWINS, seen({ id: "8", conclusion: "cancelled" })], ["7"]],
  ["a run that outlived its step", TIMED_OUT, ["7"]],
  ["not one that has its verdict", fails(), []],
  ["nor another step's", [besideTimedOut(), running()], ["7"]],
])("an attempt's open runs are %s", (_, moves, runIds) => {
  const { step, attempt } = tell(moves);
  expect(openRunsOf(step, attempt).map(({ id }) => id)).toEqual(runIds);
});

stories("a late run is recorded", [
  [
    "beside another step's run that was left running",
    [besideTimedOut(), LOST, found()],
    { told: ["run.late"] },
  ],
  ["but never by inference", [LOST, found({}, "time_window")], UNCHANGED],
]);
