import { about, cancel, fact, given, saying, failedCall, step, stories, UNCHANGED, wait } from "./story.ts";

const IS_FREE = { turns: [] };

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
    "a failed call can end it",
    [APPLYING, fact("call-failed", { phase: "applying", failedCall: failedCall("invalid_input", 422) })],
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
    [check, conclude({ failures: [FAILURE], doubt: failedCall("permission_denied", 403) })],
    { phase: "queued", waiting: "permission_denied" },
  ],
  [
    "but on one that is certain",
    [check, conclude({ failures: [FAILURE], doubt: failedCall("invalid_input", 422) })],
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
        fact("call-failed", { phase: "queued", failedCall: failedCall("unreachable", null) }),
        wait(1000),
      ]),
    ],
    { view: { errors: [saying(/^Slack gave/)] } },
  ],
]);
