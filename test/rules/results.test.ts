import { detailsOf } from "#shared/task/attempts/details";
import {
  accepted,
  cancel,
  collected,
  DAY,
  fact,
  found,
  given,
  having,
  INFERRED,
  report,
  running,
  saying,
  SEARCHING,
  seen,
  send,
  failedCall,
  SETTLE,
  step,
  stories,
  succeeds,
  timeIs,
  UNCHANGED,
  wait,
} from "./story.ts";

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
    { state: word, code: "reported_failure", leftRuns: ["7 polled no"] },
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
  ["nor one after the verdict", [succeeds(), report("deploying")], UNCHANGED],
  [
    "a failure then is only kept",
    [succeeds(), report("failed", { runAttempt: 1 })],
    { told: [], state: "succeeded" },
  ],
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
const troubled = fact("call-failed", { phase: "collecting", failedCall: failedCall("unreachable", null) });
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
  ["only those of the run that is followed", [ends("failure"), collected(null, [], "8")], UNCHANGED],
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
    "a cancel leaves its first try alone",
    [withResult, ends("success"), wait(500), cancel()],
    { dueAt: { collect: 0 } },
  ],
  [
    "a cancel has it tried again at once",
    [withResult, ends("success"), troubled, wait(500), cancel()],
    { dueAt: { collect: 500 } },
  ],
  [
    "or ten seconds after a cancel",
    [withResult, ends("success"), cancel(), repeated(3, 5000, troubled)],
    { code: "result_unreadable" },
  ],
]);

test.each([
  ["failure", "no", ["explanation"]],
  ["timed_out", "no", ["explanation"]],
  ["cancelled", "no", ["explanation"]],
  ["cancelled", "sent", []],
  ["failure", "sent", ["explanation"]],
  ["success", "no", []],
])("what is read of a run that ended with %s, its cancel being %s", (conclusion, cancel, details) => {
  expect(detailsOf(step().action, conclusion, cancel !== "no")).toEqual(details);
});
