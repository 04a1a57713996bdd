import { refusedFollowUps } from "#shared/task/pipeline/retry";
import {
  about,
  absent,
  accepted,
  answer,
  cancel,
  collected,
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

const chain = (b = {}, c = {}, plan = {}) =>
  given([step("a"), step("b", { needs: ["a"], ...b }), step("c", { needs: ["b"], ...c })], plan);
const manual = chain({ when: "manual" });
const ALL_SUCCEED = [succeeds("1"), about("b"), succeeds("2"), about("c"), succeeds("3"), wait(1)];
const on = (type, force = false, runId = "7") => fact(type, { runId, force });
const TIMED_OUT = [running(), timeIs(HOUR)];

stories("a pipeline", [
  [
    "starts with what needs nothing",
    [chain(), about("c")],
    {
      states: ["requested", "waiting", "waiting"],
      waiting: 'step "b"',
      view: { state: "requested", can_cancel: "plain", github_run_id: null },
      shown: { ready_at: null },
    },
  ],
  [
    "goes on",
    [chain(), wait(5), succeeds(), about("b")],
    {
      states: ["succeeded", "requested", "waiting"],
      attempt: { id: saying(/-01-001$/) },
      shown: { ready_at: saying(/005Z$/) },
    },
  ],
  [
    "waits for every need",
    [given([step("a"), step("b"), step("c", { needs: ["a", "b"] })]), succeeds(), about("c")],
    { waiting: 'step "b"' },
  ],
  [
    "skips what follows a failure",
    [chain(), fails()],
    {
      states: ["failed", "skipped", "skipped"],
      view: { status: "failed", error_code: "run_failed", errors: [saying(/^a: /)] },
    },
  ],
  [
    "and what has one failed need",
    [given([step("a"), step("b"), step("c", { needs: ["a", "b"] })]), fails()],
    { states: ["failed", "requested", "skipped"], view: { status: "pending" } },
  ],
  [
    "succeeds without a manual step",
    [manual, succeeds(), about("b")],
    { states: ["succeeded", "idle", "idle"], waiting: "a manual start", view: { status: "success" } },
  ],
  ["whose followers wait for it", [manual, succeeds(), about("c")], { waiting: 'step "b"' }],
  [
    "shows the run that was sent last",
    [given([step("a"), step("b")]), about("b"), running("2"), wait(1), about("a"), running("1")],
    { view: { github_run_id: "1", github_run_url: saying(/runs\/1$/) } },
  ],
  [
    "finishes once",
    [running(), timeIs(HOUR), wait(5), seen({ conclusion: "success" })],
    { task: { finishedAt: HOUR } },
  ],
]);

stories("a retry", [
  [
    "opens a round",
    [chain(), fails(), retry({ idempotency: { key: "k", fingerprint: "f" } })],
    {
      told: ["round.opened", "attempt.queued"],
      states: ["requested", "waiting", "waiting"],
      task: { round: 2, finishedAt: null },
      claims: ["idempotency:k 1", "run:7 1"],
    },
  ],
  ["once", [fails(), retry(), retry()], { told: "nothing_to_retry" }],
  [
    "not of a step under way, even by force",
    [retry({ steps: ["main"], force: true })],
    { told: "nothing_to_retry" },
  ],
  ["not of a success", [succeeds(), retry({ steps: ["main"] })], { told: "nothing_to_retry" }],
  ["nor of an unnamed one by force", [succeeds(), retry({ force: true })], { told: "nothing_to_retry" }],
  [
    "but by name and force, with a warning for what followed",
    [chain(), ALL_SUCCEED, retry({ steps: ["a"], force: true })],
    {
      states: ["requested", "succeeded", "succeeded"],
      view: { warnings: [saying(/^b: .*"a"/), saying(/^c: .*"a"/)] },
    },
  ],
  [
    "or with those",
    [chain(), ALL_SUCCEED, retry({ steps: ["a"], force: true, withDependents: true })],
    { states: ["requested", "waiting", "waiting"], view: { warnings: [] } },
  ],
  [
    "which leaves no warning once they have run",
    [
      chain(),
      ALL_SUCCEED,
      retry({ steps: ["b"], force: true, withDependents: true }),
      about("b"),
      succeeds("4"),
    ],
    { states: ["succeeded", "succeeded", "requested"], view: { warnings: [] } },
  ],
  [
    "except manual ones",
    [
      chain({}, { when: "manual" }),
      succeeds("1"),
      about("b"),
      succeeds("2"),
      retry({ steps: ["c"] }),
      about("c"),
      succeeds("3"),
      retry({ steps: ["a"], force: true, withDependents: true }),
    ],
    { states: ["requested", "waiting", "succeeded"] },
  ],
  [
    "and those under way",
    [chain(), succeeds("1"), retry({ steps: ["a"], force: true, withDependents: true }), about("b")],
    { attempt: { number: 1 }, phase: "queued" },
  ],
  [
    "starts a manual step",
    [manual, succeeds(), retry({ steps: ["b"] })],
    { states: ["succeeded", "requested", "waiting"] },
  ],
  [
    "but not one whose need has failed",
    [manual, fails(), retry({ steps: ["b"] })],
    { told: "nothing_to_retry" },
  ],
  [
    "which is not armed on the side",
    [
      given([step("a"), step("b", { needs: ["a"], when: "manual" }), step("c")]),
      fails("1"),
      about("c"),
      fails("2"),
      retry({ steps: ["b", "c"] }),
      about("b"),
    ],
    { step: { intent: { is: "idle" } } },
  ],
  ["not past 100 rounds", [fails(), having({ round: 100 }), retry()], { told: "limit_reached" }],
  ["but up to them", [fails(), having({ round: 99, eventCount: 4999 }), retry()], { task: { round: 100 } }],
  ["not with a full trail", [fails(), having({ eventCount: 5000 }), retry()], { told: "limit_reached" }],
  ...Object.entries({
    "is still going": TIMED_OUT,
    "is held for approval": [running(), seen({ conclusion: "action_required" })],
    "was held after its step timed out": [TIMED_OUT, seen({ conclusion: "action_required" })],
    "was never found": [send(), UNKNOWN, timeIs(RESOLVE)],
    "was shown absent for only one of two sends": [SENT_TWICE, UNKNOWN, timeIs(RESOLVE)],
    "was shown absent with no send left": [
      SENT_TWICE,
      UNKNOWN,
      wait(SETTLE),
      absent(),
      send(),
      UNKNOWN,
      wait(SETTLE),
      absent(),
      timeIs(RESOLVE),
    ],
  }).map(([how, moves]) => [`not while the run ${how}`, [moves, retry()], { told: "run_unaccounted_for" }]),
  ["unless by force", [TIMED_OUT, retry({ force: true })], { attempt: { number: 2 } }],
  [
    "which settles that doubt for good",
    [TIMED_OUT, retry({ force: true }), fails("8"), retry()],
    { attempt: { number: 3 } },
  ],
  [
    "once the run has ended",
    [TIMED_OUT, seen({ conclusion: "failure" }), retry()],
    { attempt: { number: 2 } },
  ],
  [
    "or a late one has",
    [send(), UNKNOWN, timeIs(RESOLVE), found({ conclusion: "failure" }), retry()],
    { attempt: { number: 2 } },
  ],
  [
    "or it was shown absent",
    [send(), UNKNOWN, cancel(), wait(SETTLE), absent(), retry()],
    { attempt: { number: 2 } },
  ],
]);

test("a repair retries only the follow-ups that GitHub refused", () => {
  const refusal = [send(), answer({ kind: "refused", setback: setback("invalid_input", 422) })];
  const steps = given([
    step("a"),
    step("first"),
    step("refused", { needs: ["a"] }),
    step("failed", { needs: ["a"] }),
    step("going", { needs: ["a"] }),
  ]);
  const { task } = tell(
    steps,
    succeeds("1"),
    about("first"),
    refusal,
    about("refused"),
    refusal,
    about("failed"),
    fails(),
  );
  expect(refusedFollowUps(task)).toEqual(["refused"]);
});

stories("a cancel", [
  [
    "stops what has not started",
    [chain(), cancel()],
    {
      told: ["cancel.requested", "step.cancelled", "step.cancelled", "attempt.cancelled", "task.finished"],
      states: ["cancelled", "cancelled", "cancelled"],
      view: { state: "cancelled" },
    },
  ],
  ["leaves a verdict", [succeeds(), cancel()], UNCHANGED],
  [
    "waits for GitHub",
    [running(), cancel()],
    {
      told: ["cancel.requested"],
      work: ["track", "cancel", "expire"],
      waiting: "GitHub to cancel the run",
      view: { can_cancel: "force" },
    },
  ],
  ["is asked once", [running(), cancel(), cancel()], UNCHANGED],
  [
    "may be forced later",
    [running(), cancel(), on("cancel-sent"), cancel(true)],
    {
      work: ["track", "force-cancel", "expire"],
      waiting: saying(/force-cancel/),
      view: { can_cancel: null },
    },
  ],
  [
    "once",
    [running(), cancel(true), on("cancel-sent", true), cancel(true)],
    { ...UNCHANGED, attempt: { cancel: "force-sent" } },
  ],
  [
    "is sent",
    [running(), cancel(), fact("held", { reason: "x" }), on("cancel-sent")],
    { told: ["cancel.sent"], work: ["track", "expire"], waiting: saying(/always\(\)/) },
  ],
  ["only as it was owed", [running(), cancel(true), on("cancel-sent")], UNCHANGED],
  ["for its own run", [running(), cancel(), on("cancel-sent", false, "8")], UNCHANGED],
  [
    "while that is followed",
    [running(), cancel(), seen({ conclusion: "failure" }), on("cancel-sent")],
    UNCHANGED,
  ],
  [
    "is refused",
    [running(), cancel(), fact("held", { reason: "x" }), on("cancel-refused")],
    { told: ["cancel.refused"], waiting: saying(/refuses.*force/) },
  ],
  [
    "which is told once",
    [running(), cancel(true), on("cancel-refused", true), on("cancel-refused", true)],
    { told: [], attempt: { cancelsRefused: 2 }, waiting: saying(/cancel it$/) },
  ],
  ["and only if it was owed", [running(), on("cancel-refused")], UNCHANGED],
  ["a run may finish first", [running(), cancel(), seen({ conclusion: "success" })], { state: "succeeded" }],
  ["a stray can be cancelled", TIMED_OUT, { view: { can_cancel: "plain" } }],
  [
    "and is watched anew",
    [TIMED_OUT, timeIs(24 * HOUR), cancel()],
    {
      told: ["cancel.requested"],
      strays: ["7 watched wanted"],
      dueAt: { expire: 49 * HOUR },
      view: { can_cancel: "force" },
    },
  ],
  ["once, as well", [TIMED_OUT, cancel(), cancel()], UNCHANGED],
  ["not after its end", [TIMED_OUT, seen({ conclusion: "success" }), cancel()], UNCHANGED],
  ["nor if it is held", [TIMED_OUT, seen({ conclusion: "action_required" }), cancel()], UNCHANGED],
  [
    "its refusal is a warning",
    [TIMED_OUT, cancel(), on("cancel-refused")],
    { view: { warnings: [saying(/refuses to cancel run 7/)] } },
  ],
  [
    "until it ends",
    [TIMED_OUT, cancel(), on("cancel-refused"), seen({ conclusion: "success" })],
    { view: { warnings: [] } },
  ],
  ["a run that may yet come can be cancelled", [send(), timeIs(RESOLVE)], { view: { can_cancel: "plain" } }],
  [
    "and that is remembered",
    [send(), timeIs(RESOLVE), cancel()],
    { told: ["cancel.requested"], lookouts: ["wanted"], view: { can_cancel: null } },
  ],
  [
    "a mere lookout for a twin offers none",
    [SENT_TWICE, accepted(), seen({ conclusion: "success" })],
    { view: { can_cancel: null } },
  ],
  [
    "disarms a manual step that a failure has skipped",
    [manual, retry({ steps: ["b"] }), fails(), cancel()],
    { told: ["step.disarmed"] },
  ],
  [
    "so that a retry leaves it",
    [manual, retry({ steps: ["b"] }), fails(), cancel(), retry(), succeeds("8")],
    { states: ["succeeded", "idle", "idle"] },
  ],
  [
    "as it does one that was waiting",
    [manual, retry({ steps: ["b"] }), cancel(), retry(), succeeds()],
    { states: ["succeeded", "idle", "idle"] },
  ],
  [
    "unless it is named",
    [manual, retry({ steps: ["b"] }), cancel(), retry({ steps: ["a", "b"] })],
    { states: ["requested", "waiting", "cancelled"] },
  ],
  [
    "disarms a step that was to run again",
    [chain(), ALL_SUCCEED, retry({ steps: ["a", "b"], force: true }), about("a"), fails("4"), cancel()],
    { states: ["failed", "succeeded", "succeeded"] },
  ],
  ["leaves an automatic step that was skipped", [chain(), fails(), cancel()], UNCHANGED],
]);

const source = (path) => {
  const [, name, field, key] = path.split(".");
  return key ? { path, of: "outputs", step: name, key } : { path, of: "step", step: name, field };
};
const taking = (action, results) => [
  chain(action),
  running(),
  report(null, results),
  seen({ conclusion: "success" }),
  about("b"),
];
const input = (path, results = {}) => taking({ inputsFrom: { v: source(path) } }, results);
const takes = (v) => ({ shown: { attempts: [{ resolved_inputs: { v } }] } });

stories("a value from another step", [
  [
    "an output",
    input("steps.a.outputs.k", { outputs: { k: "" } }),
    { ...takes(""), shown: { inputs: { v: { from: "steps.a.outputs.k" } } } },
  ],
  ["a text", input("steps.a.outputs.k", { outputs: { k: "x" } }), takes("x")],
  ["an object", input("steps.a.outputs.k", { outputs: { k: { x: [1] } } }), takes('{"x":[1]}')],
  [
    "a number as it was spelled",
    input("steps.a.outputs.k", { outputs: { k: 1.1 }, spelled: { k: "1.10" } }),
    takes("1.10"),
  ],
  ...Object.entries({ sha: SHA, run_id: "7", run_url: "https://github.com/acme/app/actions/runs/7" }).map(
    ([field, value]) => [field, input(`steps.a.${field}`), takes(value)],
  ),
  [
    "none",
    input("steps.a.outputs.k"),
    {
      state: "failed",
      code: "missing_output",
      states: ["succeeded", "failed", "skipped"],
      view: { errors: [saying(/no such output/)] },
    },
  ],
  [
    "null, beside others",
    input("steps.a.outputs.k", { outputs: { k: null, other: 1 } }),
    { view: { errors: [saying(/outputs are "other"\./)] } },
  ],
  [
    "too large",
    input("steps.a.outputs.k", { outputs: { k: "x".repeat(65_528) } }),
    { code: "inputs_too_large" },
  ],
  [
    "just small enough",
    input("steps.a.outputs.k", { outputs: { k: "x".repeat(65_527) } }),
    { phase: "queued" },
  ],
  [
    "a commit",
    taking({ shaFrom: source("steps.a.outputs.k") }, { outputs: { k: ` ${OTHER_SHA.toUpperCase()}\n` } }),
    { attempt: { sha: OTHER_SHA } },
  ],
  ...["abc", `${SHA}0`, `0${SHA}`].map((k) => [
    `${k} is no commit`,
    taking({ shaFrom: source("steps.a.outputs.k") }, { outputs: { k } }),
    { code: "missing_output" },
  ]),
]);

const notified = { notify: ["ops", "chat"] };
const tried = (result, destination = "ops", tries = 0) =>
  fact("delivery-tried", (_, __, { id }) => ({ id: `msg_${id}_1`, destination, tries, result }));
const failure = (retryAfterMs = null) => ({ kind: "failed", reason: "500", retryAfterMs });
const OWED = [given(step(), { notify: ["ops"] }), succeeds()];

stories("a notification", [
  [
    "is owed to each destination at the end",
    [given(step(), notified), succeeds()],
    {
      told: ["attempt.succeeded", "task.finished", "notification.queued"],
      work: ["notify", "notify"],
      task: { outbox: [{ type: "task.completed" }] },
    },
  ],
  [
    "or at the first failure",
    [given([step("a"), step("b")], notified), fails()],
    { view: { status: "pending" }, task: { outbox: [{ type: "task.failed" }] } },
  ],
  [
    "and not again in that round",
    [given([step("a"), step("b")], notified), fails(), about("b"), succeeds("8")],
    { task: { outbox: [{}] } },
  ],
  ["not for a success on the way", [chain({}, {}, notified), succeeds()], { task: { outbox: [] } }],
  [
    "nor for a cancel that is under way",
    [chain({}, {}, notified), running(), cancel()],
    { task: { outbox: [] } },
  ],
  [
    "nor for an earlier round's failure",
    [given([step("a"), step("b")], notified), fails(), about("b"), fails("8"), retry({ steps: ["a"] })],
    { task: { outbox: [{}] } },
  ],
  [
    "one round at a time",
    [given(step(), { notify: ["ops"] }), fails(), retry(), fails("8")],
    { work: ["notify"], task: { outbox: [{}, {}] } },
  ],
  [
    "is delivered",
    [OWED, tried({ kind: "delivered" })],
    { told: ["notification.delivered"], task: { outbox: [] } },
  ],
  [
    "to one of two",
    [given(step(), notified), succeeds(), tried({ kind: "delivered" }, "chat")],
    { task: { outbox: [{ deliveries: [{ destination: "ops" }] }] } },
  ],
  ["once", [OWED, tried({ kind: "delivered" }), tried({ kind: "delivered" })], UNCHANGED],
  [
    "or its receiver is gone",
    [OWED, tried({ kind: "gone", reason: "410" })],
    { told: ["notification.abandoned"], work: [] },
  ],
  [
    "is tried again",
    [OWED, wait(5), tried(failure())],
    { told: ["notification.failed"], dueAt: { notify: 1005 } },
  ],
  ["each try counted once", [OWED, tried(failure()), tried(failure())], UNCHANGED],
  ["after Retry-After", [OWED, tried(failure(7000))], { dueAt: { notify: 7000 } }],
  ["up to 8 hours", [OWED, tried(failure(99 * HOUR))], { dueAt: { notify: 8 * HOUR } }],
  [
    "a failure's details do not hold it back for ever",
    [given(step(), { notify: ["ops"] }), running(), seen({ conclusion: "failure" }), collected(null, [])],
    { work: ["notify"] },
  ],
]);
