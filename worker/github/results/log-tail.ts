// The end of a stretch of log, in bounded memory.
import { stripVTControlCharacters } from "node:util";

const TAIL_LINES = 30;
const FIRST_ERROR_LINES = 10;
const LINE_CHARACTERS = 400;
export const ERROR_LINE_CHARACTERS = 4000;
// A longer error keeps its beginning and its end, where a stack trace has its cause.
const ERROR_HEAD = { lines: 150, characters: 8000 };
const ERROR_END = { lines: 50, characters: 8000 };
const GAP = "…";

/** A line with a timestamp, and those without one that follow it. */
interface Message {
  isError: boolean;
  head: string[];
  end: string[];
  isCut: boolean;
}

const lengthOf = (lines: string[]) => lines.reduce((sum, { length }) => sum + length, 0);
const linesOf = ({ head, isCut, end }: Message) => [...head, ...(isCut ? [GAP] : []), ...end];

export class LogTail {
  #recent: Message[] = [];
  #upToFirstError: Message[] | null = null;
  #upToLastError: Message[] | null = null;

  get hasError(): boolean {
    return this.#upToLastError !== null;
  }

  add(text: string, hasTimestamp: boolean): void {
    if (text.trim() === "" || text.startsWith("##[endgroup]")) return;
    const last = this.#recent.at(-1);
    if (!hasTimestamp && last?.isError) {
      continueError(last, text.slice(0, ERROR_LINE_CHARACTERS));
      return;
    }
    const isError = text.startsWith("##[error]");
    // A progress bar writes over itself, and what it wrote last is what a terminal would show.
    const shown = isError ? text : text.slice(text.trimEnd().lastIndexOf("\r") + 1);
    const head = [shown.slice(0, isError ? ERROR_LINE_CHARACTERS : LINE_CHARACTERS)];
    if (this.#recent.push({ isError, head, end: [], isCut: false }) > TAIL_LINES) this.#recent.shift();
    if (!isError) return;
    this.#upToLastError = [...this.#recent];
    this.#upToFirstError ??= this.#upToLastError;
  }

  /** As if its lines had been added here. */
  append(later: LogTail): void {
    const joined = (messages: Message[] | null) =>
      messages && [...this.#recent, ...messages].slice(-TAIL_LINES);
    this.#upToFirstError ??= joined(later.#upToFirstError);
    this.#upToLastError = joined(later.#upToLastError) ?? this.#upToLastError;
    this.#recent = joined(later.#recent) ?? [];
  }

  /** The lines up to the last error, after those up to the first if they are elsewhere. Plain text. */
  lines(): string[] {
    const tail = lastOf(this.#upToLastError ?? this.#recent, TAIL_LINES);
    const first = lastOf(this.#upToFirstError ?? [], FIRST_ERROR_LINES);
    const elsewhere = first.length > 0 && !first.some((message) => tail.includes(message));
    return [...(elsewhere ? [...first.flatMap(linesOf), GAP] : []), ...tail.flatMap(linesOf)].map(plain);
  }
}

function continueError(error: Message, line: string): void {
  const { head, end } = error;
  if (end.length === 0 && head.length < ERROR_HEAD.lines && lengthOf(head) < ERROR_HEAD.characters)
    head.push(line);
  else end.push(line);
  while (end.length > ERROR_END.lines || lengthOf(end) > ERROR_END.characters) {
    end.shift();
    error.isCut = true;
  }
}

/** Whole messages, until there are this many lines. */
function lastOf(messages: Message[], wanted: number): Message[] {
  const shown: Message[] = [];
  for (const message of messages.toReversed()) {
    const lines = shown.flatMap(linesOf);
    if (lines.length >= wanted || lengthOf(lines) >= 2 * ERROR_HEAD.characters) break;
    shown.unshift(message);
  }
  return shown;
}

function plain(line: string): string {
  return stripVTControlCharacters(line)
    .replace(/^##\[error\]/, "Error: ")
    .replace(/^##\[group\]|(?!\t)\p{Cc}/gu, "");
}
