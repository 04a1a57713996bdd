import { denialOf } from "#shared/task/run/guard";
import {
  about,
  accepted,
  cancel,
  collected,
  DAY,
  fact,
  fails,
  found,
  given,
  having,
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
  setback,
  SETTLE,
  SHA,
  step,
  stories,
  succeeds,
  tell,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
} from "./story.ts";

const SEARCHING = [send(), UNKNOWN];
const INFERRED = [SEARCHING, found({}, "time_window")];
const TIMED_OUT = [running(), timeIs(HOUR)];
const pinned = given(step("main", { sha: SHA }));
const on = (type, runId = "7", force = false) => fact(type, { runId, force });
const claim = (runId = "7", shas = []) => fact("claimed", { runId, shas });

stories("whose run it is", [
  [
    "by its marker",
    [SEARCHING, found()],
    {
      told: ["run.found", "run.status"],
      state: "running",
      attempt: { run: { id: "7", matchedBy: "marker" } },
    },
  ],
  ["not without the marker", [SEARCHING, found({ title: "Deploy" })], UNCHANGED],
  ["not on another ref", [SEARCHING, found({ branch: "dev" })], UNCHANGED],
  ["not with nothing sent", [found()], UNCHANGED],
  ["by inference, without the marker", [SEARCHING, found({ title: "Deploy" }, "time_window")], { run: "7" }],
  ["but only while searching", [send(), found({}, "time_window")], UNCHANGED],
  [
    "an inference is confirmed",
    [INFERRED, found()],
    { told: ["run.confirmed"], attempt: { run: { matchedBy: "marker" } } },
  ],
  [
    "a certainty is not weakened",
    [running(), seen(), found()],
    { ...UNCHANGED, attempt: { run: { matchedBy: "dispatch" } } },
  ],
  ["nor told twice", [SEARCHING, found(), found()], UNCHANGED],
  ["nor changed after the end", [INFERRED, seen({ conclusion: "success" }), found()], UNCHANGED],
  ["an inference is replaced", [INFERRED, found({ id: "8" })], { run: "8", strays: [], claims: ["run:8 1"] }],
  ["after two sends too", [SENT_TWICE, UNKNOWN, found({}, "time_window"), found({ id: "8" })], { run: "8" }],
  ["a copied marker is exposed by GitHub's reply", [send(), found({ id: "8" }), accepted()], { run: "7" }],
  ["but not once its guard was told yes", [send(), claim("8"), accepted()], { run: "8" }],
  [
    "a cancel is sent again when the run is replaced",
    [INFERRED, cancel(), on("cancel-sent"), found({ id: "8" })],
    { attempt: { cancel: "wanted" }, work: ["track", "cancel", "expire"] },
  ],
  [
    "and so is a forced one",
    [INFERRED, cancel(true), on("cancel-sent", "7", true), found({ id: "8" })],
    { work: ["track", "force-cancel", "expire"] },
  ],
  ["a second run of one send is not ours", [running(), found({ id: "8" })], { ...UNCHANGED, strays: [] }],
  [
    "a twin is cancelled",
    [SENT_TWICE, accepted(), found({ id: "8" })],
    {
      told: ["run.twin"],
      run: "7",
      strays: ["8 watched wanted"],
      claims: ["run:7 1", "run:8 1"],
      work: ["track", "expire", "track", "cancel", "lookout"],
    },
  ],
  [
    "also where GitHub names it",
    [SENT_TWICE, found({ id: "8" }), accepted()],
    { run: "8", strays: ["7 watched wanted"] },
  ],
  ["and recorded once", [SENT_TWICE, accepted(), found({ id: "8" }), found({ id: "8" })], UNCHANGED],
  [
    "a third run of two sends is not ours",
    [SENT_TWICE, accepted(), found({ id: "8" }), found({ id: "9" })],
    UNCHANGED,
  ],
  [
    "a twin that reports",
    [SENT_TWICE, accepted(), on("twin-reported", "8")],
    { strays: ["8 watched wanted"] },
  ],
  ["is no twin of itself", [SENT_TWICE, accepted(), on("twin-reported")], UNCHANGED],
  ["nor of no run", [SENT_TWICE, on("twin-reported")], UNCHANGED],
  [
    "a late run is left alone",
    [SEARCHING, timeIs(RESOLVE), found()],
    { told: ["run.late"], strays: ["7 watched no"] },
  ],
  [
    "a late run of a superseded attempt is cancelled",
    [SEARCHING, timeIs(RESOLVE), retry({ force: true }), about("main", 1), found()],
    { strays: ["7 watched wanted"] },
  ],
  [
    "also while its successor is still waiting",
    [
      given([step("b", { needs: ["a"] }), step("a")]),
      about("a"),
      succeeds("5"),
      about("b"),
      SEARCHING,
      timeIs(RESOLVE),
      retry({ force: true, steps: ["a", "b"] }),
      found(),
    ],
    { strays: ["7 watched wanted"] },
  ],
  [
    "a late run of a cancelled task is cancelled",
    [SEARCHING, timeIs(RESOLVE), cancel(), found()],
    { strays: ["7 watched wanted"] },
  ],
  [
    "as forcefully as was asked",
    [SEARCHING, cancel(true), timeIs(RESOLVE), found()],
    { strays: ["7 watched force-wanted"] },
  ],
  [
    "a late run on the wrong commit is cancelled",
    [pinned, SEARCHING, timeIs(RESOLVE), found({ headSha: OTHER_SHA })],
    { told: ["run.late", "cancel.requested"], strays: ["7 watched wanted"] },
  ],
  ["and not on the right one", [pinned, SEARCHING, timeIs(RESOLVE), found()], { strays: ["7 watched no"] }],
  [
    "an inference is withdrawn",
    [INFERRED, on("inference-withdrawn")],
    { told: ["run.withdrawn"], phase: "searching", claims: [] },
  ],
  ["but not another run's", [INFERRED, on("inference-withdrawn", "8")], UNCHANGED],
  ["nor a certainty", [running(), on("inference-withdrawn")], UNCHANGED],
  ["nor a verdict", [INFERRED, seen({ conclusion: "success" }), on("inference-withdrawn")], UNCHANGED],
  [
    "ambiguity is told",
    [SEARCHING, fact("ambiguity-seen")],
    { told: ["run.ambiguous"], waiting: saying(/tell our run/) },
  ],
  ["once", [SEARCHING, fact("ambiguity-seen"), fact("ambiguity-seen")], UNCHANGED],
  ["and only in a search", [running(), fact("ambiguity-seen")], UNCHANGED],
]);

