import {
  approved,
  CLOSED,
  gate,
  heard,
  link,
  merged,
  MERGED,
  OPEN,
  read,
  SHUT,
  unreadable,
  wantsRead,
} from "./pull-story.ts";
import {
  about,
  absent,
  accepted,
  DAY,
  given,
  OTHER_SHA,
  retry,
  saying,
  send,
  failedCall,
  SETTLE,
  SHA,
  step,
  stories,
  succeeds,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
} from "./story.ts";

stories("a gate", [
  [
    "begins with a read",
    [merged],
    {
      ...SHUT,
      waiting: saying(/to be found in acme\/app/),
      work: ["expire", "pull-request"],
      dueAt: { expire: 30 * DAY },
      ...wantsRead(0),
      view: { pull_request: null, approval: null },
      shown: { ready_at: saying(/^1970/) },
    },
  ],
  [
    "then polls",
    [merged, read({})],
    {
      told: ["pull_request.changed", "pull_request.read"],
      waiting: "pull request #1 to be merged",
      work: ["expire", "pull-request"],
      ...wantsRead(null),
      view: { pull_request: { number: 1, url: "u", open: true, merged: false, head_sha: SHA } },
    },
  ],
  ["and a poll without news changes nothing", [merged, read({}), read({})], UNCHANGED],
  [
    "polls only while one waits",
    [given([step("a"), step("b", { needs: ["a"], when: "merged" })], link()), read({})],
    { work: ["dispatch", "expire"] },
  ],
  [
    "is told when it is reached",
    [given([step("a"), step("b", { needs: ["a"], when: "merged" })], link()), read({}), wait(5), succeeds()],
    { told: ["attempt.succeeded", "step.gated"], dueAt: { expire: 5 + 30 * DAY }, ...wantsRead(null) },
  ],
  [
    "is none in a dry run",
    [given(step("main", { when: "merged" }), { ...link(), dryRun: true })],
    { ...OPEN, ...wantsRead(null) },
  ],
  ["is none for a plain step", [gate("auto")], OPEN],
  [
    "times out",
    [merged, timeIs(30 * DAY)],
    { told: ["step.timed_out", "task.finished"], state: "timed_out", code: "gate_timed_out" },
  ],
  ["not early", [merged, timeIs(30 * DAY - 1)], UNCHANGED],
  [
    "opens on a merge",
    [merged, wait(5), heard(MERGED)],
    { ...OPEN, shown: { ready_at: saying(/00.000Z$/) } },
  ],
  ["which nothing undoes", [merged, heard(MERGED), heard({ updatedAt: 3000 }), unreadable("pull")], OPEN],
  ["fails on a close", [merged, read(CLOSED)], { state: "failed", code: "pull_request_closed" }],
  ["once that has been read", [merged, heard(CLOSED)], { ...SHUT, waiting: saying(/read again/) }],
  [
    "an old close is read again when the gate is reached",
    [
      given([step("a"), step("b", { needs: ["a"], when: "merged" })], link()),
      read(CLOSED),
      wait(5),
      succeeds(),
      about("b"),
    ],
    { ...SHUT, ...wantsRead(5) },
  ],
  ["and by a retry", [merged, read(CLOSED), wait(5), retry()], { ...SHUT, ...wantsRead(5) }],
  [
    "fails if the pull request cannot be read",
    [merged, unreadable("pull")],
    { code: "pull_request_unreadable" },
  ],
  [
    "but waits through one refusal",
    [merged, unreadable("pull", 403)],
    { told: ["pull_request.held"], ...SHUT, waiting: "invalid_input", ...wantsRead(0) },
  ],
  ["and tells that once", [merged, unreadable("pull", 403), wait(1), unreadable("pull", 403)], { told: [] }],
  [
    "and goes on after it",
    [merged, unreadable("pull", 403), read({})],
    { waiting: saying(/merged/), task: { pullRequest: { failureStreak: null } } },
  ],
  [
    "unreadable reviews fail an approval",
    [approved, read({}), unreadable("reviews")],
    { code: "pull_request_unreadable" },
  ],
  ["and not a merge", [merged, unreadable("reviews")], SHUT],
  ["a read answers only the request that it was for", [merged, read({}, [], { wantedAt: 9 })], wantsRead(0)],
  ["a task without a pull request", [read({}), heard({})], UNCHANGED],

  [
    "an unasked read that fails answers no request",
    [
      merged,
      read({}, [], {
        wantedAt: 9,
        failed: { call: "reviews", failedCall: failedCall("invalid_input", 422) },
      }),
    ],
    wantsRead(0),
  ],
  [
    "a poll that finds it unreadable fails it",
    [merged, read({}), unreadable("pull")],
    { code: "pull_request_unreadable" },
  ],
  [
    "a refusal that has persisted holds nothing",
    [merged, unreadable("reviews")],
    { waiting: saying(/to be merged/) },
  ],
  [
    "the end of a refusal is not told as one",
    [merged, unreadable("pull", 403), read({})],
    { told: ["pull_request.changed", "pull_request.read"] },
  ],
  ["a merge after a close of the same second opens it", [merged, heard(CLOSED), heard(MERGED)], OPEN],
]);

