// A task is stored as one hash with a field for each part that changes by itself. A commit writes those that did.
import { type Attempt, FORMAT, type Step, type Task } from "../task/state/task.ts";
import { type Format1, fromFormat1 } from "./format-1.ts";

/** One task cannot be read. Every other can, so whoever meets this among many goes on without it. */
export class UnreadableTask extends Error {
  /** A later release can read it. Otherwise it is damaged. */
  readonly isFromLaterRelease: boolean;

  constructor(message: string, isFromLaterRelease = false) {
    super(message);
    this.isFromLaterRelease = isFromLaterRelease;
  }
}

type List = "outbox" | "idempotency" | "strays" | "lookouts";
type Head = Omit<Task, "steps" | List> & Record<"steps" | List, number>;
type StepRecord = Omit<Step, "attempts"> & { attempts: number };

/** The head is in the field that held all of format 1, so that an earlier release finds a format that it refuses. */
export function recordsOf(task: Task): Map<string, object> {
  const { steps, outbox, idempotency, strays, lookouts } = task;
  const records = new Map<string, object>();
  const add = (field: string, value: object) => records.set(field, value);
  const head: Head = {
    ...task,
    steps: steps.length,
    outbox: outbox.length,
    idempotency: idempotency.length,
    strays: strays.length,
    lookouts: lookouts.length,
  };
  add("json", head);
  steps.forEach((step, position) => {
    add(`step:${position}`, { ...step, attempts: step.attempts.length } satisfies StepRecord);
    step.attempts.forEach((attempt, number) => add(`attempt:${position}:${number}`, attempt));
  });
  // Each is named by a number that stays when another is removed, and that gives their order.
  for (const owed of outbox) add(`outbox:${owed.id.slice(owed.id.lastIndexOf("_") + 1)}`, owed);
  for (const lookout of lookouts) add(`lookouts:${lookout.attemptId.slice(-6).replace("-", "")}`, lookout);
  idempotency.forEach((used, position) => add(`idempotency:${position}`, used));
  strays.forEach((stray, position) => add(`strays:${position}`, stray));
  return records;
}

export function taskFrom(id: string, records: Record<string, string>): Task {
  const read = (field: string): unknown => JSON.parse(records[field] ?? "") ?? fail(`${field} is null`);
  try {
    const head = read("json") as Head | Format1;
    const format: unknown = head.format;
    if (format !== 1 && format !== 2 && format !== FORMAT) {
      // Rewriting a task that a later release stored could drop what this one does not know about.
      const message = `Task ${id} is in format ${String(format)}; this release reads formats 1 to ${FORMAT}. Upgrade it.`;
      throw new UnreadableTask(message, typeof format === "number" && format > FORMAT);
    }
    const task =
      format === 1 ? fromFormat1(head as Format1) : assemble(head as Head, Object.keys(records), read);
    const isWhole = task.id === id && String(task.version) === records.version && task.steps.length > 0;
    return isWhole && task.steps.every(hasItsParts) ? task : fail("a part is missing");
  } catch (error) {
    // The parser's message would quote the task.
    throw error instanceof UnreadableTask
      ? error
      : new UnreadableTask(`Task ${id} is damaged, and cannot be read.`);
  }
}

function assemble(head: Head, fields: string[], read: (field: string) => unknown): Task {
  const steps = times(head.steps, (position): Step => {
    const step = read(`step:${position}`) as StepRecord;
    return {
      ...step,
      attempts: times(step.attempts, (number) => read(`attempt:${position}:${number}`) as Attempt),
    };
  });
  const list = <Name extends List>(name: Name) => {
    const numberIn = (field: string) => Number(field.slice(name.length + 1));
    const named = head[name] === 0 ? [] : fields.filter((field) => field.startsWith(`${name}:`));
    if (named.length !== head[name]) fail(`part of ${name} is missing`);
    return named.sort((a, b) => numberIn(a) - numberIn(b)).map(read) as Task[Name];
  };
  return {
    ...head,
    steps,
    outbox: list("outbox"),
    idempotency: list("idempotency"),
    strays: list("strays"),
    lookouts: list("lookouts"),
  };
}

function times<Item>(length: number, item: (position: number) => Item): Item[] {
  const items = [];
  for (let position = 0; position < length; position += 1) items.push(item(position));
  return items;
}

function hasItsParts({ action, intent, needs, attempts }: Step): boolean {
  const isNamed = (name: unknown) => typeof name === "string";
  return (
    Array.isArray(needs) &&
    isNamed(action.kind) &&
    isNamed(intent.is) &&
    attempts.every(({ id, phase }) => isNamed(id) && isNamed(phase))
  );
}

function fail(why: string): never {
  throw new Error(why);
}
