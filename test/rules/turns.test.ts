import { holdsTurn } from "#shared/task/attempt/ordering";
import { TURN_WAITS } from "#shared/task/attempt/turns";
import {
  about,
  absent,
  accepted,
  answer,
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

const order = { group: "g", limit: 2, mode: "fifo", forwardOnly: false };
const ordered = (action, plan) =>
  given(step("main", { target: "prod", order, inputs: { a: "1" }, ...action }), plan);
const take = (seat = 1) => fact("turn-taken", { seat });
const awaited = (place, isHeldForLostRun = false) => fact("turn-awaited", { place, isHeldForLostRun });
const [OFFER, RELEASE, PAUSE] = [
  fact("turn-offered"),
  fact("turn-released"),
  fact("target-paused", { reason: "why" }),
];
const SEATED = [ordered(), take()];
const TIMED_OUT = [SEATED, running(), timeIs(HOUR)];
const [HOLDS, IS_FREE] = [{ claims: expect.arrayContaining(["group:g:1 1"]) }, { turns: [] }];
const WORKFLOW_LINE = "workflow-turns:acme/app:deploy.yml:main:";

stories("a concurrency group's turn", [
  ["has a line", [ordered()], { turns: ["group-turns:g null 2"], claims: [] }],
  ["must come before the send", [ordered(), send()], UNCHANGED],
  [
    "is waited for",
    [ordered(), wait(5), awaited(3)],
    { told: ["attempt.held"], waiting: saying(/group g, at place 3 in line$/), dueAt: { expire: 5 + HOUR } },
  ],
  [
    "moving up is no event, and no new deadline",
    [ordered(), awaited(3), wait(5), awaited(2, true)],
    { told: [], waiting: saying(/place 2.*releases it/), dueAt: { expire: HOUR } },
  ],
  ["standing still is nothing", [ordered(), awaited(3), awaited(3)], UNCHANGED],
  [
    "for the step's time",
    [ordered(), awaited(1), timeIs(HOUR)],
    { state: "timed_out", code: "turn_timed_out", ...IS_FREE },
  ],
  ["is not awaited by its holder", [SEATED, awaited(1)], UNCHANGED],
  [
    "is offered with a new job",
    [ordered(), awaited(1), wait(5), OFFER],
    { told: [], dueAt: { dispatch: 5 } },
  ],
  ["even within the millisecond", [ordered(), awaited(1), OFFER], { dueAt: { dispatch: 1 } }],
  ["only to one that waits", [ordered(), OFFER], UNCHANGED],
  [
    "is taken",
    [ordered(), awaited(1), take()],
    { told: ["turn.taken"], waiting: "a worker", ...HOLDS, dueAt: { expire: 35 * 24 * HOUR } },
  ],
  ["once", [SEATED, take(0)], UNCHANGED],
  ["within the limit", [ordered(), take(2)], UNCHANGED],
  ["not without a group", [take()], UNCHANGED],
  ["is held through the run", [SEATED, running()], HOLDS],
  ["and handed on at its end", [SEATED, succeeds()], { ...IS_FREE, claims: ["run:7 1"] }],
  ["or by a cancel before the send", [SEATED, cancel()], IS_FREE],
  ["is held for a run that timed out", TIMED_OUT, HOLDS],
  ["until that ends", [TIMED_OUT, seen({ conclusion: "failure" })], { ...IS_FREE, successes: [] }],
  ["is held for a run that was never found", [SEATED, send(), UNKNOWN, timeIs(RESOLVE)], HOLDS],
  ["but not for one shown absent", [SEATED, send(), UNKNOWN, cancel(), wait(SETTLE), absent()], IS_FREE],
  [
    "is held for a twin",
    [SEATED, SENT_TWICE, accepted(), found({ id: "8" }), seen({ conclusion: "success" })],
    HOLDS,
  ],
  [
    "is held for a run that awaits approval",
    [SEATED, running(), seen({ conclusion: "action_required" })],
    HOLDS,
  ],
  [
    "while that runs",
    [SEATED, running(), seen({ conclusion: "action_required" }), seen({ runAttempt: 2 })],
    UNCHANGED,
  ],
  [
    "or is held again",
    [
      SEATED,
      running(),
      seen({ conclusion: "action_required" }),
      seen({ runAttempt: 2, conclusion: "action_required" }),
    ],
    UNCHANGED,
  ],
  [
    "and not after it",
    [
      SEATED,
      running(),
      seen({ conclusion: "action_required" }),
      seen({ runAttempt: 2, conclusion: "success" }),
    ],
    { told: ["turn.released"], ...IS_FREE, successes: [{ sha: SHA }] },
  ],
  [
    "nor after a stray's approved run",
    [TIMED_OUT, seen({ conclusion: "action_required" }), seen({ runAttempt: 2, conclusion: "failure" })],
    IS_FREE,
  ],
  [
    "unless a twin is going",
    [
      SEATED,
      SENT_TWICE,
      accepted(),
      found({ id: "8" }),
      seen({ conclusion: "action_required" }),
      seen({ runAttempt: 2, conclusion: "failure" }),
    ],
    HOLDS,
  ],
  [
    "a re-run of a run that was not held frees nothing",
    [TIMED_OUT, seen({ runAttempt: 2, conclusion: "success" })],
    UNCHANGED,
  ],
  ["is released by an operator", [TIMED_OUT, RELEASE], { told: ["turn.released"], ...IS_FREE }],
  ["only for a run", [SEATED, RELEASE], UNCHANGED],
  ["that holds one", [running(), RELEASE], UNCHANGED],
  [
    "a forced retry waits for another",
    [TIMED_OUT, retry({ force: true }), take(0)],
    { claims: ["run:7 1", "run:7 1", "group:g:1 1", "group:g:0 2"] },
  ],
  [
    "a retry takes the policy's new order",
    [SEATED, fails(), retry({ orders: new Map([["prod", { ...order, group: "h" }]]) })],
    { step: { action: { order: { group: "h" } } } },
  ],
  ["or its lack of one", [SEATED, fails(), retry({ orders: new Map() }), send()], { phase: "sending" }],
  [
    "a waiting step is superseded",
    [ordered(), fact("superseded", { byTaskId: "x" })],
    { state: "cancelled", code: "superseded" },
  ],
  ["never one that has its turn", [SEATED, fact("superseded", { byTaskId: "x" })], UNCHANGED],
  [
    "nor one that has been sent",
    [SEATED, send(), UNKNOWN, RELEASE, wait(SETTLE), absent(), fact("superseded", { byTaskId: "x" })],
    UNCHANGED,
  ],
  [
    "a comparison is kept",
    [ordered(), fact("compared", { isFit: false })],
    { told: [], attempt: { isFit: false } },
  ],
  ["only while it waits", [SEATED, send(), fact("compared", { isFit: false })], UNCHANGED],
]);

test("a task holds a turn from when any step takes one until it is handed on", () => {
  const beside = given([step("main", { order }), step("other")]);
  const holds = [[beside], [beside, take()], [beside, take(), succeeds()]].map((moves) =>
    holdsTurn(tell(moves).task),
  );
  expect(holds).toEqual([false, true, false]);
});

stories("a target's pause", [
  [
    "gives the seat back, keeps the place, and has no deadline",
    [SEATED, PAUSE],
    { waiting: saying(/prod.*why/), claims: [], turns: ["group-turns:g null 2"], work: ["dispatch"] },
  ],
  [
    "forgets trouble",
    [ordered(), fact("set-back", { phase: "queued", setback: setback("permission_denied", 403) }), PAUSE],
    { attempt: { trouble: null } },
  ],
  ["is told once", [ordered(), PAUSE, PAUSE], UNCHANGED],
  ["leaves a run alone", [SEATED, running(), PAUSE], UNCHANGED],
  [
    "holds a second send, which keeps its seat",
    [SEATED, send(), UNKNOWN, wait(SETTLE), absent(), PAUSE],
    { ...HOLDS, dueAt: { expire: RESOLVE } },
  ],
  [
    "ends in a wait for the turn, with its deadline",
    [ordered(), PAUSE, wait(5), awaited(1)],
    { dueAt: { expire: 5 + HOUR } },
  ],
]);

const alone = send({}, { oneAtATime: true });

stories("an unmarked workflow's turn", [
  [
    "a dry run has a line of its own",
    [given(step("main", { ref: null }), { dryRun: true })],
    { turns: ["workflow-turns:acme/app:deploy.yml::dry null 1"] },
  ],
  [
    "a display name has one in any case",
    [given(step("main", { workflow: "My Deploy", ref: "refs/heads/main" }))],
    { turns: ["workflow-turns:acme/app:my deploy:main: null 1"] },
  ],
  ["a file's case counts", [given(step("main", { workflow: "A.yml" }))], { turns: [saying(/:A.yml:/)] }],
  [
    "is held through the send",
    [alone],
    { turns: [`${WORKFLOW_LINE} lane:1:2:main 1`], claims: ["lane:1:2:main 1"] },
  ],
  ["and the search", [alone, UNKNOWN], { claims: ["lane:1:2:main 1"] }],
  ["until the run is known", [alone, accepted()], IS_FREE],
  ["is not needed with a marker", [send()], IS_FREE],
  [
    "is offered to one that waits",
    [fact("held", { reason: TURN_WAITS.workflow }), OFFER],
    { dueAt: { dispatch: 1 } },
  ],
  ["and is still queued", [alone, fact("held", { reason: TURN_WAITS.workflow }), OFFER], UNCHANGED],
]);

stories("a target's last success", [
  [
    "is its step's",
    [ordered({ sha: OTHER_SHA, shaInput: "commit" }), take(), wait(5), succeeds()],
    {
      successes: [
        {
          target: "prod",
          sha: OTHER_SHA,
          inputs: { a: "1", commit: OTHER_SHA },
          runUrl: saying(/runs\/7$/),
          at: 5,
        },
      ],
    },
  ],
  ["is no dry run", [ordered({ order: undefined }, { dryRun: true }), succeeds()], { successes: [] }],
  [
    "may come late, while the turn is held",
    [TIMED_OUT, seen({ conclusion: "success" })],
    { successes: [{ sha: SHA }] },
  ],
  ["not after its release", [TIMED_OUT, RELEASE, seen({ conclusion: "success" })], { successes: [] }],
  [
    "not against a report",
    [SEATED, running(), report("failed"), seen({ conclusion: "success" })],
    { successes: [] },
  ],
  [
    "not with an artifact unread",
    [ordered({ resultArtifact: "r" }), take(), running(), timeIs(HOUR), seen({ conclusion: "success" })],
    { successes: [] },
  ],
  [
    "not on the wrong commit",
    [ordered({ sha: OTHER_SHA }), take(), running(), timeIs(HOUR), seen({ conclusion: "success" })],
    { successes: [] },
  ],
  [
    "unless the commit was an input",
    [
      ordered({ sha: OTHER_SHA, shaInput: "c" }),
      take(),
      running(),
      timeIs(HOUR),
      seen({ conclusion: "success" }),
    ],
    { successes: [{ sha: OTHER_SHA }] },
  ],
  [
    "not a twin's",
    [SEATED, SENT_TWICE, accepted(), found({ id: "8", conclusion: "success" })],
    { successes: [] },
  ],
]);

const slackStep = { ...step("acme"), action: { kind: "slack", workspace: "acme", usergroups: [] } };
const lease = (applier, until) => fact("apply-leased", { applier, until });
const progress = (applier, applied, writing) => fact("apply-progressed", { applier, applied, writing });
const conclude = (fields) => fact("concluded", { results: {}, failures: [], ...fields });
const [ACTION, FAILURE] = [
  { action_type: "create", usergroup: "a" },
  { code: "reconcile_failed", message: "No." },
];
const APPLYING = [given(slackStep), lease("w1", 100)];
const check = given(step("main", { kind: "check" }), { dryRun: true });

stories("a step without a run", [
  [
    "a workspace has a line",
    [given(slackStep)],
    {
      turns: ["slack-turns:acme null 1"],
      work: ["slack", "expire"],
      shown: { repository: null, inputs: {} },
      view: { status_url: saying(/slack-usergroups/) },
    },
  ],
  ["but not for a dry run", [given(slackStep, { dryRun: true })], IS_FREE],
  [
    "the first lease takes the turn",
    APPLYING,
    { told: ["apply.started"], state: "running", claims: ["slack:acme 1"] },
  ],
  ["its holder renews it", [APPLYING, lease("w1", 200)], { told: [], attempt: { applier: { until: 200 } } }],
  ["another waits it out", [APPLYING, wait(99), lease("w2", 300)], UNCHANGED],
  ["and then takes it", [APPLYING, wait(100), lease("w2", 300)], { attempt: { applier: { id: "w2" } } }],
  ["but cannot give it back", [APPLYING, wait(100), lease("w2", null)], UNCHANGED],
  ["a workflow has none", [lease("w1", 100)], UNCHANGED],
  ["nor has an attempt that has ended", [given(slackStep), cancel(), lease("w1", 100)], UNCHANGED],
  [
    "each write is counted",
    [APPLYING, progress("w1", null, ACTION), progress("w1", ACTION, null)],
    { told: ["apply.progressed"], attempt: { writing: null }, view: { actions: [ACTION], applied_count: 1 } },
  ],
  ["from the holder alone", [APPLYING, progress("w2", ACTION, null)], UNCHANGED],
  ["a cancel waits for the holder", [APPLYING, cancel()], { phase: "applying" }],
  [
    "and for a write in doubt",
    [APPLYING, progress("w1", null, ACTION), lease("w1", null), cancel()],
    { phase: "applying" },
  ],
  ["and for nothing else", [APPLYING, lease("w1", null), cancel()], { state: "cancelled" }],
  ["the holder concludes", [APPLYING, conclude({ applier: "w1" })], { state: "succeeded", ...IS_FREE }],
  ["and nobody else", [APPLYING, conclude({ applier: "w2" })], UNCHANGED],
  [
    "as interrupted",
    [APPLYING, conclude({ applier: "w1", interrupted: true, failures: [FAILURE] })],
    { state: "cancelled", view: { errors: [saying(/Cancelled/), "No."] } },
  ],
  [
    "its setback can end it",
    [APPLYING, fact("set-back", { phase: "applying", setback: setback("invalid_input", 422) })],
    { state: "failed" },
  ],
  [
    "a check concludes with its findings",
    [check, conclude({ results: { actions: [ACTION] }, warnings: ["w"], failures: [FAILURE] })],
    { state: "failed", view: { actions: [ACTION], warnings: ["w"], dry_run: true } },
  ],
  ["once", [check, conclude(), conclude()], UNCHANGED],
  [
    "not on a refusal that may pass",
    [check, conclude({ failures: [FAILURE], doubt: setback("permission_denied", 403) })],
    { phase: "queued", waiting: "permission_denied" },
  ],
  [
    "but on one that is certain",
    [check, conclude({ failures: [FAILURE], doubt: setback("invalid_input", 422) })],
    { state: "failed" },
  ],
  ["only a run concludes a dispatch", [conclude()], UNCHANGED],
  [
    "a dry run's checks wait for nothing",
    [
      given([step("a", { kind: "check" }), step("b", { kind: "check", needs: ["a"], when: "manual" })], {
        dryRun: true,
      }),
      about("b"),
    ],
    { phase: "queued" },
  ],
  [
    "a refusal by a Slack outage names Slack",
    [
      given({ ...slackStep, timeoutMs: 1 }),
      [1, 2, 3].map(() => [
        fact("set-back", { phase: "queued", setback: setback("unreachable", null) }),
        wait(1000),
      ]),
    ],
    { view: { errors: [saying(/^Slack gave/)] } },
  ],
  [
    "a send that was refused leaves its seat",
    [SEATED, send(), answer({ kind: "refused", setback: setback("invalid_input", 422) })],
    IS_FREE,
  ],
]);
