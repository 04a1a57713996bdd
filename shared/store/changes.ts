import { isCopyOf } from "../task/changes/copy.ts";
import type { Turn } from "../task/steps/turns.ts";
import type { Revision } from "./revision.ts";

/** What a commit must write and remove. Null is a task that does not exist. */
export function changesBetween(before: Revision | null, after: Revision | null) {
  // Format 1 stored its records otherwise, and derived less. So all is written, not only what changed.
  const stored = before?.task.format === 1 ? null : before;
  function changesIn<Item>(had: Item[] = [], has: Item[] = [], identify: (item: Item) => string) {
    const { added, removed } = difference(had, has, identify);
    return { added: stored ? added : has, removed };
  }

  const records: [field: string, record: object][] = [];
  after?.records.forEach((record, field) => {
    if (!isCopyOf(stored?.records.get(field), record)) records.push([field, record]);
  });
  // Only one that waited has a line to respect. An attempt whose run proves to be another's goes straight back to its seat, if that is free.
  const waited = ({ attemptId, line }: Turn) =>
    before?.turns.some((turn) => turn.attemptId === attemptId && turn.line === line && turn.seat === null);
  return {
    records,
    goneFields:
      after && stored ? [...stored.records.keys()].filter((field) => !after.records.has(field)) : [],
    goneRefs: after ? changesIn(before?.refs, after.refs, String).removed : [],
    claims: changesIn(before?.claims, after?.claims, ({ name, owner }) => `${name} ${owner}`),
    entries: changesIn(
      before?.entries,
      after?.entries,
      ({ index, member, score }) => `${index} ${member} ${score}`,
    ),
    turns: changesIn(before?.turns, after?.turns, ({ line, attemptId }) => `${line} ${attemptId}`),
    takers: after?.turns.filter((turn) => turn.seat !== null && waited(turn)) ?? [],
  };
}

/** Both lists come in the order of the steps, and a fact changes few of those. So like ends are passed over first. */
function difference<Item>(had: Item[], has: Item[], identify: (item: Item) => string) {
  const shortest = Math.min(had.length, has.length);
  let [start, end] = [0, 0];
  while (start < shortest && isCopyOf(had[start], has[start])) start += 1;
  while (start + end < shortest && isCopyOf(had.at(-1 - end), has.at(-1 - end))) end += 1;

  const without = (items: Item[], others: Item[]) => {
    const middle = items.slice(start, items.length - end);
    // Against the whole of the other list, since an item may stand in it twice.
    const known = new Set(middle.length > 0 ? others.map(identify) : []);
    return known.size === 0 ? middle : middle.filter((item) => !known.has(identify(item)));
  };
  return { added: without(has, had), removed: without(had, has) };
}
