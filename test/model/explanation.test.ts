import { causesAmong, firstFailedStep } from "#worker/github/results/job-causes";
import { LogExcerpt } from "#worker/github/results/log-excerpt";

const at = (second) => `2026-01-01T00:00:${String(second).padStart(2, "0")}`;
const log = (...messages) => messages.map(([second, text]) => `${at(second)}.1234567Z ${text}\r\n`).join("");
const run = (name) => `##[group]Run ${name}`;
const EXIT = "##[error]Exit 1.";

function excerpt(text, [startedAt, completedAt, position], chunkSize = 7) {
  const reader = new LogExcerpt({
    startedAt: startedAt && at(startedAt),
    completedAt: completedAt && at(completedAt),
    position,
  });
  const bytes = Buffer.from(`\uFEFF${text}`);
  for (let from = 0; from < bytes.length && !reader.complete; from += chunkSize)
    reader.add(bytes.subarray(from, from + chunkSize));
  return reader.lines();
}

test.each([
  [
    "a later step fails too",
    log([1, run("a")], [2, "é"], [3, EXIT], [3, run("b")], [9, EXIT]),
    [1, 3, 1],
    ["Run a", "é", "Error: Exit 1."],
  ],
  [
    "an earlier step was allowed to fail",
    log([1, run("a")], [2, EXIT], [2, run("b")], [5, EXIT]),
    [2, 5, null],
    ["Run b", "Error: Exit 1."],
  ],
  [
    "three fail in one second",
    log(
      ...["a", "b", "c"].flatMap((name) => [
        [1, run(name)],
        [1, EXIT],
      ]),
    ),
    [1, 1, 2],
    ["Run b", "Error: Exit 1."],
  ],
  [
    "its error is stamped just before its last second",
    log([1, run("a")], [2, EXIT], [3, run("b")], [3, EXIT]),
    [1, 3, null],
    ["Run a", "Error: Exit 1."],
  ],
  [
    "it is a composite action",
    log([1, run("./x")], [1, run("one")], [2, EXIT], [2, run("two")], [4, EXIT], [4, run("b")], [4, EXIT]),
    [1, 4, 1],
    ["Run two", "Error: Exit 1."],
  ],
  [
    "it logs no error",
    log([1, run("a")], [2, "Killed"], [2, "Post job cleanup."], [5, "git"]),
    [1, 2, 1],
    ["Run a", "Killed"],
  ],
  [
    "a service's log follows",
    log([1, run("a")], [2, EXIT], [2, "Print service container logs: db"], [1, "##[error]db"]),
    [1, 2, 1],
    ["Run a", "Error: Exit 1."],
  ],
  [
    "its error has lines without a timestamp",
    log([1, "##[error]Failed:\nwhy\n\nand how"], [1, "Cleaning up"]),
    [null, null, null],
    ["Error: Failed:", "why", "and how"],
  ],
  ["GitHub's times fit no line", log([1, run("a")], [2, EXIT]), [30, 40, null], ["Run a", "Error: Exit 1."]],
])("the failing step's lines are found when %s", (_, text, step, lines) => {
  expect(excerpt(text, step)).toEqual(lines);
});

test("a long error is whole, and one that the step's own output has pushed away is kept", () => {
  const error = `##[error]${"y".repeat(1000)}${"\nmore".repeat(60)}`;
  expect(excerpt(log([1, error], [1, EXIT]), [1, 1, 1])).toEqual([
    `Error: ${"y".repeat(1000)}`,
    ...Array(60).fill("more"),
    "Error: Exit 1.",
  ]);
  const lines = excerpt(
    log([1, "##[error]cause"], ...Array(5000).fill([1, "noise"]), [1, EXIT]),
    [1, 1, 1],
    4096,
  );
  expect([lines.length, ...lines.slice(0, 3)]).toEqual([32, "Error: cause", "…", "noise"]);
});

test.each([
  ["one endless line", "x".repeat(5_000_000)],
  ["one endless error", `##[error]a${"\nb".repeat(1_000_000)}`],
  [
    "endless errors",
    Array(20_000)
      .fill(`##[error]${"z".repeat(200)}`)
      .join(`\n${at(1)}.0Z ${run("x")}\n${at(1)}.0Z `),
  ],
])("%s gives a bounded excerpt", (_, text) => {
  const { length } = excerpt(log([1, text]), [1, 1, 1], 65_536).join("\n");
  expect(length).toBeGreaterThan(100);
  expect(length).toBeLessThan(20_000);
});

const timed = (name, conclusion, from, to) => ({
  name,
  conclusion,
  startedAt: at(from),
  completedAt: at(to),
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
    "a time-out and its summary",
    [timed("summary", "failure", 9, 9), timed("slow", "cancelled", 0, 9)],
    ["slow", "summary"],
  ],
  ["only cancelled jobs", [timed("ok", "success", 0, 1), timed("a", "cancelled", 0, 2)], ["a"]],
])("the causes in %s", (_, jobs, names) => {
  expect(causesAmong(jobs).map(({ name }) => name)).toEqual(names);
});

test("a step's position counts only the workflow's own steps that ran", () => {
  const steps = [
    ["Set up job", "success"],
    ["Build app", "success"],
    ["lint", "skipped"],
    ["test", "failure"],
  ];
  expect(firstFailedStep({ steps: steps.map((step) => timed(...step, 1, 2)) }).position).toBe(2);
});