describe("a guard that asks", () => {
  test.each([
    ["as the followed run", [running()], "7", [], null],
    ["again", [running(), claim()], "7", [], null],
    ["first, while no run is known", [SEARCHING], "8", [], null],
    ["against an inference", [INFERRED], "8", [], null],
    ["as the inferred run", [INFERRED], "7", [], null],
    ["as a twin", [SENT_TWICE, accepted()], "8", [], "run_mismatch"],
    ["against a marked run", [SEARCHING, found()], "8", [], "run_mismatch"],
    ["second", [SENT_TWICE, claim("8")], "7", [], "run_mismatch"],
    ["with nothing sent", [], "7", [], "run_mismatch"],
    ["after the end", [running(), claim(), seen({ conclusion: "success" })], "7", [], "attempt_ended"],
    ["while the details are fetched", [running(), seen({ conclusion: "failure" })], "7", [], "attempt_ended"],
    ["during a cancel", [running(), cancel()], "7", [], "attempt_ended"],
    ["during a cancel, having had a yes", [running(), claim(), cancel()], "7", [], "attempt_ended"],
    ["on the commit", [pinned, running()], "7", [SHA], null],
    ["on another", [pinned, running()], "7", [SHA, OTHER_SHA], "wrong_commit"],
    [
      "as a twin, after the followed run was on another",
      [pinned, running(), claim("7", [OTHER_SHA])],
      "8",
      [SHA],
      "attempt_ended",
    ],
    ["without saying its commit", [pinned, running()], "7", [], "wrong_commit"],
    ["without saying the commit that GitHub has shown", [pinned, running(), seen()], "7", [], null],
    [
      "on another, where the commit is an input",
      [given(step("main", { sha: SHA, shaInput: "c" })), running()],
      "7",
      [OTHER_SHA],
      null,
    ],
  ])("%s", (_, moves, runId, shas, code) => {
    expect(denialOf(tell(moves, claim(runId, shas)).attempt, runId)?.code ?? null).toBe(code);
  });
});

