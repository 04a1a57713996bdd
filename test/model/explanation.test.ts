import { causesAmong, firstFailedStep } from "#worker/github/results/job-causes";
import { LogExcerpt } from "#worker/github/results/log-excerpt";

const at = (second) => new Date(Date.UTC(2026, 0, 1, 0, 0, second)).toISOString().slice(0, 19);
const timed = (name, conclusion, from, to) => ({
  name,
  conclusion,
  startedAt: at(from),
  completedAt: at(to),
});
const EXIT = "##[error]Exit 1.";
const ERROR = "Error: Exit 1.";

/** Steps as `name:conclusion:from-to`, and messages as `second text`, where `>x` is the heading of x. */
function excerpt(steps, messages, chunkSize = 7) {
  const listed = steps
    .map((step) => step.split(/[:-]/))
    .map(([name, how, from, to]) => timed(name, how, +from, +to));
  const reader = new LogExcerpt(firstFailedStep({ steps: listed }));
  const stamped = (message) =>
    message.replace(
      /^(\d+) (>?)/,
      (_, second, heading) => `${at(+second)}.1234567Z ${heading && "##[group]Run "}`,
    );
  const bytes = Buffer.from(`\uFEFF${messages.map(stamped).join("\r\n")}\r\n`);
  for (let from = 0; from < bytes.length && !reader.complete; from += chunkSize)
    reader.add(bytes.subarray(from, from + chunkSize));
  return reader.finish();
}

test.each([
  [
    "a progress bar writes over itself",
    ["a:failure:1-3"],
    ["1 >a", `2 ${"Downloading\r".repeat(99)}fatal: disk full`, `3 ${EXIT}`],
    ["Run a", "fatal: disk full", ERROR],
  ],
  [
    "a later step fails too",
    ["a:failure:1-3", "b:failure:3-9"],
    ["1 >a", "2 é", `3 ${EXIT}`, "3 >b", `9 ${EXIT}`],
    ["Run a", "é", ERROR],
  ],
  [
    "an earlier step was allowed to fail",
    ["a:success:1-2", "b:failure:2-5"],
    ["1 >a", `2 ${EXIT}`, "2 >b", `5 ${EXIT}`],
    ["Run b", ERROR],
  ],
  [
    "three fail in one second, after a composite action",
    [
      "Set up job:success:0-0",
      "x:success:0-1",
      "Build a/b:success:1-1",
      "skip:skipped:1-1",
      "b:failure:1-1",
      "Post comment:failure:1-1",
    ],
    ["0 >x", "0 >inner", ...["a", "b", "c"].flatMap((name) => [`1 >${name}`, `1 ${EXIT}`])],
    ["Run b", ERROR],
  ],
  [
    "its error is stamped before its last second",
    ["a:failure:1-3", "b:failure:3-3"],
    ["1 >a", `2 ${EXIT}`, "3 >b", `3 ${EXIT}`],
    ["Run a", ERROR],
  ],
  [
    "it is a composite action that cleans up at length",
    ["x:failure:1-15", "b:failure:15-55"],
    ["1 >x", "1 >migrate", `5 ${EXIT}`, "5 >tidy", "15 >b", `55 ${EXIT}`],
    ["Run x", "Run migrate", ERROR],
  ],
  [
    "it is a composite action that fails only at its end",
    ["x:failure:1-9", "Complete job:success:9-9"],
    [
      "1 >plan",
      "4 locked",
      `4 ${EXIT}`,
      "4 >comment",
      "9 >exit 1",
      `9 ${EXIT}`,
      "9 Cleaning up orphan processes",
    ],
    ["Run plan", "locked", ERROR, "Run comment", "Run exit 1", ERROR],
  ],
  [
    "it is a post step",
    ["cache:success:0-0", "lint:success:1-2", "Post cache:failure:2-2"],
    ["0 >cache", "1 >lint", `2 ${EXIT}`, "2 Post job cleanup.", "2 ##[error]Full."],
    ["Post job cleanup.", "Error: Full."],
  ],
  [
    "it has no heading",
    ["Initialize containers:failure:1-4", "b:failure:4-4"],
    ["0 Hello", "1 pull", `4 ${EXIT}`, "4 >b", `4 ${EXIT}`],
    ["pull", ERROR],
  ],
  [
    "its heading is a second late",
    ["a:success:0-1", "b:failure:1-5"],
    ["0 >a", `1 ${EXIT}`, "2 >b", `5 ${EXIT}`],
    ["Run b", ERROR],
  ],
  [
    "it logs no error",
    ["a:failure:1-2"],
    ["1 >a", "2 Killed", "2 Post job cleanup.", "5 git"],
    ["Run a", "Killed"],
  ],
  [
    "a service's log follows",
    ["a:failure:1-2"],
    ["1 >a", `2 ${EXIT}`, "2 Print service container logs: db", "1 ##[error]db"],
    ["Run a", ERROR],
  ],
  [
    "its error has lines without a timestamp",
    [],
    ["1 ##[error]Failed:\nwhy\n\nand how", "1 Cleaning up"],
    ["Error: Failed:", "why", "and how"],
  ],
  ["GitHub's times are after every line", ["a:failure:30-40"], ["1 >a", `2 ${EXIT}`], ["Run a", ERROR]],
  ["GitHub's times are before every line", ["a:failure:1-2"], ["30 >a", `40 ${EXIT}`], ["Run a", ERROR]],
])("the failing step's lines are found when %s", (_, steps, messages, lines) => {
  expect(excerpt(steps, messages)).toEqual(lines);
});

