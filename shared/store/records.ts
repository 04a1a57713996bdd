// A task is stored as one hash, with a field for each part that can change by itself. A commit writes those that did.
import { FORMAT, type Step, type Task } from "../task/state/task.ts";
import { fromFormat1, type Task1 } from "./format-1.ts";
import { type Attempt2, fromFormat2, type Step2, type Task2 } from "./format-2.ts";

/** One task cannot be read. Every other can, so code that goes through many tasks skips this one. */
export class UnreadableTask extends Error {
  /** A later release can read it. Otherwise it is damaged. */
  readonly isFromLaterRelease: boolean;

  constructor(message: string, isFromLaterRelease = false) {
    super(message);
    this.isFromLaterRelease = isFromLaterRelease;
  }
}

export type Records = [field: string, record: object][];
type Fields = Record<string, string>;

/** In the head and in a step's record, each list is replaced by its length. */
type Counted<Whole, List extends keyof Whole> = Omit<Whole, List> & Record<List, number>;
type Head = Counted<Task, "steps" | "outbox" | "idempotency">;
type Head2 = Counted<Task2, "steps" | "outbox" | "idempotency" | "strays" | "lookouts">;

/** The head is in the field that held all of format 1, so that an earlier release finds a format that it refuses. */
export const HEAD_FIELD = "json";

export function recordsOfTask(task: Task): Records {
  const { steps, outbox, idempotency } = task;
  const head: Head = { ...task, steps: steps.length, outbox: outbox.length, idempotency: idempotency.length };
  return [
    [HEAD_FIELD, head],
    // A notification is named by its round, so that removing one does not rename the others.
    ...outbox.map((owed): Records[number] => [`outbox:${owed.id.slice(owed.id.lastIndexOf("_") + 1)}`, owed]),
    ...idempotency.map((used, position): Records[number] => [`idempotency:${position}`, used]),
  ];
}

export function recordsOfStep(step: Step, position: number): Records {
  const { attempts, runs } = step;
  const records: Records = [[`step:${position}`, { ...step, attempts: attempts.length, runs: runs.length }]];
  attempts.forEach((attempt, at) => records.push([`attempt:${position}:${at}`, attempt]));
  runs.forEach((run, at) => records.push([`run:${position}:${at}`, run]));
  return records;
}

/** The position of the step that a field belongs to, if it belongs to one. */
export function stepOfField(field: string): number | null {
  const [, position] = /^(?:step|attempt|run):(\d+)/.exec(field) ?? [];
  return position === undefined ? null : Number(position);
}

/** With `earlier`, `fields` need only hold the head and the steps' records that have changed since that version. */
export function taskFrom(id: string, fields: Fields, earlier?: Task): Task {
  try {
    const task = earlier ? updated(earlier, fields) : assemble(id, fields);
    const isWhole = task.id === id && String(task.version) === fields.version && task.steps.length > 0;
    return isWhole ? task : fail("a part is missing");
  } catch (error) {
    // The parser's message would quote the task.
    throw error instanceof UnreadableTask
      ? error
      : new UnreadableTask(`Task ${id} is damaged, and cannot be read.`);
  }
}

function assemble(id: string, fields: Fields): Task {
  const stored = parse(fields, HEAD_FIELD);
  const { format } = stored as { format: unknown };
  if (format === 1) return checked(fromFormat2(fromFormat1(stored as Task1)));
  if (format === 2) return checked(fromFormat2(assembleFormat2(stored as Head2, fields)));
  if (format !== FORMAT) {
    // Rewriting a task that a later release stored could drop what this one does not know about.
    const message = `Task ${id} is in format ${String(format)}; this release reads formats 1 to ${FORMAT}. Upgrade it.`;
    throw new UnreadableTask(message, typeof format === "number" && format > FORMAT);
  }
  const head = stored as Head;
  return {
    ...head,
    steps: times(head.steps, (position) => stepFrom(fields, position)),
    outbox: listFrom(fields, "outbox", head.outbox),
    idempotency: listFrom(fields, "idempotency", head.idempotency),
  };
}

function updated(earlier: Task, fields: Fields): Task {
  const changed = new Set(Object.keys(fields).map(stepOfField));
  const steps = earlier.steps.map((step, position) =>
    changed.has(position) ? stepFrom(fields, position, step) : step,
  );
  return {
    ...(parse(fields, HEAD_FIELD) as Head),
    steps,
    outbox: earlier.outbox,
    idempotency: earlier.idempotency,
  };
}

function stepFrom(fields: Fields, position: number, earlier?: Step): Step {
  const read = <Part>(field: string, unchanged: Part | undefined) =>
    fields[field] === undefined && unchanged ? unchanged : (parse(fields, field) as Part);
  const step = read<Counted<Step, "attempts" | "runs">>(
    `step:${position}`,
    earlier && { ...earlier, attempts: earlier.attempts.length, runs: earlier.runs.length },
  );
  return checkedStep({
    ...step,
    attempts: times(step.attempts, (at) => read(`attempt:${position}:${at}`, earlier?.attempts[at])),
    runs: times(step.runs, (at) => read(`run:${position}:${at}`, earlier?.runs[at])),
  });
}

function assembleFormat2(head: Head2, fields: Fields): Task2 {
  const steps = times(head.steps, (position): Step2 => {
    const step = parse(fields, `step:${position}`) as Counted<Step2, "attempts">;
    return {
      ...step,
      attempts: times(step.attempts, (at) => parse(fields, `attempt:${position}:${at}`) as Attempt2),
    };
  });
  return {
    ...head,
    steps,
    outbox: listFrom(fields, "outbox", head.outbox),
    idempotency: listFrom(fields, "idempotency", head.idempotency),
    strays: listFrom(fields, "strays", head.strays),
    lookouts: listFrom(fields, "lookouts", head.lookouts),
  };
}

/** The fields `NAME:NUMBER`, in the order of their numbers. */
function listFrom<Item>(fields: Fields, name: string, length: number): Item[] {
  const numberIn = (field: string) => Number(field.slice(name.length + 1));
  const named = length === 0 ? [] : Object.keys(fields).filter((field) => field.startsWith(`${name}:`));
  if (named.length !== length) fail(`part of ${name} is missing`);
  return named.sort((a, b) => numberIn(a) - numberIn(b)).map((field) => parse(fields, field) as Item);
}

const parse = (fields: Fields, field: string): unknown =>
  JSON.parse(fields[field] ?? "") ?? fail(`${field} is null`);

function times<Item>(length: number, item: (position: number) => Item): Item[] {
  const items = [];
  for (let position = 0; position < length; position += 1) items.push(item(position));
  return items;
}

const checked = (task: Task): Task => ({ ...task, steps: task.steps.map(checkedStep) });

function checkedStep(step: Step): Step {
  const { action, intent, needs, attempts, runs } = step;
  const names = [
    action.kind,
    intent.is,
    ...attempts.flatMap(({ id, phase }) => [id, phase]),
    ...runs.map(({ state }) => state),
  ];
  return Array.isArray(needs) && names.every((name) => typeof name === "string")
    ? step
    : fail("a part is missing");
}

function fail(why: string): never {
  throw new Error(why);
}