stories("a guard's question", [
  ["is answered once", [running(), claim()], { told: ["run.granted"] }],
  ["and changes nothing again", [running(), claim(), claim()], UNCHANGED],
  ["names the run", [SEARCHING, claim()], { attempt: { run: { matchedBy: "callback" }, grantedTo: "7" } }],
  ["gets a twin cancelled", [SENT_TWICE, accepted(), claim("8")], { told: ["run.twin"] }],
  ["grants nothing during a cancel", [running(), cancel(), claim()], UNCHANGED],
  ["nor after the run", [running(), seen({ conclusion: "failure" }), claim()], UNCHANGED],
]);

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
  ["lifts a hold", [running(), fact("held", { reason: "x" }), seen()], { waiting: null }],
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
  ["a re-run's", [running(), seen({ runAttempt: 2, conclusion: "success" })], UNCHANGED],
  [
    "success",
    succeeds(),
    {
      told: ["attempt.succeeded", "task.finished"],
      work: [],
      strays: [],
      lookouts: [],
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
      strays: ["7 watched wanted"],
      attempt: { run: { headSha: OTHER_SHA } },
    },
  ],
  [
    "keeps a cancel's force",
    [pinned, running(), cancel(true), seen({ headSha: OTHER_SHA })],
    { strays: ["7 watched force-wanted"] },
  ],
  [
    "is no success on it",
    [pinned, running(), seen({ headSha: OTHER_SHA, conclusion: "success" })],
    { code: "wrong_commit", strays: [], attempt: { cancel: "no" } },
  ],
  [
    "not on head_sha",
    [given(step("main", { headSha: OTHER_SHA })), succeeds()],
    { view: { status: "success", warnings: [saying(/head_sha/)] } },
  ],
  ["on head_sha", [given(step("main", { headSha: SHA })), succeeds()], { view: { warnings: [] } }],
  ["one 404", [running(), on("run-vanished")], { phase: "tracking", waiting: saying(/404/) }],
  ["is forgotten", [running(), seen(), on("run-vanished"), seen()], { attempt: { trouble: null } }],
  ["404 for the settle time", [running(), vanishes], { state: "failed", code: "run_deleted", strays: [] }],
  ["404 for another run", [running(), on("run-vanished", "8")], UNCHANGED],
  ["404 after the verdict", [succeeds(), on("run-vanished")], UNCHANGED],
]);

stories("a stray", [
  ["goes on", [TIMED_OUT, seen()], UNCHANGED],
  [
    "ends",
    [TIMED_OUT, seen({ conclusion: "success" })],
    { told: ["stray.ended"], strays: ["7 ended no"], work: [], state: "timed_out" },
  ],
  ["once", [TIMED_OUT, seen({ conclusion: "success" }), seen({ conclusion: "action_required" })], UNCHANGED],
  [
    "is held",
    [TIMED_OUT, seen({ conclusion: "action_required" })],
    { strays: ["7 held no"], view: { can_cancel: null } },
  ],
  [
    "once, too",
    [TIMED_OUT, seen({ conclusion: "action_required" }), seen({ conclusion: "action_required" })],
    UNCHANGED,
  ],
  ["gets one 404", [TIMED_OUT, on("run-vanished")], { told: [], strays: ["7 watched no"] }],
  ["is deleted", [TIMED_OUT, vanishes], { strays: ["7 ended no"] }],
  ["is deleted after its end", [TIMED_OUT, seen({ conclusion: "success" }), on("run-vanished")], UNCHANGED],
]);

const LARGE = { outputs: { a: "x".repeat(200_000) } };
const MORE = { outputs: { b: "x".repeat(100_000) } };
const manyReports = Array.from({ length: 100 }, (_, at) => report(null, { message: String(at) }));