stories("an approval", [
  [
    "by a writer, of the head",
    [approved, read({}, [{ id: 2, reviewer: "bo" }, {}])],
    { ...OPEN, view: { approval: { approved: true, approvers: ["ann", "bo"] } } },
  ],
  ["opens no merged gate", [merged, read({}, [{}])], SHUT],
  ["is not a merge", [approved, read(MERGED)], { ...SHUT, waiting: saying(/although it was merged/) }],
  ...Object.entries({
    "a reader's": { canWrite: false },
    "the author's": { reviewer: "author" },
    "an old commit's": { commitSha: OTHER_SHA },
    "a dismissed one": { state: "dismissed" },
  }).map(([whose, fields]) => [`is not ${whose}`, [approved, read({}, [fields])], SHUT]),
  [
    "from a webhook awaits a read of its author's access",
    [approved, read({}), wait(5), heard({}, {})],
    { told: ["pull_request.reviewed"], ...SHUT, ...wantsRead(5) },
  ],
  [
    "unless that is known",
    [approved, read({}, [{ state: "changes_requested" }]), heard({}, { id: 2 })],
    { ...OPEN, ...wantsRead(null) },
  ],
  [
    "gives way to an objection",
    [approved, read({}, [{}, { reviewer: "bo", state: "changes_requested", canWrite: null }])],
    { ...SHUT, view: { approval: { approved: false, approvers: ["ann"] } } },
  ],
  [
    "but not to a reader's",
    [approved, read({}, [{}, { reviewer: "bo", state: "changes_requested", canWrite: false }])],
    OPEN,
  ],
  [
    "is not believed while a read is in doubt",
    [approved, read({}, [{}], { failed: { call: "access", failedCall: failedCall("x", 404) } })],
    SHUT,
  ],
  [
    "is taken back by a dismissal",
    [approved, read({}, [{}]), heard({}, { state: "dismissed" })],
    { ...SHUT, told: ["pull_request.reviewed", "step.withdrawn"] },
  ],
  ["for good", [approved, read({}, [{ state: "dismissed" }]), heard({}, {})], UNCHANGED],
  [
    "by a later word",
    [approved, read({}, [{}]), heard({}, { id: 0, state: "changes_requested", submittedAt: 2000 })],
    SHUT,
  ],
  [
    "not by an earlier one",
    [approved, read({}, [{ id: 5 }]), heard({}, { id: 4, state: "dismissed" })],
    UNCHANGED,
  ],
  [
    "and by a push, which is read again",
    [approved, read({}, [{}]), wait(5), heard({ headSha: OTHER_SHA, updatedAt: 2000 })],
    { ...SHUT, ...wantsRead(5) },
  ],
  [
    "which is needless without an approval",
    [approved, read({}, [{ state: "dismissed" }]), heard({ headSha: OTHER_SHA, updatedAt: 2000 })],
    wantsRead(null),
  ],
  [
    "but not once it was sent",
    [approved, read({}, [{}]), send(), accepted(), heard({}, { state: "dismissed" })],
    { phase: "tracking" },
  ],
  [
    "follows GitHub to a new head",
    [approved, read({ headSha: OTHER_SHA }, [{}]), read({ headSha: OTHER_SHA }, [{ commitSha: OTHER_SHA }])],
    OPEN,
  ],
  [
    "and no late webhook moves it back",
    [approved, read({ headSha: OTHER_SHA }, [{ commitSha: OTHER_SHA }]), heard({ headSha: OTHER_SHA }, {})],
    UNCHANGED,
  ],

  [
    "nor does a second send go without it",
    [
      approved,
      read({}, [{}]),
      send(),
      UNKNOWN,
      heard({}, { state: "dismissed" }),
      wait(SETTLE),
      absent(),
      send(),
    ],
    { phase: "queued", waiting: "pull request #1 to be approved", attempt: { calls: 1 } },
  ],
  [
    "one unknown reviewer among known ones is asked about",
    [approved, read({}, [{ state: "dismissed" }]), wait(5), heard({}, { reviewer: "bo" })],
    wantsRead(5),
  ],
  [
    "one approval among other words may have moved",
    [
      approved,
      read({}, [{}, { reviewer: "bo", state: "dismissed" }]),
      wait(5),
      heard({ headSha: OTHER_SHA, updatedAt: 2000 }),
    ],
    wantsRead(5),
  ],
  [
    "news during a read needs another read",
    [approved, read({}), wait(5), heard({}, {}), heard({}, { reviewer: "bo" })],
    wantsRead(6),
  ],
  [
    "a read does not move a newer review to an older one's commit",
    [approved, read({}, [{ id: 5 }]), read({}, [{ id: 4, commitSha: OTHER_SHA }])],
    UNCHANGED,
  ],
  [
    "a second review that says the same is the one to dismiss",
    [approved, read({}, [{}]), heard({}, { id: 3 }), heard({}, { id: 2, state: "dismissed" })],
    { ...OPEN, ...UNCHANGED },
  ],
  [
    "counts once its author's access has been read",
    [approved, read({}), heard({}, {}), read({}, [{}])],
    OPEN,
  ],
  ["is not read again for a repeat", [approved, heard({}, {}), read({}), heard({}, {})], UNCHANGED],
  [
    "of a pull request that is no longer meant is not kept",
    [
      gate("approved", { number: null, branch: "fix", base: "main" }),
      read({}),
      heard({ base: "dev", updatedAt: 2000 }, {}),
    ],
    { task: { pullRequest: { reviews: [] } } },
  ],
  [
    "nor is it kept from a read",
    [
      gate("approved", { number: null, branch: "fix", base: "main" }),
      read({}),
      read({ base: "dev", updatedAt: 2000 }, [{}]),
    ],
    { task: { pullRequest: { reviews: [] } } },
  ],
]);

