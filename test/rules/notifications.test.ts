import {
  about,
  cancel,
  chain,
  collected,
  fact,
  fails,
  given,
  HOUR,
  retry,
  running,
  seen,
  step,
  stories,
  succeeds,
  UNCHANGED,
  wait,
} from "./story.ts";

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