stories("a report", [
  ["with nothing sent", [report("building")], { told: "not_dispatched" }],
  ["of another run", [running(), report("building", { runId: "8" })], { told: "run_mismatch" }],
  ["replaces an inference", [INFERRED, report("building", { runId: "8" })], { run: "8" }],
  [
    "sets the state",
    [running(), report("building", { runId: "7", message: "m", warning: "w" })],
    {
      told: ["run.reported"],
      state: "building",
      attempt: { message: "m", warnings: ["w"] },
      view: { state: "building" },
    },
  ],
  ["deploying", [running(), report("deploying")], { state: "deploying", attempt: { warnings: [] } }],
  [
    "succeeded awaits GitHub",
    [running(), report("succeeded")],
    { state: "running", waiting: "GitHub's conclusion" },
  ],
  ...["failed", "timed_out"].map((word) => [
    `${word} ends the attempt`,
    [running(), report(word)],
    { state: word, code: "reported_failure", strays: ["7 watched no"] },
  ]),
  [
    "a repeat changes nothing",
    [
      running(),
      report(null, { message: "a" }),
      report(null, { message: "b" }),
      report(null, { message: "a" }),
    ],
    UNCHANGED,
  ],
  ["nor does old news", [running(), report("building"), report("building", { digest: "other" })], UNCHANGED],
  ["nor one after the verdict", [succeeds(), report("failed")], UNCHANGED],
  [
    "outputs add up",
    [running(), report("building", { outputs: { a: 1, b: 1 } }), report("building", { outputs: { b: 2 } })],
    { view: { outputs: { a: 1, b: 2 } } },
  ],
  [
    "a slower job only adds",
    [
      running(),
      report("deploying", { outputs: { a: 1 } }),
      report("building", { message: "old", outputs: { a: 2, b: 2 } }),
    ],
    { state: "deploying", attempt: { message: null }, view: { outputs: { a: 1, b: 2 } } },
  ],
  [
    "and leaves the message",
    [
      running(),
      report("deploying", { message: "new" }),
      report("building", { message: "old", errors: ["e"] }),
    ],
    { attempt: { message: "new" }, view: { errors: ["e"] } },
  ],
  [
    "proves that there is a run",
    [SEARCHING, wait(SETTLE), report("building")],
    {
      told: ["dispatch.accepted", "run.reported"],
      phase: "searching",
      attempt: { dispatch: { sends: [{ outcome: "accepted" }] } },
    },
  ],
  ["once", [send(), accepted(null), report("building")], { told: ["run.reported"] }],
  ["and leaves a found one", [SEARCHING, found(), report("building")], { phase: "tracking" }],
  ["too large", [running(), report(null, LARGE), report(null, MORE)], { told: "limit_reached" }],
  [
    "too large, and a failure",
    [running(), report(null, LARGE), report("failed", MORE)],
    {
      code: "reported_failure",
      view: { outputs: expect.not.objectContaining(MORE.outputs), warnings: [saying(/left out/)] },
    },
  ],
  ["the hundredth", [running(), manyReports], { told: ["run.reported"] }],
  ["one too many", [running(), manyReports, report(null, { message: "more" })], { told: "limit_reached" }],
  ["one too many, with a new status", [running(), manyReports, report("building")], { state: "building" }],
  [
    "with the trail full",
    [running(), having({ eventCount: 5000 }), report(null, { message: "m" })],
    { told: "limit_reached" },
  ],
]);

const withResult = given(step("main", { resultArtifact: "result" }));
const ends = (conclusion) => [running(), seen({ conclusion })];
const artifact = (word, results = {}) => ({
  kind: "read",
  status: word,
  results,
  problems: ["p"],
  warnings: ["w"],
});
const job = (fields) => ({
  name: "test",
  url: null,
  conclusion: "failure",
  steps: ["Run"],
  logTail: ["log"],
  annotations: ["why"],
  ...fields,
});
const troubled = fact("set-back", { phase: "collecting", setback: setback("unreachable", null) });
const repeated = (count, gapMs, move) => Array.from({ length: count }, () => [move, wait(gapMs)]);

