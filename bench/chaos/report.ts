import { printLines, table } from "#cli/output/text";
import { countUnguardedTwins, gaveUpOnUnmarkedRun } from "./judge.ts";
import { type Breach, BREACHES, groupBy, type Records } from "./records.ts";

const EXAMPLES = 5;

type Row = [string, number];

export function printReport(records: Records, counts: Row[], breaches: Breach[], errors: string[]): void {
  const tasks = records.accounts.flatMap(({ task }) => task ?? []);
  const attempts = tasks.flatMap(({ steps }) => steps.flatMap((step) => step.attempts));
  const tally = (prefix: string, words: (string | null)[]): Row[] =>
    [
      ...groupBy(
        words.filter((word) => word !== null),
        (word) => word,
      ),
    ]
      .map(([word, { length }]): Row => [prefix + word, length])
      .sort();
  const rows: Row[] = [
    ["tasks", records.accounts.length],
    ...tally(
      "  ended ",
      tasks.map(({ status, error_code }) => (status === "success" ? "in success" : error_code)),
    ),
    ["  unmarked, and given up as ambiguous", tasks.filter(gaveUpOnUnmarkedRun).length],
    ["the schedule's tasks", records.scheduled.length],
    ["attempts", attempts.length],
    ...tally(
      "  matched by ",
      attempts.map(({ matched_by }) => matched_by),
    ),
    ["unguarded twins of late runs that did work", countUnguardedTwins(records)],
    ...counts,
    ...BREACHES.map((kind): Row => [`BREACH: ${kind}`, breaches.filter(([found]) => found === kind).length]),
    ["errors in the logs", errors.length],
  ];
  printLines(table(rows.map((row) => row.map(String))));
  // A few of each kind, so that many of one do not hide another.
  const examples = BREACHES.flatMap((kind) =>
    breaches.filter(([found]) => found === kind).slice(0, EXAMPLES),
  );
  const faults = [...examples.map((breach) => breach.join(": ")), ...errors.slice(0, EXAMPLES)];
  printLines(faults.length === 0 ? ["Every promise held."] : faults);
}
