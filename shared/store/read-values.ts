import type { Reservation } from "../memory-budget.ts";
import type { TaskView } from "../schemas/replies.ts";
import type { Attempt } from "../task/state/attempt.ts";
import { inputsToSend } from "../task/state/inputs.ts";
import type { Results } from "../task/state/run.ts";
import type { Task, WorkflowAction } from "../task/state/task.ts";
import { NO_VALUES, refsIn, type StoredValue, valueOf, type Values } from "../task/state/values.ts";
import { refsInView, viewOf } from "../task/view/task-view.ts";
import type { Database } from "./database.ts";
import { readTask } from "./read-tasks.ts";
import { UnreadableTask } from "./records.ts";

const AT_ONCE = 8;
// What a value takes in memory while a task is rendered, in bytes. Its text is held once as it was parsed, and an output
// stands twice in the task's JSON. Structure costs far more than its characters do.
const MEMORY = { character: 3, objectOrList: 64, item: 16, output: 256 };

function memoryFor(json: string, { outputs }: Results): number {
  const count = (character: string) => {
    let found = 0;
    for (let at = json.indexOf(character); at >= 0; at = json.indexOf(character, at + 1)) found += 1;
    return found;
  };
  return (
    MEMORY.character * json.length +
    MEMORY.objectOrList * (count("{") + count("[")) +
    MEMORY.item * count(",") +
    MEMORY.output * (typeof outputs === "object" ? Object.keys(outputs).length : 0)
  );
}

/** Null if one of them is gone: the task has changed or been removed since it was read. */
export async function readValues(
  db: Database,
  taskId: string,
  refs: string[],
  reservation?: Reservation,
): Promise<Values | null> {
  if (refs.length === 0) return NO_VALUES;
  const values = new Map<string, unknown>();
  for (let at = 0; at < refs.length; at += AT_ONCE) {
    const some = refs.slice(at, at + AT_ONCE);
    const stored = await db.bulkReads.run(some.length, () =>
      db.redis.hmget(db.key("values", taskId), ...some),
    );
    for (const [position, ref] of some.entries()) {
      const json = stored[position];
      if (typeof json !== "string") return null;
      const value = JSON.parse(json) as Results;
      reservation?.grow(memoryFor(json, value));
      values.set(ref, value);
    }
  }
  return values;
}

export const lacksValue = ({ id }: Task): UnreadableTask =>
  new UnreadableTask(`Task ${id} is damaged: one of its values is missing.`);

/** For values that no change can have replaced. */
export async function requireValues(
  db: Database,
  task: Task,
  refs: string[],
  reservation?: Reservation,
): Promise<Values> {
  const values = await readValues(db, task.id, refs, reservation);
  if (!values) throw lacksValue(task);
  return values;
}

export async function requireValue<Value>(
  db: Database,
  task: Task,
  stored: StoredValue<Value>,
): Promise<Value> {
  return valueOf(stored, await requireValues(db, task, refsIn([stored])));
}

/** The task as callers see it, or a later version if this one's values have been replaced. Null if it is gone. */
export async function readView(db: Database, task: Task, reservation: Reservation): Promise<TaskView | null> {
  const values = await readValues(db, task.id, refsInView(task), reservation);
  if (values) return viewOf(task, values);
  const later = await readTask(db, task.id);
  if (later?.version === task.version) throw lacksValue(task);
  return later && readView(db, later, reservation);
}

/** The inputs that an attempt sends, but for its `runwait_id`. */
export async function readInputs(
  db: Database,
  task: Task,
  action: WorkflowAction,
  { inputs, sha }: Pick<Attempt, "inputs" | "sha">,
) {
  const values = await requireValues(db, task, refsIn([action.inputs, inputs]));
  return inputsToSend(action, valueOf(action.inputs, values), inputs && valueOf(inputs, values), sha);
}