const ONE_STEP = ["a:failure:1-1"];

test("a long error is whole, and a longer one keeps both its ends", () => {
  const error = (lines) => [
    "1 >a",
    `1 ##[error]${"y".repeat(1000)}${"\nmore".repeat(lines)}\nCaused by: x`,
    `1 ${EXIT}`,
  ];
  expect(excerpt(ONE_STEP, error(60))).toEqual([
    `Error: ${"y".repeat(1000)}`,
    ...Array(60).fill("more"),
    "Caused by: x",
    ERROR,
  ]);
  const cut = excerpt(ONE_STEP, error(500));
  expect([cut.length, cut[150], cut.at(-2)]).toEqual([202, "…", "Caused by: x"]);
});

test("an error that the step's own output has pushed away is kept, with what led to it", () => {
  const lines = excerpt(
    ONE_STEP,
    ["1 >a", "1 ##[error]cause", ...Array(5000).fill("1 noise"), `1 ${EXIT}`],
    4096,
  );
  expect([lines.length, ...lines.slice(0, 4)]).toEqual([33, "Run a", "Error: cause", "…", "noise"]);
});

test.each([
  ["one endless line", [`1 ${"x".repeat(5_000_000)}`]],
  ["one endless error", [`1 ##[error]a${"\nb".repeat(200_000)}`]],
  [
    "endless errors",
    Array.from({ length: 20_000 }, (_, n) => (n % 2 ? `1 ##[error]${"z".repeat(200)}` : "1 >x")),
  ],
])("%s gives a bounded excerpt", (_, messages) => {
  const { length } = excerpt(ONE_STEP, ["1 >a", ...messages], 65_536).join("\n");
  expect(length).toBeGreaterThan(100);
  expect(length).toBeLessThan(20_000);
});

test.each([
  [
    "a matrix that fails fast",
    [timed("other", "cancelled", 0, 6), timed("cause", "failure", 0, 5)],
    ["cause"],
  ],
  [
    "the same within a second",
    [timed("other", "cancelled", 0, 0), timed("cause", "failure", 0, 0)],
    ["cause"],
  ],
  [
    "a matrix that is slow to stop, and its summary",
    [
      timed("test (b)", "cancelled", 0, 200),
      timed("test (a)", "failure", 0, 5),
      timed("summary", "failure", 201, 202),
    ],
    ["test (a)", "summary"],
  ],
  [
    "a time-out and its summary",
    [timed("summary", "failure", 9, 9), timed("slow", "cancelled", 0, 9)],
    ["slow", "summary"],
  ],
  [
    "a time-out long after a failure",
    [timed("slow", "cancelled", 0, 300), timed("lint", "failure", 0, 5)],
    ["lint", "slow"],
  ],
  ["only cancelled jobs", [timed("ok", "success", 0, 1), timed("a", "cancelled", 0, 2)], ["a"]],
])("the causes in %s", (_, jobs, names) => {
  expect(causesAmong(jobs).map(({ name }) => name)).toEqual(names);
});
