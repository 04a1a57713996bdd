import { follow, late, LOST, RERUN, rerunEnds, SEATED } from "./given-story.ts";
import {
  about,
  cancel,
  fails,
  given,
  HOUR,
  OTHER_SHA,
  report,
  retry,
  running,
  saying,
  send,
  SHA,
  sought,
  step,
  stories,
  succeeds,
  timeIs,
  UNCHANGED,
} from "./story.ts";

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
    { code: "wrong_commit", claims: [], leftRuns: [] },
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
  ["takes over a stray", [running(), timeIs(HOUR), follow(), sought({})], { state: "running", leftRuns: [] }],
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
