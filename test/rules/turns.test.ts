import { holdsTurn } from "#shared/task/steps/turns";
import {
  about,
  absent,
  accepted,
  answer,
  cancel,
  fact,
  failedCall,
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
  waits,
} from "./story.ts";

const order = { group: "g", limit: 2, mode: "fifo", forwardOnly: false };
const ordered = (action, plan) =>
  given(step("main", { target: "prod", order, inputs: { a: "1" }, ...action }), plan);
const take = (seat = 1) => fact("turn-taken", { seat });
const awaited = (place, isHeldForLostRun = false) =>
  waits({ kind: "turn", group: "g", place, isHeldForLostRun });
const [OFFER, RELEASE, PAUSE] = [
  fact("woken"),
  fact("turn-released"),
  waits({ kind: "paused", target: "prod", reason: "why" }),
];
const SEATED = [ordered(), take()];
const AWAITS_APPROVAL = seen({ conclusion: "action_required" });
const TIMED_OUT = [SEATED, running(), timeIs(HOUR)];
const [HOLDS, IS_FREE] = [{ claims: expect.arrayContaining(["group:g:1 1"]) }, { turns: [] }];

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
  ["even within the millisecond", [ordered(), awaited(1), OFFER], { attempt: { wakeUps: 1 } }],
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
  [
    "or by a refusal",
    [SEATED, send(), answer({ kind: "refused", failedCall: failedCall("invalid_input", 422) })],
    IS_FREE,
  ],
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
  ["is held for a run that awaits approval", [SEATED, running(), AWAITS_APPROVAL], HOLDS],
  ["while that runs", [SEATED, running(), AWAITS_APPROVAL, seen({ runAttempt: 2 })], { told: [], ...HOLDS }],
  [
    "or is held again",
    [SEATED, running(), AWAITS_APPROVAL, seen({ runAttempt: 2, conclusion: "action_required" })],
    { told: [], ...HOLDS },
  ],
  [
    "and not after it",
    [SEATED, running(), AWAITS_APPROVAL, seen({ runAttempt: 2, conclusion: "success" })],
    { told: ["turn.released"], ...IS_FREE, successes: [{ sha: SHA }] },
  ],
  [
    "nor after a stray's approved run",
    [TIMED_OUT, AWAITS_APPROVAL, seen({ runAttempt: 2, conclusion: "failure" })],
    IS_FREE,
  ],
  [
    "unless a twin is going",
    [
      SEATED,
      SENT_TWICE,
      accepted(),
      found({ id: "8" }),
      AWAITS_APPROVAL,
      seen({ runAttempt: 2, conclusion: "failure" }),
    ],
    HOLDS,
  ],
  [
    "a re-run of a run that was not held frees nothing",
    [TIMED_OUT, seen({ runAttempt: 2, conclusion: "success" })],
    { told: [], step: { seats: [{ number: expect.any(Number) }] }, successes: [] },
  ],
  ["is released by an operator", [TIMED_OUT, RELEASE], { told: ["turn.released"], ...IS_FREE }],
  ["only for a run", [SEATED, RELEASE], UNCHANGED],
  ["that holds one", [running(), RELEASE], UNCHANGED],
  [
    "a forced retry waits for another",
    [TIMED_OUT, retry({ force: true }), take(0)],
    { claims: ["run:7 1", "group:g:1 1", "group:g:0 2"] },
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

  [
    "one attempt's end leaves the other's",
    [TIMED_OUT, retry({ force: true }), take(0), succeeds("8")],
    { turns: ["group-turns:g group:g:1 2"] },
  ],
  [
    "another step's run that was left running does not keep an approved run's",
    [
      given([step("main", { order }), step("other")]),
      about("other"),
      running("8"),
      timeIs(HOUR),
      about("main"),
      take(),
      running(),
      AWAITS_APPROVAL,
      seen({ runAttempt: 2, conclusion: "failure" }),
    ],
    IS_FREE,
  ],
  [
    "nor does a twin that has ended",
    [
      SEATED,
      SENT_TWICE,
      accepted(),
      found({ id: "8" }),
      seen({ id: "8", conclusion: "cancelled" }),
      AWAITS_APPROVAL,
      seen({ runAttempt: 2, conclusion: "failure" }),
    ],
    IS_FREE,
  ],
  ...[{ status: "completed" }, { status: "in_progress", conclusion: "success" }].map((half) => [
    `an approved run has not ended at ${JSON.stringify(half)}`,
    [SEATED, running(), AWAITS_APPROVAL, seen({ runAttempt: 2, ...half })],
    { told: [], ...HOLDS },
  ]),
  [
    "a twin's re-run frees nothing",
    [
      SEATED,
      SENT_TWICE,
      accepted(),
      found({ id: "8" }),
      AWAITS_APPROVAL,
      seen({ id: "8", runAttempt: 2, conclusion: "failure" }),
    ],
    HOLDS,
  ],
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
    [
      ordered(),
      fact("call-failed", { phase: "queued", failedCall: failedCall("permission_denied", 403) }),
      PAUSE,
    ],
    { attempt: { failureStreak: null } },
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

  ["holds up no other target of an unmarked workflow", [ordered({ order: undefined }), PAUSE], IS_FREE],
  [
    "is replaced by a later hold, which has a deadline",
    [ordered(), PAUSE, waits({ kind: "replicas" })],
    { work: ["dispatch", "expire"] },
  ],
]);

const WORKFLOW_LINE = "workflow-turns:acme/app:deploy.yml:main:";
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
    [waits({ kind: "earlier_dispatch" }), OFFER],
    { told: [], attempt: { wakeUps: 1 } },
  ],
  ["and is still queued", [alone, waits({ kind: "earlier_dispatch" }), OFFER], UNCHANGED],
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
  [
    "has the values that it took from earlier steps",
    [
      given([
        step("a"),
        step("main", {
          needs: ["a"],
          target: "prod",
          inputsFrom: { built: { of: "step", step: "a", field: "run_id" } },
        }),
      ]),
      [succeeds("1"), about("main"), succeeds()],
    ],
    { successes: [{ inputs: { built: "1" } }] },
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
    "and a twin's, which has deployed all the same",
    [SEATED, SENT_TWICE, accepted(), found({ id: "8", conclusion: "success" })],
    { successes: [{ runUrl: saying(/runs\/8$/) }] },
  ],
]);
