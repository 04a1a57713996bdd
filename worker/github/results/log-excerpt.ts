// Finds the failing step's lines in a job's log, which does not mark its steps and may be of any size.
import { ERROR_LINE_CHARACTERS, LogTail } from "./log-tail.ts";

const TIMESTAMP = /^\uFEFF?(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.\d+)?Z ?/;
// A composite action's own steps, and a script's groups, have this heading too.
const HEADING = "##[group]Run ";
const CLEAN_UP =
  /^(Post job cleanup\.|Print service container logs:|Stop and remove container:|Cleaning up orphan processes)/;
const MOST_IN_LAST_SECOND = 50;

/**
 * What GitHub's listing of the job says of the step. Its times are cut to the second, as `2026-01-31T12:00:00`,
 * so within its first and last second the step is told from its neighbours by counting their headings.
 */
export interface FailedStep {
  startedAt: string;
  completedAt: string;
  hasHeading: boolean;
  /** Earlier steps that started in its first second. */
  startedJustBefore: number;
  /** Later steps of the workflow's own that started in its last second. */
  startedJustAfter: number;
}

export class LogExcerpt {
  /** True once the log has gone past the step. The rest need not be downloaded. */
  complete = false;
  #step: FailedStep | null;
  readonly #decoder = new TextDecoder();
  #partial = "";
  #begun = false;
  #headingsPassed = 0;
  #own = new LogTail();
  /** What follows each heading in the step's last second, some of which are later steps'. */
  readonly #lastSecond: LogTail[] = [];

  /** Without a step, the whole log is taken for it. */
  constructor(step: FailedStep | null) {
    this.#step = step;
  }

  add(chunk: Uint8Array): void {
    const lines = this.#decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = this.#partial + (lines[0] ?? "");
    this.#partial = lines.pop()?.slice(0, 2 * ERROR_LINE_CHARACTERS) ?? "";
    for (const line of lines) this.#read(line);
  }

  finish(): string[] {
    this.#read(this.#partial);
    const ours = this.#lastSecond.length - (this.#step?.startedJustAfter ?? 0);
    // If the count leaves the step without an error, a later step's heading came a second late.
    const firstError = this.#own.hasError ? -1 : this.#lastSecond.findIndex(({ hasError }) => hasError);
    const missesError = ours >= 0 && firstError === ours && ours === this.#lastSecond.length - 1;
    for (const part of this.#lastSecond.slice(0, missesError ? undefined : Math.max(ours, 0)))
      this.#own.append(part);
    return this.#own.lines();
  }

  #read(line: string): void {
    const [stamp, time] = TIMESTAMP.exec(line) ?? [];
    const text = line.slice(stamp?.length ?? 0);
    if (time !== undefined && this.#step && !this.complete) this.#follow(this.#step, time, text);
    if (!this.complete) (this.#lastSecond.at(-1) ?? this.#own).add(text, time !== undefined);
  }

  #follow(step: FailedStep, time: string, text: string): void {
    if (time < step.startedAt) return;
    const cleansUp = CLEAN_UP.test(text);
    const isHeading = cleansUp || text.startsWith(HEADING);
    if (!this.#begun) {
      if (isHeading || !step.hasHeading) this.#begin(step, time);
    } else if (isHeading && time >= step.completedAt) {
      this.complete = cleansUp || time > step.completedAt || this.#lastSecond.length === MOST_IN_LAST_SECOND;
      if (!this.complete) this.#lastSecond.push(new LogTail());
    }
  }

  #begin(step: FailedStep, time: string): void {
    if (time === step.startedAt && (this.#headingsPassed += 1) <= step.startedJustBefore) return;
    if (time > step.completedAt) {
      // GitHub's times fit no heading. What came before is the step's if it has an error; else all of the log is.
      this.complete = this.#own.hasError;
      this.#step = null;
      return;
    }
    this.#begun = true;
    this.#own = new LogTail();
  }
}
