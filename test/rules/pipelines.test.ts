import { refusedFollowUps } from "#shared/task/requests/retry";
import {
  about,
  absent,
  ALL_SUCCEED,
  answer,
  cancel,
  chain,
  fails,
  found,
  given,
  having,
  HOUR,
  RESOLVE,
  retry,
  running,
  saying,
  seen,
  send,
  SENT_TWICE,
  failedCall,
  SETTLE,
  step,
  stories,
  succeeds,
  tell,
  TIMED_OUT,
  timeIs,
  UNKNOWN,
  wait,
} from "./story.ts";

const manual = chain({ when: "manual" });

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
  const refusal = [send(), answer({ kind: "refused", failedCall: failedCall("invalid_input", 422) })];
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
