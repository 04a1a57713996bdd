import { owedStatuses } from "#shared/task/view/commit-status";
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
  tell,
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
]);

const marked = (steps = step(), plan = {}) =>
  given(steps, { commitStatus: { repository: "acme/app", sha: SHA }, ...plan });
const tried = (result) =>
  fact("status-tried", (_, __, task) => ({ ...owedStatuses(task)[0], step: "main", result }));
const [POSTED, OUTAGE] = [
  tried({ kind: "posted", againAt: null }),
  tried({ kind: "failed", reason: "500", isRefusal: false }),
];
const REFUSAL = tried({ kind: "failed", reason: "403", isRefusal: true });
const pair = (b) => marked([step("a", { target: "t" }), step("b", { target: "t", needs: ["a"], ...b })]);

describe("the commit status", () => {
  test.each([
    ["of a new step", [marked()], ["runwait/acme/app/deploy.yml pending"]],
    ["of its run", [marked(), running()], ["runwait/acme/app/deploy.yml pending 7"]],
    [
      "of a dry run",
      [marked(step("main", { target: "t" }), { dryRun: true })],
      ["runwait/t (dry run) pending"],
    ],
    ["of a named step", [marked(step("a", { target: "t" })), succeeds()], ["runwait/t/a success 7"]],
    ["of a failure, and what it skips", [pair(), fails()], ["runwait/t/a failure 7", "runwait/t/b error"]],
    ["of a cancel", [pair(), cancel()], ["runwait/t/a error", "runwait/t/b error"]],
    ["of a manual step", [pair({ when: "manual" })], ["runwait/t/a pending"]],
    ["of a manual step that is skipped", [pair({ when: "manual" }), fails()], ["runwait/t/a failure 7"]],
    ["of a watch on the commit", [marked(watchStep())], ["runwait/acme/app/deploy.yml pending"]],
    [
      "of one on another",
      [marked(watchStep({}, { sha: OTHER_SHA }))],
      ["runwait/acme/app/deploy.yml (watch) pending"],
    ],
    [
      "of one by URL elsewhere",
      [marked(watchStep({}, { workflow: "", repository: "acme/web" }))],
      ["runwait/acme/web/run (watch) pending"],
    ],
    ["once it is posted", [marked(), POSTED], []],
    ["of a retry", [marked(), fails(), POSTED, retry()], ["runwait/acme/app/deploy.yml pending"]],
    ["without a commit", [], []],
  ])("%s", (_, moves, expected) => {
    const shown = owedStatuses(tell(moves).task).map(({ status }) => [
      status.context,
      status.state,
      status.target_url?.at(-1),
    ]);
    expect(shown.map((words) => words.join(" ").trim())).toEqual(expected);
  });
});

stories("a write of a commit status", [
  ["is told", [marked(), POSTED], { told: ["status.posted"], view: { warnings: [] } }],
  ["may be owed once more", [marked(), tried({ kind: "posted", againAt: 50 })], { dueAt: { status: 50 } }],
  [
    "may be outranked",
    [marked(), tried({ kind: "outranked", againAt: null })],
    { told: [], view: { warnings: [saying(/later task/)] } },
  ],
  [
    "is tried again, ever later",
    [marked(), wait(5), OUTAGE, OUTAGE, OUTAGE],
    { told: ["status.failed"], dueAt: { status: 30_005 }, view: { warnings: [saying(/not been set yet/)] } },
  ],
  [
    "but a new status does not wait",
    [marked(), wait(5), OUTAGE, OUTAGE, succeeds()],
    { dueAt: { status: 0 } },
  ],
  ["and has its own tries", [marked(), OUTAGE, OUTAGE, succeeds(), OUTAGE], { dueAt: { status: 1000 } }],
  ["a refusal twice", [marked(), succeeds(), REFUSAL, REFUSAL], { work: ["status"] }],
  [
    "and no more than thrice",
    [marked(), succeeds(), REFUSAL, REFUSAL, REFUSAL],
    { work: [], view: { status: "success", warnings: [saying(/could not be set/)] } },
  ],
]);
