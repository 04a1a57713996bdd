import {
  accepted,
  cancel,
  fact,
  fails,
  given,
  OTHER_SHA,
  running,
  saying,
  SEARCHING,
  seen,
  send,
  SETTLE,
  SHA,
  step,
  stories,
  succeeds,
  TIMED_OUT,
  UNCHANGED,
  wait,
  waits,
} from "./story.ts";

const pinned = given(step("main", { sha: SHA }));
const on = (type, runId = "7", force = false) => fact(type, { runId, force });

const status = (word, updatedAt = 0) => seen({ status: word, updatedAt });
const EARLY = seen({ status: "in_progress", conclusion: "success" });
const vanishes = [
  on("run-vanished"),
  wait(SETTLE / 2),
  on("run-vanished"),
  wait(SETTLE / 2),
  on("run-vanished"),
];

stories("a run's progress", [
  [
    "queued",
    [running(), status("queued")],
    { told: ["run.status"], state: "dispatched", attempt: { run: { startedAt: null } } },
  ],
  [
    "started",
    [wait(5000), running(), wait(9000), status("in_progress", 7000)],
    { state: "running", waiting: null, attempt: { run: { startedAt: 7000 } }, shown: { sha: SHA } },
  ],
  [
    "by GitHub's clock",
    [send({ clockOffsetMs: 2000 }), accepted(), wait(9000), status("in_progress", 7000)],
    { attempt: { run: { startedAt: 5000 } } },
  ],
  [
    "never before its send",
    [wait(5000), running(), status("in_progress", 4000)],
    { attempt: { run: { startedAt: 5000 } } },
  ],
  [
    "nor in the future",
    [running(), wait(10), status("in_progress", 4000)],
    { attempt: { run: { startedAt: 10 } } },
  ],
  ["lifts a hold", [running(), waits({ kind: "write_limit" }), seen()], { waiting: null }],
  ["told twice", [running(), seen(), wait(1), seen()], UNCHANGED],
  ["never back", [running(), seen(), status("queued", 9)], UNCHANGED],
  ["not on older news", [running(), status("queued", 9), status("in_progress", 8)], UNCHANGED],
  [
    "but on news of the same second",
    [running(), status("queued", 9), status("in_progress", 9)],
    { state: "running" },
  ],
  [
    "back to a protection rule",
    [running(), seen(), status("waiting", 1)],
    { state: "waiting", waiting: saying(/protection rule/) },
  ],
  [
    "or to a concurrency group",
    [running(), seen(), status("pending", 1)],
    { state: "waiting", waiting: saying(/concurrency/) },
  ],
  ["only on newer news", [running(), seen(), status("waiting", 0)], UNCHANGED],
  ["completed, with no conclusion", [running(), status("completed")], UNCHANGED],
  ["another run's", [running(), seen({ id: "8" })], UNCHANGED],
  ["with no run", [SEARCHING, seen()], UNCHANGED],
  [
    "a re-run's",
    [running(), seen({ runAttempt: 2, conclusion: "success" })],
    { told: [], state: "dispatched" },
  ],
  [
    "success",
    succeeds(),
    {
      told: ["attempt.succeeded", "task.finished"],
      work: [],
      leftRuns: [],
      searches: [],
      successes: [],
      view: { status: "success", state: "succeeded", errors: null, warnings: [], can_cancel: null },
      attempt: { run: { startedAt: 0 } },
    },
  ],
  ["never changes", [succeeds(), seen({ conclusion: "failure" })], UNCHANGED],
  [
    "skipped",
    fails(),
    {
      code: "run_failed",
      view: { status: "failed", state: "failed" },
      attempt: { run: { startedAt: null } },
    },
  ],
  [
    "a conclusion in progress is doubted",
    [running(), EARLY, wait(SETTLE - 1), EARLY],
    { state: "running", waiting: saying(/confirm/) },
  ],
  [
    "until it has stood",
    [running(), EARLY, wait(SETTLE), EARLY],
    { state: "succeeded", view: { warnings: [saying(/went on showing/)] } },
  ],
  ["and starts anew if it goes", [running(), EARLY, seen(), wait(SETTLE), EARLY], { state: "running" }],
  [
    "on the wrong commit",
    [pinned, running(), seen({ headSha: OTHER_SHA })],
    {
      state: "failed",
      code: "wrong_commit",
      leftRuns: ["7 polled wanted"],
      attempt: { run: { headSha: OTHER_SHA } },
    },
  ],
  [
    "keeps a cancel's force",
    [pinned, running(), cancel(true), seen({ headSha: OTHER_SHA })],
    { leftRuns: ["7 polled force-wanted"] },
  ],
  [
    "is not to be approved on it",
    [pinned, running(), seen({ headSha: OTHER_SHA, conclusion: "action_required" })],
    { code: "wrong_commit", view: { errors: [saying(/do not approve it/)] } },
  ],
  [
    "is no success on it",
    [pinned, running(), seen({ headSha: OTHER_SHA, conclusion: "success" })],
    { code: "wrong_commit", leftRuns: [], attempt: { cancel: null } },
  ],
  [
    "not on head_sha",
    [given(step("main", { headSha: OTHER_SHA })), succeeds()],
    { view: { status: "success", warnings: [saying(/head_sha/)] } },
  ],
  ["on head_sha", [given(step("main", { headSha: SHA })), succeeds()], { view: { warnings: [] } }],
  ["one 404", [running(), on("run-vanished")], { phase: "tracking", waiting: saying(/404/) }],
  ["is forgotten", [running(), seen(), on("run-vanished"), seen()], { attempt: { failureStreak: null } }],
  ["404 for the settle time", [running(), vanishes], { state: "failed", code: "run_deleted", leftRuns: [] }],
  ["404 for another run", [running(), on("run-vanished", "8")], UNCHANGED],
  ["404 after the verdict", [succeeds(), on("run-vanished")], UNCHANGED],
]);

stories("a stray", [
  ["goes on", [TIMED_OUT, seen()], UNCHANGED],
  [
    "ends",
    [TIMED_OUT, seen({ conclusion: "success" })],
    { told: ["stray.ended"], leftRuns: [], work: [], state: "timed_out" },
  ],
  ["once", [TIMED_OUT, seen({ conclusion: "success" }), seen({ conclusion: "action_required" })], UNCHANGED],
  [
    "is held",
    [TIMED_OUT, seen({ conclusion: "action_required" })],
    { leftRuns: ["7 held no"], view: { can_cancel: null } },
  ],
  [
    "once, too",
    [TIMED_OUT, seen({ conclusion: "action_required" }), seen({ conclusion: "action_required" })],
    UNCHANGED,
  ],
  ["gets one 404", [TIMED_OUT, on("run-vanished")], { told: [], leftRuns: ["7 polled no"] }],
  ["is deleted", [TIMED_OUT, vanishes], { leftRuns: [] }],
  ["is deleted after its end", [TIMED_OUT, seen({ conclusion: "success" }), on("run-vanished")], UNCHANGED],
]);
