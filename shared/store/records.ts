// A task is stored as one hash with a field for each part that changes by itself. A commit writes those that did.
import { type Attempt, FORMAT, type Step, type Task } from "../task/types.ts";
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

const LISTS = ["outbox", "idempotency", "strays", "lookouts"] as const;
type Head = Omit<Task, "steps" | (typeof LISTS)[number]> & Record<"steps" | (typeof LISTS)[number], number>;
type StepRecord = Omit<Step, "attempts"> & { attempts: number };

/** The head is in the field that held all of format 1, so that an earlier release finds a format that it refuses. */
export function recordsOf({
  steps,
  outbox,
  idempotency,
  strays,
  lookouts,
  ...rest
}: Task): Map<string, string> {
  const records = new Map<string, string>();
  const add = (field: string, value: object) => records.set(field, JSON.stringify(value));
  const counts = {
    outbox: outbox.length,
    idempotency: idempotency.length,
    strays: strays.length,
    lookouts: lookouts.length,
  };
  add("json", { ...rest, ...counts, steps: steps.length } satisfies Head);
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
    const { format } = read("json") as { format: unknown };
    if (format !== 1 && format !== FORMAT) {
      // Rewriting a task that a later release stored could drop what this one does not know about.
      const message = `Task ${id} is in format ${String(format)}; this release reads formats 1 to ${FORMAT}. Upgrade it.`;
      throw new UnreadableTask(message, typeof format === "number" && format > FORMAT);
    }
    const task = format === 1 ? fromFormat1(read("json") as Format1) : assemble(Object.keys(records), read);
    const isWhole = task.id === id && String(task.version) === records.version && task.steps.length > 0;
    return isWhole && task.steps.every(hasItsParts) ? task : fail("a part is missing");
  } catch (error) {
    // The parser's message would quote the task.
    throw error instanceof UnreadableTask
      ? error
      : new UnreadableTask(`Task ${id} is damaged, and cannot be read.`);
  }
}

function assemble(fields: string[], read: (field: string) => unknown): Task {
  const head = read("json") as Head;
  const times = <Item>(length: number, item: (position: number) => Item) =>
    Array.from({ length }, (_, n) => item(n));
  const steps = times(head.steps, (position): Step => {
    const step = read(`step:${position}`) as StepRecord;
    return {
      ...step,
      attempts: times(step.attempts, (number) => read(`attempt:${position}:${number}`) as Attempt),
    };
  });
  const lists = LISTS.map((list) => {
    const numberIn = (field: string) => Number(field.slice(list.length + 1));
    const named = head[list] === 0 ? [] : fields.filter((field) => field.startsWith(`${list}:`));
    if (named.length !== head[list]) fail(`part of ${list} is missing`);
    return [list, named.sort((a, b) => numberIn(a) - numberIn(b)).map(read)];
  });
  return { ...head, steps, ...(Object.fromEntries(lists) as Pick<Task, (typeof LISTS)[number]>) };
}

function hasItsParts({ action, intent, needs, attempts }: Step): boolean {
  const named = [action.kind, intent.is, ...attempts.flatMap(({ id, phase }) => [id, phase])];
  return Array.isArray(needs) && named.every((name) => typeof name === "string");
}

function fail(why: string): never {
  throw new Error(why);
}
