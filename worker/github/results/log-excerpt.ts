// Finds the failing step's lines in a job's log, which has no step numbers and may be of any size.
import { stripVTControlCharacters } from "node:util";

const TAIL_LINES = 30;
const LINE_CHARACTERS = 400;
const ERROR_LINES = 200;
const ERROR_CHARACTERS = 16_000;
const MOST_CANDIDATES = 20;

const TIMESTAMP = /^\uFEFF?(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.\d+)?Z ?/;
const ERROR = "##[error]";
const STEP_START = "##[group]Run ";
const CLEAN_UP =
  /^(Post job cleanup\.|Print service container logs:|Stop and remove container:|Cleaning up orphan processes)/;

/** What GitHub's listing of the job says of the step. Times are cut to the second, as `2026-01-31T12:00:00`. */
export interface FailedStep {
  startedAt: string | null;
  completedAt: string | null;
  /** Its place among the workflow's own steps that ran, from 1. */
  position: number | null;
}

/** A line with a timestamp, and those without one that follow it. */
interface Message {
  lines: string[];
  characters: number;
  isError: boolean;
}

/** From one step's first line to the next's. A composite action's steps each start one too. */
interface Section {
  position: number | null;
  endedAt: string;
  recent: Message[];
  firstError: Message | null;
  /** `recent` as it was at the latest error. */
  upToError: Message[] | null;
}

export class LogExcerpt {
  /** True once the log has gone past the step. The rest need not be downloaded. */
  complete = false;
  readonly #step: FailedStep;
  readonly #decoder = new TextDecoder();
  readonly #withErrors: Section[] = [];
  #section = sectionAt(null);
  #lastWithinStep: Section | null = null;
  #steps = 0;
  #partial = "";

  constructor(step: FailedStep) {
    this.#step = step;
  }

  add(chunk: Uint8Array): void {
    const lines = this.#decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = this.#partial + (lines[0] ?? "");
    this.#partial = lines.pop()?.slice(0, ERROR_CHARACTERS) ?? "";
    for (const line of lines) if (!this.complete) this.#read(line);
  }

  /** Without timestamps, colours or control characters. */
  lines(): string[] {
    if (!this.complete) this.#read(this.#partial);
    this.#partial = "";
    const { completedAt, position } = this.#step;
    // Quick steps share a second with their neighbours. Of those, the position tells them apart.
    const tied = this.#withErrors.filter(({ endedAt }) => endedAt >= (completedAt ?? ""));
    const best = tied.find((section) => position !== null && section.position === position);
    const known = completedAt !== null || position !== null;
    const section = best ?? (known ? tied[0] : undefined) ?? this.#withErrors.at(-1) ?? this.#lastWithinStep;
    return linesOf(section ?? this.#section).map(plain);
  }

  #read(line: string): void {
    const [stamp, time] = TIMESTAMP.exec(line) ?? [];
    const text = line.slice(stamp?.length ?? 0);
    const last = this.#section.recent.at(-1);
    if (time === undefined && last?.isError) {
      extend(last, text);
      return;
    }

    if (time !== undefined) this.#section.endedAt = time;
    const { startedAt, completedAt } = this.#step;
    const now = this.#section.endedAt;
    // The step's own lines may be stamped a moment after its end, so it is the next section that ends the search.
    if (time !== undefined && (text.startsWith(STEP_START) || CLEAN_UP.test(text))) {
      this.complete = completedAt !== null && time > completedAt;
      if (this.complete) return;
      this.#section = {
        ...sectionAt(text.startsWith(STEP_START) ? (this.#steps += 1) : null),
        endedAt: time,
      };
    }
    if (isBlank(text)) return;

    const section = this.#section;
    const message: Message = { lines: [], characters: 0, isError: text.startsWith(ERROR) };
    extend(message, text);
    if (section.recent.push(message) > TAIL_LINES) section.recent.shift();
    if (now !== "" && now < (startedAt ?? "")) return;
    if (this.#lastWithinStep === null || this.#lastWithinStep.endedAt < (completedAt ?? "~"))
      this.#lastWithinStep = section;
    if (message.isError) this.#noteError(section, message);
  }

  #noteError(section: Section, message: Message): void {
    section.upToError = [...section.recent];
    if (section.firstError) return;
    section.firstError = message;
    if (this.#withErrors.push(section) <= MOST_CANDIDATES) return;
    const { completedAt } = this.#step;
    if ((this.#withErrors[0]?.endedAt ?? "") < (completedAt ?? "~")) this.#withErrors.shift();
    else this.#withErrors.pop();
  }
}

function sectionAt(position: number | null): Section {
  return { position, endedAt: "", recent: [], firstError: null, upToError: null };
}

const isBlank = (text: string) => text.trim() === "" || text.startsWith("##[endgroup]");

function extend(message: Message, text: string): void {
  const room = message.isError ? ERROR_CHARACTERS - message.characters : LINE_CHARACTERS;
  if (isBlank(text) || message.lines.length > ERROR_LINES) return;
  const full = room <= 0 || message.lines.length === ERROR_LINES;
  if (full && message.lines.at(-1) === "…") return;
  const line = full ? "…" : text.slice(0, room);
  message.lines.push(line);
  message.characters += line.length;
}

/** The last lines up to the section's last error. An error is never cut, and the first is never left out. */
function linesOf({ recent, upToError, firstError }: Section): string[] {
  const shown: Message[] = [];
  const size = { lines: 0, characters: 0 };
  for (const message of (upToError ?? recent).toReversed()) {
    if (size.lines >= TAIL_LINES || size.characters >= 2 * ERROR_CHARACTERS) break;
    shown.unshift(message);
    size.lines += message.lines.length;
    size.characters += message.characters;
  }
  const scrolledAway = firstError && !shown.includes(firstError) ? [...firstError.lines, "…"] : [];
  return [...scrolledAway, ...shown.flatMap(({ lines }) => lines)];
}

function plain(line: string): string {
  return stripVTControlCharacters(line)
    .replace(/^##\[error\]/, "Error: ")
    .replace(/^##\[group\]|(?!\t)\p{Cc}/gu, "");
}
