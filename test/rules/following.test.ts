import { LIMITS, ROUTE } from "../model/simulation.ts";
import {
  about,
  cancel,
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
  SHA,
  snapshot,
  step,
  stories,
  succeeds,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
  withRun,
} from "./story.ts";

const watchStep = (watch, action) =>
  step("main", {
    kind: "watch",
    ref: null,
    sha: SHA,
    watch: { event: "push", runId: null, ...watch },
    ...action,
  });
const sought = (run, more) =>
  fact("run-sought", (attempt, now) => ({
    route: ROUTE,
    limits: LIMITS,
    run: run && snapshot(attempt, now, run),
    ...more,
  }));
const offered = (run) => withRun("run-offered", { event: "push", ...run });
const WAITING = [given(watchStep()), sought(null)];
const WATCHING = [given(watchStep()), sought({})];

stories("a watch", [
  ["takes no turn", [given(watchStep())], { work: ["watch", "expire"], turns: [] }],
  [
    "waits for its run",
    [given(watchStep()), wait(5), sought(null)],
    {
      told: ["watch.begun"],
      state: "waiting",
      waiting: `a push run of deploy.yml on ${SHA}`,
      work: ["watch", "expire"],
      dueAt: { expire: 5 + HOUR },
      shown: { ref: null, attempts: [{ sent_at: null }] },
    },
  ],
  ["quietly", [WAITING, sought(null)], UNCHANGED],
  ["with a hint", [WAITING, sought(null, { hint: "why" })], { waiting: saying(/although why$/) }],
  [
    "for the step's time",
    [WAITING, timeIs(HOUR)],
    { state: "timed_out", code: "run_not_found", work: [], lookouts: [] },
  ],
  [
    "by URL, for that run",
    [given(watchStep({ runId: "7" }, { workflow: "", sha: undefined })), sought(null)],
    { waiting: "run 7", shown: { workflow: "2" } },
  ],
  [
    "follows it, and claims nothing",
    WATCHING,
    {
      told: ["watch.begun", "run.found", "run.status"],
      state: "running",
      work: ["track", "expire"],
      claims: [],
      attempt: { run: { matchedBy: "watch" } },
    },
  ],
  [
    "with GitHub's own start",
    [given(watchStep()), wait(9000), sought({ updatedAt: 2000 })],
    { attempt: { run: { startedAt: 2000 } } },
  ],
  ["keeps to it", [WATCHING, sought({ id: "8" }), offered({ id: "8" })], { ...UNCHANGED, run: "7" }],
  ["takes a webhook's run", [WAITING, offered()], { run: "7", attempt: { run: { matchedBy: "watch" } } }],
  ...[{ event: "pull_request" }, { headSha: OTHER_SHA }, { workflowId: "3" }].map((run) => [
    `but not ${JSON.stringify(run)}`,
    [WAITING, offered(run)],
    UNCHANGED,
  ]),
  [
    "follows a re-run",
    [WATCHING, seen({ runAttempt: 2, status: "queued" })],
    {
      told: ["run.rerun", "run.status"],
      state: "dispatched",
      shown: { attempts: [{ run_attempt: 2, started_at: null }] },
    },
  ],
  [
    "and never goes back",
    [given(watchStep()), sought({ runAttempt: 2 }), seen({ conclusion: "success" })],
    UNCHANGED,
  ],
  [
    "takes its verdict",
    [WATCHING, seen({ conclusion: "action_required" })],
    { code: "run_failed", view: { errors: [saying(/on GitHub\.$/)] } },
  ],
  [
    "and may be retried at once",
    [WATCHING, seen({ conclusion: "action_required" }), retry()],
    { attempt: { number: 2 } },
  ],
  [
    "leaves the run at a timeout",
    [WATCHING, timeIs(HOUR)],
    { code: "step_timed_out", strays: [], view: { errors: [saying(/left alone\.$/)] } },
  ],
  ["and at a cancel", [WATCHING, cancel()], { state: "cancelled", work: [] }],
  ["has no guard", [WATCHING, fact("claimed", { runId: "7", shas: [] })], UNCHANGED],
  ["no reports", [WATCHING, report("failed")], { told: "not_dispatched" }],
  ["and no marker", [WAITING, found()], UNCHANGED],
  ["a dispatch seeks nothing", [sought({}), send(), UNKNOWN, offered()], { ...UNCHANGED, run: undefined }],
]);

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
