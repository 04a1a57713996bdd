import { isCopyOf } from "../task/changes/copy.ts";
import { FORMAT } from "../task/state/task.ts";
import type { Turn } from "../task/steps/turns.ts";
import { type Revision, revisionOf } from "./revision.ts";

/** What a commit must write and remove. Null is a task that does not exist. */
export function changesBetween(before: Revision | null, after: Revision | null) {
  const format = before?.task.format ?? FORMAT;
  function changesIn<Item>(had: Item[] = [], has: Item[] = [], identify: (item: Item) => string) {
    // Format 1 had fewer indexes and claims, so all of them are written, and not only those that changed.
    return { added: format === 1 ? has : without(has, had, identify), removed: without(had, has, identify) };
  }

  // A migration replaces every record.
  const stored = new Map(format === FORMAT ? before?.records : []);
  const records = (after?.records ?? []).filter(([field, record]) => !isCopyOf(stored.get(field), record));
  for (const [field] of after?.records ?? []) stored.delete(field);

  // Only an attempt that was waiting must be at the front of its line. One that gets its seat back, after its run
  // proved to be another's, need not.
  const wasWaiting = ({ attemptId, line }: Turn) =>
    before?.turns.some((turn) => turn.attemptId === attemptId && turn.line === line && turn.seat === null);

  return {
    records,
    goneFields: after ? [...stored.keys()] : [],
    goneRefs: before && after ? unusedRefs(before, after) : [],
    claims: changesIn(before?.claims, after?.claims, ({ name, owner }) => `${name} ${owner}`),
    entries: changesIn(
      before?.entries,
      after?.entries,
      ({ index, member, score }) => `${index} ${member} ${score}`,
    ),
    turns: changesIn(before?.turns, after?.turns, ({ line, attemptId }) => `${line} ${attemptId}`),
    takers: after?.turns.filter((turn) => turn.seat !== null && wasWaiting(turn)) ?? [],
  };
}

/** A notification that is removed may have kept a value which a step that did not change still uses. */
function unusedRefs(before: Revision, after: Revision): string[] {
  const dropped = without(before.refs, after.refs, String);
  const hadNotifications = dropped.length > 0 && before.task.outbox.length > 0;
  return hadNotifications ? without(dropped, revisionOf(after.task).refs, String) : dropped;
}

function without<Item>(items: Item[], others: Item[], identify: (item: Item) => string): Item[] {
  if (items.length === 0 || others.length === 0) return items;
  const known = new Set(others.map(identify));
  return items.filter((item) => !known.has(identify(item)));
}
