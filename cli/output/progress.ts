import { styleText } from "node:util";
import { spanText } from "#shared/text/duration";
import type { RunJobs, Step, Task } from "../client/index.ts";
import { jobNews, jobTree } from "./jobs.ts";
import { inert, printLines } from "./text.ts";

const LOOKS: Partial<Record<Step["state"], [mark: string, colour: "green" | "red" | "gray"]>> = {
  succeeded: ["✓", "green"],
  failed: ["✗", "red"],
  timed_out: ["✗", "red"],
  cancelled: ["✗", "red"],
  skipped: ["-", "gray"],
  idle: ["○", "gray"],
};

export function describeStep({ name, state, waiting_for }: Step): string {
  return inert(`${name}: ${state}${waiting_for === null ? "" : ` (waiting for ${waiting_for})`}`);
}

export const runUrlOf = (step: Step): string => inert(step.attempts.at(-1)?.run_url ?? "");

/** Progress goes to standard error, so that standard output holds only the result. */
export function progressView(stream: NodeJS.WriteStream = process.stderr) {
  const live = stream.isTTY && process.env.TERM !== "dumb";
  const told = new Map<string, string>();
  let drawnLines = 0;
  let steps: Step[] = [];
  let runs: RunJobs[] = [];

  function erase() {
    if (drawnLines > 0) stream.write(`\x1b[${drawnLines}F\x1b[J`);
    drawnLines = 0;
  }

  function note(line: string) {
    erase();
    printLines([line], stream);
  }

  function noteOnce(key: string, line: string) {
    if (told.get(key) !== line) note(line);
    told.set(key, line);
  }

  function linesOf(step: Step, isBrief: boolean): string[] {
    // Neither a wrapped line nor one that has scrolled away can be erased again.
    const columns = stream.columns || 80;
    const [mark, colour] = LOOKS[step.state] ?? (["●", "yellow"] as const);
    const { started_at = null, completed_at = null, run_id } = step.attempts.at(-1) ?? {};
    const took =
      started_at &&
      ` (${spanText((completed_at ? Date.parse(completed_at) : Date.now()) - Date.parse(started_at))})`;
    const run = runs.find((other) => other.step === step.name && other.run_id === run_id && !completed_at);
    return [
      `${process.env.NO_COLOR ? mark : styleText(colour, mark)} ${fitted(describeStep(step) + (took ?? ""), columns - 3)}`,
      ...(run ? jobTree(run, Date.now(), isBrief).map((line) => fitted(line, columns - 1)) : []),
    ];
  }

  function redraw() {
    const rows = stream.rows || 24;
    const whole = steps.flatMap((step) => linesOf(step, false));
    const lines =
      whole.length < rows
        ? whole
        : steps
            .filter(({ state }) => state !== "succeeded")
            .flatMap((step) => linesOf(step, true))
            .slice(0, rows - 1);
    erase();
    printLines(lines, stream);
    drawnLines = lines.length;
  }

  function show(task: Task) {
    ({ steps } = task);
    for (const step of steps) {
      if (runUrlOf(step)) noteOnce(`${step.name} url`, `${step.name}: ${runUrlOf(step)}`);
      if (!live) noteOnce(step.name, describeStep(step));
    }
    if (live) redraw();
  }

  function showJobs(read: RunJobs[]) {
    runs = read;
    if (live) redraw();
    else for (const [key, line] of runs.flatMap(jobNews)) noteOnce(key, line);
  }
  return { live, show, showJobs, note };
}

/** From here up, a character may take two columns. Our own marks, which are among them, take one. */
function fitted(text: string, columns: number): string {
  let [kept, left] = ["", columns];
  for (const character of text) {
    if ((left -= character < "\u1100" || "✓✗●○".includes(character) ? 1 : 2) < 0) break;
    kept += character;
  }
  return kept;
}
