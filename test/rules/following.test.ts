import {
  cancel,
  fact,
  found,
  given,
  HOUR,
  OTHER_SHA,
  report,
  saying,
  seen,
  send,
  SHA,
  sought,
  stories,
  timeIs,
  UNCHANGED,
  UNKNOWN,
  wait,
  watchStep,
  withRun,
} from "./story.ts";

const offered = (run) => withRun("run-offered", { event: "push", ...run });
const WAITING = [given(watchStep()), sought(null)];
const WATCHING = [given(watchStep()), sought({})];

stories("a watch", [
  ["takes no turn", [given(watchStep())], { work: ["watch", "expire"], turns: [] }],
  [
    "waits for its run",
    [given(watchStep()), wait(5), sought(null)],
    {
      told: ["watch.begun"],
      state: "waiting",
      waiting: `a push run of deploy.yml on ${SHA}`,
      work: ["watch", "expire"],
      dueAt: { expire: 5 + HOUR },
      shown: { ref: null, attempts: [{ sent_at: null }] },
    },
  ],
  ["quietly", [WAITING, sought(null)], UNCHANGED],
  ["with a hint", [WAITING, sought(null, { hint: "why" })], { waiting: saying(/although why$/) }],
  [
    "for the step's time",
    [WAITING, timeIs(HOUR)],
    { state: "timed_out", code: "run_not_found", work: [], searches: [] },
  ],
  [
    "by URL, for that run",
    [given(watchStep({ runId: "7" }, { workflow: "", sha: undefined })), sought(null)],
    { waiting: "run 7", shown: { workflow: "2" } },
  ],
  [
    "follows it, and claims nothing",
    WATCHING,
    {
      told: ["watch.begun", "run.found", "run.status"],
      state: "running",
      work: ["track", "expire"],
      claims: [],
      attempt: { run: { matchedBy: "watch" } },
    },
  ],
  [
    "with GitHub's own start",
    [given(watchStep()), wait(9000), sought({ updatedAt: 2000 })],
    { attempt: { run: { startedAt: 2000 } } },
  ],
  ["keeps to it", [WATCHING, sought({ id: "8" }), offered({ id: "8" })], { ...UNCHANGED, run: "7" }],
  ["takes a webhook's run", [WAITING, offered()], { run: "7", attempt: { run: { matchedBy: "watch" } } }],
  ...[{ event: "pull_request" }, { headSha: OTHER_SHA }, { workflowId: "3" }].map((run) => [
    `but not ${JSON.stringify(run)}`,
    [WAITING, offered(run)],
    UNCHANGED,
  ]),
  [
    "follows a re-run",
    [WATCHING, seen({ runAttempt: 2, status: "queued" })],
    {
      told: ["run.rerun", "run.status"],
      state: "dispatched",
      shown: { attempts: [{ run_attempt: 2, started_at: null }] },
    },
  ],
  [
    "and never goes back",
    [given(watchStep()), sought({ runAttempt: 2 }), seen({ conclusion: "success" })],
    UNCHANGED,
  ],
  [
    "waits for a held run, and looks for another meanwhile",
    [WATCHING, seen({ conclusion: "action_required" })],
    { state: "waiting", waitingCode: "run_approval", work: ["watch", "track", "expire"] },
  ],
  [
    "goes on once it is approved",
    [WATCHING, seen({ conclusion: "action_required" }), wait(1), seen({ status: "queued" })],
    { waitingCode: "runner", work: ["track", "expire"] },
  ],
  [
    "looks again when its run is cancelled",
    [WATCHING, seen({ conclusion: "cancelled" })],
    { phase: "searching", run: undefined, work: ["watch", "expire"] },
  ],
  [
    "takes no older run from a webhook then",
    [WATCHING, seen({ conclusion: "cancelled" }), offered({ id: "6" })],
    { run: undefined },
  ],
  [
    "remembers another ref's run from a webhook",
    [WAITING, offered({ branch: "v1" })],
    { run: undefined, attempt: { wakeUps: 1, search: { candidateIds: ["7"] } } },
  ],
  [
    "leaves the run at a timeout",
    [WATCHING, timeIs(HOUR)],
    { code: "step_timed_out", leftRuns: [], view: { errors: [saying(/left alone\.$/)] } },
  ],
  ["and at a cancel", [WATCHING, cancel()], { state: "cancelled", work: [] }],
  ["has no guard", [WATCHING, fact("claimed", { runId: "7", shas: [] })], UNCHANGED],
  ["no reports", [WATCHING, report("failed")], { told: "not_dispatched" }],
  ["and no marker", [WAITING, found()], UNCHANGED],
  ["a dispatch seeks nothing", [sought({}), send(), UNKNOWN, offered()], { ...UNCHANGED, run: undefined }],
]);