stories("what is read before the verdict", [
  [
    "a failure's jobs",
    ends("failure"),
    {
      told: ["run.status"],
      state: "running",
      waiting: saying(/details/),
      work: ["collect", "expire"],
      attempt: { unread: ["explanation"] },
      dueAt: { expire: 35 * DAY },
    },
  ],
  [
    "explain it",
    [ends("failure"), collected(null, [job()])],
    {
      code: "run_failed",
      view: { errors: [saying(/job "test" at step "Run"\.$/)] },
      shown: { attempts: [{ failed_jobs: [{ name: "test", failed_steps: ["Run"], log_tail: ["log"] }] }] },
    },
  ],
  [
    "by an annotation, if there is no log",
    [ends("failure"), collected(null, [job({ logTail: [], neverStarted: true })])],
    { view: { errors: [saying(/never started\. why$/)] } },
  ],
  [
    "or the job ran out of time",
    [ends("cancelled"), collected(null, [job({ conclusion: "cancelled", steps: [] })])],
    { state: "cancelled", code: "run_cancelled", view: { errors: [saying(/job "test"\. why$/)] } },
  ],
  [
    "GitHub's time limit",
    [ends("timed_out"), collected(null, [])],
    { state: "timed_out", code: "run_timed_out" },
  ],
  ["a run held for approval", ends("action_required"), { view: { errors: [saying(/force/)] } }],
  [
    "nothing of a run that we cancelled",
    [running(), cancel(), seen({ conclusion: "cancelled" })],
    { state: "cancelled", code: "cancelled" },
  ],
  [
    "but of one that failed first",
    [running(), cancel(), seen({ conclusion: "failure" }), collected(null, [])],
    { code: "run_failed" },
  ],
  ["not twice", [ends("failure"), collected(null, []), collected(null, [])], UNCHANGED],
  [
    "not in 35 days",
    [ends("failure"), timeIs(35 * DAY)],
    { code: "run_failed", view: { errors: [expect.anything(), saying(/failed jobs could not/)] } },
  ],
  [
    "the artifact, first",
    [withResult, ends("success"), collected(null, [])],
    { ...UNCHANGED, attempt: { unread: ["result"] } },
  ],
  [
    "which gives results",
    [
      withResult,
      ends("success"),
      collected(artifact("succeeded", { outputs: { a: 1 }, actions: [{ x: 1 }], appliedCount: 2 })),
    ],
    {
      state: "succeeded",
      shown: { outputs: { a: 1 } },
      view: { actions: [{ x: 1 }], applied_count: 2, errors: ["p"], warnings: ["w"] },
    },
  ],
  ...["failed", "timed_out"].map((word) => [
    `or says ${word}`,
    [withResult, ends("success"), collected(artifact(word))],
    { state: word, code: "reported_failure" },
  ]),
  [
    "both, for a failure",
    [withResult, ends("failure"), collected(artifact("failed"))],
    { phase: "collecting", attempt: { unread: ["explanation"] } },
  ],
  [
    "and GitHub's failure goes first",
    [withResult, ends("failure"), collected(artifact("failed")), collected(artifact(null), [])],
    { code: "run_failed", attempt: { problems: ["p"] } },
  ],
  ["a report that comes meanwhile", [withResult, ends("success"), report("failed")], { phase: "collecting" }],
  [
    "counts",
    [withResult, ends("success"), report("failed"), collected(artifact("succeeded"))],
    { code: "reported_failure" },
  ],
  [
    "a missing artifact is waited for",
    [withResult, ends("success"), collected({ kind: "missing" })],
    { phase: "collecting", waiting: saying(/list artifact "result"/) },
  ],
  [
    "for 3 s",
    [withResult, ends("success"), repeated(3, 1500, collected({ kind: "missing" }))],
    { state: "succeeded", view: { errors: [saying(/no artifact/)], warnings: [] } },
  ],
  [
    "but not of a failure",
    [withResult, ends("failure"), collected({ kind: "missing" }, [])],
    { code: "run_failed", attempt: { problems: [], warnings: [] } },
  ],
  [
    "one that a re-run replaced",
    [withResult, ends("success"), collected({ kind: "replaced" })],
    { state: "failed", code: "result_unreadable" },
  ],
  [
    "after a reported failure",
    [withResult, ends("success"), report("failed"), collected({ kind: "replaced" })],
    { code: "reported_failure" },
  ],
  [
    "an unreadable one is waited for",
    [withResult, ends("success"), repeated(10, 60_000, troubled)],
    { phase: "collecting", waiting: "unreachable" },
  ],
  [
    "for ten minutes",
    [withResult, ends("success"), repeated(11, 60_000, troubled)],
    { code: "result_unreadable" },
  ],
  [
    "or ten seconds after a cancel",
    [withResult, ends("success"), cancel(), repeated(3, 5000, troubled)],
    { code: "result_unreadable" },
  ],
]);
