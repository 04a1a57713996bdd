import { chooseRun } from "#shared/task/runs/choice";

const SETTLE = 120_000;
const SHA = "a".repeat(40);

/** Runs are listed oldest first, as "branch conclusion". They were all made, and last changed, at time 0. */
function choose(runs, { now = 0, searchingSince = 0, isOnDefaultBranch = true, ...wanted } = {}) {
  const snapshots = runs.map((run, position) => {
    const [text, fields] = [run].flat();
    const [branch, conclusion = null] = text.split(" ");
    return {
      ...{ id: String(position + 9), headSha: SHA, event: wanted.event ?? "push", branch, conclusion },
      ...{ status: conclusion ? "completed" : "in_progress", createdAt: 0, updatedAt: 0, ...fields },
    };
  });
  const choice = chooseRun(
    snapshots,
    { sha: SHA, event: "push", defaultBranch: "main", ...wanted },
    { now, searchingSince, settleMs: SETTLE, isOnDefaultBranch },
  );
  if (choice.kind !== "follow") return choice.kind;
  return `${snapshots.indexOf(choice.run)}${choice.warning ? " with a warning" : ""}`;
}

const LATER = { now: SETTLE };
const QUEUE = "gh-readonly-queue/main/pr-1";
const PULL = { event: "pull_request" };

test.each([
  ["there is no run", [], {}, "none"],
  ["main has two", ["main failure", "main success"], {}, "1"],
  ["main is red and a tag is green", ["main failure", "v1 success"], {}, "0"],
  ["main is running and the merge queue was green", [`${QUEUE} success`, "main"], {}, "1"],
  ["the commit is on main, which has no run yet", ["v1 success"], {}, "wait"],
  ["it is not known whether it is on main", ["v1 success"], { isOnDefaultBranch: null }, "wait"],
  ["main still has none after the settle time", ["v1 success"], LATER, "0 with a warning"],
  ["a tag's run comes long after the watch began", [["v1 success", { createdAt: SETTLE }]], LATER, "wait"],
  ["the watch begins long after the tag's run", ["v1 success"], { ...LATER, searchingSince: SETTLE }, "wait"],
  ["the commit is not on main", ["feature success"], { isOnDefaultBranch: false }, "0 with a warning"],
  ["other refs disagree", ["feature failure", "v1 success"], LATER, "0 with a warning"],
  ["one of the other refs is still running", ["feature", "v1 success"], LATER, "0 with a warning"],
  ["one of the other refs was cancelled", ["v1 success", "feature cancelled"], LATER, "0 with a warning"],
  ["a ref is named", ["v1 failure", "main success"], { ref: "v1" }, "0"],
  ["a ref is named in full", ["v1 failure", "main success"], { ref: "refs/tags/v1" }, "0"],
  ["the named ref has no run", ["main success"], { ref: "v1", ...LATER }, "none"],
  ["only another commit has a run", [["main success", { headSha: "b" }]], LATER, "none"],
  ["only another event has a run", [["main success", { event: "schedule" }]], LATER, "none"],
  ["a label added a skipped run", ["feature failure", "feature skipped"], PULL, "0"],
  ["the only run was just skipped", ["feature skipped"], PULL, "wait"],
  ["the only run was skipped long ago", ["feature skipped"], { ...PULL, ...LATER }, "0"],
  ["main's run was skipped and a tag's passed", ["main skipped", "v1 success"], LATER, "0"],
  ["a newer run replaced a cancelled one", ["main cancelled", "main"], {}, "1"],
  ["the only run was just cancelled", ["main cancelled"], {}, "wait"],
  ["nothing replaced a cancelled run", ["main success", "main cancelled"], LATER, "1"],
  ["a tag's run cancelled main's", ["main cancelled", "v1 success"], {}, "1 with a warning"],
  [
    "a tag's run came long after main's was cancelled",
    ["main cancelled", ["v1 success", { createdAt: 60_000 }]],
    LATER,
    "0",
  ],
  ["a run is held for approval", ["feature success", "feature action_required"], PULL, "1"],
  ["a pull request's commit is on main by now", ["feature success"], PULL, "0"],
  ["two pull requests have the commit", ["one success", "two success"], PULL, "1 with a warning"],
  [
    "a dispatch ran on another branch",
    ["feature success"],
    { event: "workflow_dispatch" },
    "0 with a warning",
  ],
  ["a tag's job asks, and main has a run", ["main success", "v1"], { askingRunId: "10" }, "0"],
  [
    "a tag's job asks, and a branch has a run",
    ["release success", "v1"],
    { askingRunId: "10", ...LATER },
    "0 with a warning",
  ],
  ["only the asking job has a run", ["v1"], { askingRunId: "9", ...LATER }, "none"],
  ["main's job asks, and a tag is green", ["v1 success", "main"], { askingRunId: "10", ...LATER }, "none"],
  [
    "main's job asked without waiting, and has failed",
    ["v1 success", "main failure"],
    { askingRunId: "10" },
    "1",
  ],
])("the run to watch when %s", (_, runs, given, expected) => {
  expect(choose(runs, given)).toBe(expected);
});
