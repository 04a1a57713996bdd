import { owedStatuses } from "#shared/task/announcements/commit-status";
import {
  cancel,
  fact,
  fails,
  given,
  OTHER_SHA,
  retry,
  running,
  saying,
  SHA,
  step,
  stories,
  succeeds,
  tell,
  wait,
  watchStep,
} from "./story.ts";

const marked = (steps = step(), plan = {}) =>
  given(steps, { commitStatus: { repository: "acme/app", sha: SHA }, ...plan });
const tried = (result) =>
  fact("status-tried", (_, __, task) => ({ ...owedStatuses(task)[0], step: "main", result }));
const [POSTED, OUTAGE] = [
  tried({ kind: "posted", againAt: null }),
  tried({ kind: "failed", reason: "500", isRefusal: false }),
];
const posted = (name) =>
  fact("status-tried", (_, __, task) => ({
    ...owedStatuses(task).find(({ step }) => step.name === name),
    step: name,
    result: { kind: "posted", againAt: null },
  }));
const REFUSAL = tried({ kind: "failed", reason: "403", isRefusal: true });
const pair = (b) => marked([step("a", { target: "t" }), step("b", { target: "t", needs: ["a"], ...b })]);

describe("the commit status", () => {
  test.each([
    ["of a new step", [marked()], ["runwait/acme/app/deploy.yml pending"]],
    ["of its run", [marked(), running()], ["runwait/acme/app/deploy.yml pending 7"]],
    [
      "of a dry run",
      [marked(step("main", { target: "t" }), { dryRun: true })],
      ["runwait/t (dry run) pending"],
    ],
    ["of a named step", [marked(step("a", { target: "t" })), succeeds()], ["runwait/t/a success 7"]],
    ["of a failure, and what it skips", [pair(), fails()], ["runwait/t/a failure 7", "runwait/t/b error"]],
    ["of a cancel", [pair(), cancel()], ["runwait/t/a error", "runwait/t/b error"]],
    ["of a manual step", [pair({ when: "manual" })], ["runwait/t/a pending"]],
    ["of a manual step that is skipped", [pair({ when: "manual" }), fails()], ["runwait/t/a failure 7"]],
    ["of a watch on the commit", [marked(watchStep())], ["runwait/acme/app/deploy.yml pending"]],
    [
      "of one on another",
      [marked(watchStep({}, { sha: OTHER_SHA }))],
      ["runwait/acme/app/deploy.yml (watch) pending"],
    ],
    [
      "of one by URL elsewhere",
      [marked(watchStep({}, { workflow: "", repository: "acme/web" }))],
      ["runwait/acme/web/run (watch) pending"],
    ],
    ["once it is posted", [marked(), POSTED], []],
    ["of a retry", [marked(), fails(), POSTED, retry()], ["runwait/acme/app/deploy.yml pending"]],
    ["without a commit", [], []],
  ])("%s", (_, moves, expected) => {
    const shown = owedStatuses(tell(moves).task).map(({ status }) => [
      status.context,
      status.state,
      status.target_url?.at(-1),
    ]);
    expect(shown.map((words) => words.join(" ").trim())).toEqual(expected);
  });
});

stories("a write of a commit status", [
  ["is told", [marked(), POSTED], { told: ["status.posted"], view: { warnings: [] } }],
  ["may be owed once more", [marked(), tried({ kind: "posted", againAt: 50 })], { dueAt: { status: 50 } }],
  [
    "may be outranked",
    [marked(), tried({ kind: "outranked", againAt: null })],
    { told: [], view: { warnings: [saying(/later task/)] } },
  ],
  [
    "is tried again, ever later",
    [marked(), wait(5), OUTAGE, OUTAGE, OUTAGE],
    { told: ["status.failed"], dueAt: { status: 30_005 }, view: { warnings: [saying(/not been set yet/)] } },
  ],
  [
    "but a new status does not wait",
    [marked(), wait(5), OUTAGE, OUTAGE, succeeds()],
    { dueAt: { status: 0 } },
  ],
  ["and has its own tries", [marked(), OUTAGE, OUTAGE, succeeds(), OUTAGE], { dueAt: { status: 1000 } }],
  [
    "is owed again if its status returns, since the one between may have been written",
    [pair(), fails(), ...["a", "b"].map(posted), retry(), fails("8"), posted("a")],
    { work: ["status"] },
  ],
  ["a refusal twice", [marked(), succeeds(), REFUSAL, REFUSAL], { work: ["status"] }],
  [
    "and no more than thrice",
    [marked(), succeeds(), REFUSAL, REFUSAL, REFUSAL],
    { work: [], view: { status: "success", warnings: [saying(/could not be set/)] } },
  ],
]);
