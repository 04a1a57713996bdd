import { denialOf } from "#shared/task/attempts/guard";
import { LIMITS, ROUTE } from "../model/simulation.ts";
import {
  accepted,
  cancel,
  claim,
  fails,
  found,
  given,
  INFERRED,
  OTHER_SHA,
  report,
  retry,
  running,
  SEARCHING,
  seen,
  SENT_TWICE,
  SHA,
  step,
  stories,
  tell,
  UNCHANGED,
  withRun,
} from "./story.ts";

const pinned = given(step("main", { sha: SHA }));

describe("a guard that asks", () => {
  test.each([
    ["as the followed run", [running()], "7", [], null],
    ["again", [running(), claim()], "7", [], null],
    ["first, while no run is known", [SEARCHING], "8", [], null],
    ["against an inference", [INFERRED], "8", [], null],
    ["as the inferred run", [INFERRED], "7", [], null],
    ["as a twin", [SENT_TWICE, accepted()], "8", [], "run_mismatch"],
    ["against a marked run", [SEARCHING, found()], "8", [], "run_mismatch"],
    ["second", [SENT_TWICE, claim("8")], "7", [], "run_mismatch"],
    ["again after reporting its failure", [running(), claim(), report("failed")], "7", [], null],
    ["for the first time after that report", [running(), report("failed")], "7", [], "attempt_ended"],
    [
      "after that report and a cancel",
      [running(), claim(), report("failed"), cancel()],
      "7",
      [],
      "attempt_ended",
    ],
    ["with nothing sent", [], "7", [], "run_mismatch"],
    [
      "for a run that a retry was given",
      [fails(), retry({ steps: ["main"], runId: "7" })],
      "7",
      [],
      "run_mismatch",
    ],
    [
      "for that run, once it is followed",
      [
        fails(),
        retry({ steps: ["main"], runId: "7" }),
        withRun("run-sought", { runAttempt: 2 }, { route: ROUTE, limits: LIMITS }),
      ],
      "7",
      [],
      "run_mismatch",
    ],
    ["after the end", [running(), claim(), seen({ conclusion: "success" })], "7", [], "attempt_ended"],
    ["while the details are fetched", [running(), seen({ conclusion: "failure" })], "7", [], "attempt_ended"],
    ["during a cancel", [running(), cancel()], "7", [], "attempt_ended"],
    ["during a cancel, having had a yes", [running(), claim(), cancel()], "7", [], "attempt_ended"],
    ["on the commit", [pinned, running()], "7", [SHA], null],
    ["on another", [pinned, running()], "7", [SHA, OTHER_SHA], "wrong_commit"],
    [
      "as a twin, after the followed run was on another",
      [pinned, running(), claim("7", [OTHER_SHA])],
      "8",
      [SHA],
      "attempt_ended",
    ],
    ["without saying its commit", [pinned, running()], "7", [], "wrong_commit"],
    ["without saying the commit that GitHub has shown", [pinned, running(), seen()], "7", [], null],
    [
      "on another, where the commit is an input",
      [given(step("main", { sha: SHA, shaInput: "c" })), running()],
      "7",
      [OTHER_SHA],
      null,
    ],
  ])("%s", (_, moves, runId, shas, code) => {
    expect(denialOf(tell(moves, claim(runId, shas)), runId)?.code ?? null).toBe(code);
  });
});

stories("a guard's question", [
  ["is answered once", [running(), claim()], { told: ["run.granted"] }],
  ["and changes nothing again", [running(), claim(), claim()], UNCHANGED],
  ["names the run", [SEARCHING, claim()], { attempt: { run: { matchedBy: "callback" }, grantedTo: "7" } }],
  [
    "gets a twin cancelled",
    [SENT_TWICE, accepted(), claim("8")],
    { told: ["run.twin"], leftRuns: ["8 polled wanted"] },
  ],
  ["grants nothing during a cancel", [running(), cancel(), claim()], UNCHANGED],
  ["nor after the run", [running(), seen({ conclusion: "failure" }), claim()], UNCHANGED],
]);
