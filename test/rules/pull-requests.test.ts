import {
  CLOSED,
  gate,
  heard,
  link,
  merged,
  MERGED,
  OPEN,
  pull,
  read,
  SHUT,
  TASK_ID,
  wantsRead,
} from "./pull-story.ts";
import {
  about,
  absent,
  cancel,
  given,
  having,
  OTHER_SHA,
  retry,
  saying,
  send,
  SETTLE,
  SHA,
  step,
  stories,
  succeeds,
  UNCHANGED,
  UNKNOWN,
  wait,
} from "./story.ts";

const byBranch = (base = null) => gate("merged", { number: null, branch: "fix", base });
const LINKED = { view: { pull_request: { number: 1 } } };

stories("which pull request", [
  ["not another number", [merged, heard({ number: 2 })], UNCHANGED],
  ["not another repository's", [merged, heard({ repository: "acme/web" })], UNCHANGED],
  ["a fork's, by number", [merged, heard({ fromFork: true })], LINKED],
  ["by branch", [byBranch(), heard({})], { ...LINKED, ...wantsRead(1), view: { warnings: [] } }],
  ["not another branch's", [byBranch(), heard({ branch: "other" })], UNCHANGED],
  ["not a fork's", [byBranch(), heard({ fromFork: true })], UNCHANGED],
  ["not one closed before the task", [byBranch(), heard({ ...MERGED, closedAt: -1000 })], UNCHANGED],
  ["but one closed within its second", [byBranch(), heard({ ...MERGED, closedAt: -999 })], OPEN],
  ["by base", [byBranch("main"), heard({})], LINKED],
  ["not into another base", [byBranch("main"), heard({ base: "dev" })], UNCHANGED],
  [
    "no longer, once its base has changed",
    [byBranch("main"), read({}, [{}]), heard({ base: "dev", updatedAt: 2000 })],
    { told: ["pull_request.changed"], task: { pullRequest: { number: null, facts: null, reviews: [] } } },
  ],
  [
    "a second one is a warning",
    [byBranch(), read({}), heard({ number: 2, base: "dev" })],
    { told: ["pull_request.other"], view: { warnings: [saying(/#1 into main and #2 into dev/)] } },
  ],
  [
    "also from a read, and once",
    [
      byBranch(),
      read({}, [], {
        fromBranch: [pull(), pull({ number: 2, ...MERGED, closedAt: 5 }), pull({ number: 2 })],
      }),
    ],
    { task: { pullRequest: { others: [{ number: 2 }] } } },
  ],
  ["but not a closed one", [byBranch(), read({}), heard({ number: 2, ...CLOSED, closedAt: 5 })], UNCHANGED],
  ["nor with a base", [byBranch("main"), read({}), heard({ number: 2 })], UNCHANGED],
  [
    "nor more than ten",
    [byBranch(), read({}), Array.from({ length: 11 }, (_, at) => heard({ number: at + 2 }))],
    UNCHANGED,
  ],
  ["by the task's id", [gate("merged", { number: null }), heard({ title: `For ${TASK_ID}` })], LINKED],
  ["not without it", [gate("merged", { number: null }), heard({})], UNCHANGED],

  [
    "two more are both named",
    [byBranch(), read({}), heard({ number: 2 }), heard({ number: 3 })],
    { task: { pullRequest: { others: [{ number: 2 }, { number: 3 }] } } },
  ],
  [
    "not one of another repository",
    [byBranch(), read({}), heard({ number: 2, repository: "acme/web" })],
    UNCHANGED,
  ],
  ["nor for a task that named a number", [merged, read({}), heard({ number: 2, title: TASK_ID })], UNCHANGED],
]);

stories("events out of order", [
  ["an older one changes nothing", [merged, read({}), heard({ ...CLOSED, updatedAt: 999 })], UNCHANGED],
  ["nor does an older read", [merged, read({}), read({ ...CLOSED, updatedAt: 999 })], UNCHANGED],
  ["nor a repeat", [merged, read({}), heard({})], UNCHANGED],
  ["a newer time is kept", [merged, read({}), heard({ updatedAt: 3000 }), heard(CLOSED)], UNCHANGED],
  [
    "unless the trail is full",
    [merged, read({}), having({ eventCount: 5000 }), heard({ updatedAt: 3000 })],
    UNCHANGED,
  ],
  ...[{ open: false }, { headSha: OTHER_SHA }, { base: "dev" }].map((fields) => [
    `${JSON.stringify(fields)} in the same second is read again`,
    [merged, read({}), wait(5), heard(fields)],
    { told: ["pull_request.doubted"], ...wantsRead(5) },
  ]),
  ...[1000, 2000].map((updatedAt) => [
    `a closing at ${updatedAt} is not lost to a read that was under way`,
    [merged, heard({}), wait(5), heard({ open: false, updatedAt }), read({ updatedAt }, [], { wantedAt: 1 })],
    wantsRead(5),
  ]),
  [
    "a push is not undone by a poll that was answered earlier in its second",
    [
      merged,
      read({}),
      wait(5),
      heard({ headSha: OTHER_SHA, updatedAt: 2000 }),
      read({ updatedAt: 2000 }, [], { known: pull({}) }),
    ],
    { task: { pullRequest: { readWantedAt: 5, facts: { headSha: OTHER_SHA } } } },
  ],
  [
    "nor is a quicker read undone by a slower one",
    [merged, read({}), wait(5), read({ headSha: OTHER_SHA }), read({}, [], { known: pull({}) })],
    { task: { pullRequest: { readWantedAt: 5, facts: { headSha: OTHER_SHA } } } },
  ],
  [
    "a poll that agrees with it asks for no other",
    [merged, read({}), heard({ updatedAt: 2000 }), read({ updatedAt: 2000 }, [], { known: pull({}) })],
    wantsRead(null),
  ],
  [
    "nor does one that shows a merge",
    [merged, read({}), heard({ updatedAt: 2000 }), read(MERGED, [], { known: pull({}) })],
    { ...OPEN, ...wantsRead(null) },
  ],
  [
    "but an older event asks for no other",
    [merged, heard({}), wait(5), heard({ open: false, updatedAt: 0 })],
    UNCHANGED,
  ],
  ["and that read decides", [merged, read({}), read({ open: false })], { code: "pull_request_closed" }],
  [
    "a merge wins its second",
    [merged, read({}), heard({ ...MERGED, updatedAt: 1000 })],
    { ...OPEN, ...wantsRead(null) },
  ],

  [
    "a merge's commit is learned once",
    [merged, read({ ...MERGED, mergeSha: SHA }), read({ ...MERGED, mergeSha: OTHER_SHA })],
    UNCHANGED,
  ],
  ["and its absence is no news", [merged, read(MERGED), read(MERGED)], UNCHANGED],
]);

const from = (field) => ({ path: `pull_request.${field}`, of: "pull_request", field });
const taking = (when, field) => gate(when, {}, { inputsFrom: { v: from(field) } });
const takes = (v) => ({ shown: { attempts: [{ resolved_inputs: { v } }] } });

stories("a value from the pull request", [
  [
    "waits until it has been read",
    [taking("auto", "number"), heard({})],
    { ...SHUT, waiting: "the pull request to be read" },
  ],
  ["its number, even if it is closed", [taking("auto", "number"), read(CLOSED)], takes("1")],
  [
    "is kept through a later read",
    [taking("auto", "head_sha"), read({}), heard({ headSha: OTHER_SHA }), send()],
    { ...takes(SHA), phase: "sending" },
  ],
  [
    "the approved head is taken again",
    [
      taking("approved", "head_sha"),
      read({}, [{}]),
      read({ headSha: OTHER_SHA, updatedAt: 2000 }, [{ commitSha: OTHER_SHA }]),
    ],
    takes(OTHER_SHA),
  ],
  [
    "the merge's commit",
    [taking("merged", "merge_sha"), read({ ...MERGED, mergeSha: OTHER_SHA })],
    takes(OTHER_SHA),
  ],
  [
    "which may be learned later",
    [
      taking("merged", "merge_sha"),
      read(MERGED),
      read({ ...MERGED, mergeSha: OTHER_SHA }),
      retry(),
      read(MERGED),
    ],
    { shown: { attempts: [{ outcome: "failed" }, { resolved_inputs: { v: OTHER_SHA } }] } },
  ],
  [
    "is missing before the merge",
    [taking("auto", "merge_sha"), read({})],
    { code: "missing_output", view: { errors: [saying(/not merged/)] } },
  ],
  [
    "a cancel ends the wait",
    [merged, cancel()],
    { told: ["step.cancelled", "task.finished"], state: "cancelled" },
  ],

  [
    "a value from a step does not wait for it",
    [
      given(
        [
          step("a"),
          step("b", {
            needs: ["a"],
            inputsFrom: { v: { path: "steps.a.run_id", of: "step", step: "a", field: "run_id" } },
          }),
        ],
        link(),
      ),
      succeeds(),
      about("b"),
    ],
    OPEN,
  ],
]);

const TO_SEND_AGAIN = [
  taking("approved", "head_sha"),
  read({}, [{}]),
  send(),
  UNKNOWN,
  wait(SETTLE),
  absent(),
];
const PUSHED = { headSha: OTHER_SHA, updatedAt: 2000 };
const NOW_APPROVED = read(PUSHED, [{ commitSha: OTHER_SHA }]);

stories("an approved step that is to send again", [
  ["does so on the same approval", [TO_SEND_AGAIN, send()], { phase: "sending" }],
  ["waits while a new head lacks approval", [TO_SEND_AGAIN, read(PUSHED, [{}]), send()], OPEN],
  [
    "does not send the old head on the new one's approval",
    [TO_SEND_AGAIN, NOW_APPROVED],
    { code: "ref_moved", searches: ["no"], view: { errors: [saying(/Retry .* An earlier send/)] } },
  ],
  [
    "leaves that head to a retry",
    [TO_SEND_AGAIN, NOW_APPROVED, retry()],
    { shown: { attempts: [{}, { resolved_inputs: { v: OTHER_SHA } }] } },
  ],
  ["fails with its gate", [TO_SEND_AGAIN, heard(CLOSED)], { code: "pull_request_closed" }],
]);
