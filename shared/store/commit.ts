import type { EventView } from "../schemas/replies.ts";
import { findAttempt } from "../task/state/lookups.ts";
import { FORMAT, type Success } from "../task/state/task.ts";
import type { Turn } from "../task/steps/turns.ts";
import { changeNoteFor } from "./change-notes.ts";
import { changesBetween } from "./changes.ts";
import { type Plan, runCommit } from "./commit-script.ts";
import type { Database } from "./database.ts";
import { INDEX } from "./indexes.ts";
import { NOTICE_CHANNEL, taskNotice } from "./notices.ts";
import type { Revision } from "./revision.ts";
import { pausesKey, targetKey } from "./targets.ts";

/** Spent only if the commit goes through. */
export interface Allowance {
  name: string;
  max: number;
  windowMs: number;
  count: number;
}

/** A limit on the pending tasks of one owner, or of everyone if that is null. */
export interface Cap {
  owner: string | null;
  max: number;
}

/** Sets a hash field to `to`, but only if it is `from`. An absent field counts as the empty string. */
export interface Swap {
  key: string;
  field: string;
  from: string;
  to: string;
}

export interface Guards {
  swap?: Swap;
  allowances?: Allowance[];
  caps?: Cap[];
  /** A target that must not be paused. */
  unpaused?: string;
  /** How many of those ahead in line are paused, and may be passed. */
  passing?: number;
}

export type Block =
  | { kind: "taken"; name: string; owner: string }
  | { kind: "behind"; line: string; ahead: string }
  | { kind: "spent"; name: string; retryAfterMs: number }
  | { kind: "full"; cap: Cap }
  | { kind: "barred" };

export interface Additions {
  at: number;
  events: EventView[];
  /** Large values, as JSON by their refs. */
  written: ReadonlyMap<string, string>;
  successes: Success[];
}

export type Verdict = { kind: "committed"; nextInLine: string[] } | { kind: "stale" } | Block;

/**
 * The one way that a readable task is written or removed. Its changed parts, new values, events, claims, turns, indexes
 * and wake-up message go in together, and only if the stored version is still `before`'s.
 */
export async function commit(
  db: Database,
  before: Revision | null,
  after: Revision | null,
  { at, events, written, successes }: Additions,
  { allowances = [], caps = [], unpaused, swap, passing = 0 }: Guards = {},
): Promise<Verdict> {
  const id = (after ?? before)?.task.id ?? "";
  const keys = [db.key("task", id), db.key("events", id), db.key("values", id)] as const;
  const { records, claims, entries, turns, takers, goneFields, goneRefs } = changesBetween(before, after);
  const note = after && changeNoteFor(after.task, records, goneFields.length > 0);
  if (note) records.push(note);
  const inLine = ({ line, attemptId, seats }: Turn) => ({
    key: db.key(line),
    member: attemptId,
    within: seats + passing,
  });

  // Format 1 had no lines for workflows, so its attempts get the places that they would have had.
  const isFormat1 = before?.task.format === 1;
  const joiner = ({ line, attemptId }: Turn) => {
    const queuedAt = isFormat1 ? findAttempt(before.task, attemptId)?.attempt.queuedAt : undefined;
    return {
      key: db.key(line),
      member: attemptId,
      score: queuedAt ?? at,
      keepsScore: queuedAt !== undefined,
    };
  };

  const plan: Plan = {
    replacesRecords: after !== null && before !== null && before.task.format !== FORMAT,
    takers: takers.map(inLine),
    expected: [
      ...(unpaused === undefined ? [] : [{ key: pausesKey(db), field: unpaused, from: "" }]),
      ...(swap ? [swap] : []),
    ],
    claims: claims.added.map(({ name, owner }) => ({ key: db.key("claim", name), owner })),
    caps: caps.map(({ owner, max }) => ({ key: db.key(INDEX.list("pending", owner, null)), max })),
    allowances: allowances.map(({ name, ...rest }) => ({ key: db.key("allowance", name), ...rest })),
    joiners: turns.added.map(joiner),
    leavers: turns.removed.map(inLine),
    commands: [
      ...goneFields.map((field) => ["HDEL", keys[0], field]),
      ...goneRefs.map((ref) => ["HDEL", keys[2], ref]),
      ...claims.removed.map(({ name }) => ["DEL", db.key("claim", name)]),
      ...entries.removed.map(({ index, member }) => ["ZREM", db.key(index), member]),
      ...entries.added.map(({ index, member, score }) => ["ZADD", db.key(index), String(score), member]),
      ...(swap ? [["HSET", swap.key, swap.field, swap.to]] : []),
      ...successes.map((success) => [
        "SET",
        targetKey(db, success.target, "last-success"),
        JSON.stringify(success),
      ]),
    ],
    // Nobody can be waiting on a task that did not exist.
    notice: before && [db.key(NOTICE_CHANNEL), taskNotice(id, after?.task ?? null)],
    records: after ? records.length + 1 : 0,
    values: written.size,
  };
  const args = [before?.task.version ?? 0, JSON.stringify(plan)];
  if (after) args.push("version", after.task.version);
  for (const [field, record] of records) args.push(field, JSON.stringify(record));
  for (const [ref, json] of written) args.push(ref, json);
  for (const event of events) args.push(JSON.stringify(event));
  const reply = await runCommit(db, [...keys], args);

  const [kind, position, detail] = reply;
  const concerned = <Item>(items: Item[]) => items[Number(position) - 1];
  if (kind === "committed" && after && note) db.recentTasks.keep(after.task, note[1].stamp);
  if (kind === "committed") return { kind, nextInLine: reply.slice(1).map(String) };
  if (kind === "barred") return { kind };
  if (kind === "behind") return { kind, line: concerned(takers)?.line ?? "", ahead: String(detail) };
  if (kind === "taken") return { kind, name: concerned(claims.added)?.name ?? "", owner: String(detail) };
  if (kind === "spent")
    return { kind, name: concerned(allowances)?.name ?? "", retryAfterMs: Number(detail) };
  const cap = concerned(caps);
  return kind === "full" && cap ? { kind, cap } : { kind: "stale" };
}