const IN_DOUBT = [approved, read({}, [{}]), heard({ headSha: OTHER_SHA })];

stories("an approved step with news that is still to be read", [
  ["keeps its place, and is not sent", [IN_DOUBT, send()], { ...OPEN, ...UNCHANGED }],
  ["is sent if the read upholds the approval", [IN_DOUBT, read({}, [{}]), send()], { phase: "sending" }],
  ["is withdrawn if it does not", [IN_DOUBT, read({ headSha: OTHER_SHA }, [{}])], SHUT],
  ["but nothing can undo a merge", [merged, heard(MERGED), send()], { phase: "sending", ...wantsRead(1) }],
]);

const app = { id: 7, reviewer: "scanner[bot]", canWrite: false };

stories("an App, whose access GitHub does not tell", [
  [
    "holds the gate by asking for changes",
    [approved, read({}, [{}, { ...app, state: "changes_requested" }])],
    { ...SHUT, waiting: "pull request #1 to be approved; changes are requested by scanner[bot]" },
  ],
  [
    "until it approves",
    [approved, read({}, [{}, { ...app, state: "changes_requested" }]), heard({}, { ...app, id: 8 })],
    OPEN,
  ],
  ["cannot open the gate by itself", [approved, read({}, [app])], SHUT],
]);

const renamed = { id: 1, reviewer: "anna" };
const objection = { id: 2, reviewer: "bo", state: "changes_requested" };

stories("a full read replaces the reviews", [
  [
    "a renamed reviewer's dismissed approval no longer counts",
    [approved, read({}, [{}]), read({}, [{ ...renamed, state: "dismissed" }])],
    SHUT,
  ],
  [
    "nor does it when a webhook tells of the dismissal",
    [approved, read({}, [{}]), heard({}, { ...renamed, state: "dismissed" })],
    SHUT,
  ],
  [
    "a renamed reviewer approves once",
    [approved, read({}, [{}]), read({}, [renamed])],
    { ...OPEN, view: { approval: { approvers: ["anna"] } } },
  ],
  [
    "a renamed reviewer's later approval ends their objection",
    [approved, read({}, [objection]), read({}, [{ id: 3, reviewer: "bob" }], { otherReviewIds: [2] })],
    OPEN,
  ],
  [
    "an approval that is no longer listed is dropped, and read once more",
    [approved, read({}, [{}]), wait(5), read({})],
    { ...SHUT, ...wantsRead(5) },
  ],
  [
    "a deleted account's objection is dropped",
    [approved, read({}, [{}, objection]), read({}, [{}], { otherReviewIds: [2] })],
    OPEN,
  ],
  [
    "an objection that is too new to be listed is kept",
    [approved, read({}, [{}]), heard({}, objection), read({}, [{}])],
    SHUT,
  ],
  [
    "nothing is dropped when the reviews cannot be read",
    [approved, read({}, [objection, {}]), unreadable("reviews")],
    { task: { pullRequest: { reviews: [{}, {}] } } },
  ],
]);
