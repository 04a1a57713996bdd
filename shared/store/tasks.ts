import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "../logger.ts";
import { type Applied, applyFact, type Changed } from "../task/apply.ts";
import type { Fact } from "../task/changes/facts.ts";
import { taskIdOf } from "../task/state/ids.ts";
import { findAttempt } from "../task/state/lookups.ts";
import { FORMAT, type Requester, type Task } from "../task/state/task.ts";
import { NO_VALUES } from "../task/state/values.ts";
import { requesterView } from "../task/view/summary.ts";
import { type Block, commit, type Guards } from "./commit.ts";
import { isRedisOutage } from "./connection/outages.ts";
import type { Database } from "./database.ts";
import { withLargeValuesByRef } from "./format-1.ts";
import { readTask } from "./read-tasks.ts";
import { lacksValue, readValues } from "./read-values.ts";
import { type Revision, revisionOf } from "./revision.ts";

export type Recorded =
  Applied | { outcome: "blocked"; task: Task; block: Block } | { outcome: "missing"; task: null };

export type CommitListener = (before: Revision | null, after: Revision) => void;

/** Decides on a change that is about to be committed, and may throw to stop it. */
export type Approval = (before: Task, after: Task) => Promise<Guards>;

/** Who or what a fact came from, for the audit trail. */
type Source = string | Requester;

/**
 * The facts that this process has for one task. They are applied in order, each to the version that the last one
 * left.
 */
interface Backlog {
  tail: Promise<unknown>;
  asked: number;

  latest: Task | null;
  /**
   * How many facts had arrived when `latest` was known to be current. Those facts may find it unchanged without
   * reading it again.
   */
  currentFor: number;
}

/**
 * Whether others may have been waiting behind an attempt that has left a line. If a dispatch was sent
 * without a seat, its workflow needs no turns, and nobody was.
 */
function mayHaveHeldUp(before: Revision, after: Revision): boolean {
  const staying = new Set(after.turns.map(({ attemptId, line }) => attemptId + line));
  return before.turns.some(
    ({ attemptId, line, seat }) =>
      !staying.has(attemptId + line) &&
      (seat !== null || findAttempt(after.task, attemptId)?.attempt.phase !== "sending"),
  );
}

/** Applies facts to stored tasks. */
export class Tasks {
  readonly #db: Database;
  readonly #log: Logger;
  readonly #onCommit: CommitListener;
  readonly #backlogs = new Map<string, Backlog>();

  constructor(db: Database, log: Logger, onCommit: CommitListener) {
    this.#db = db;
    this.#log = log;
    this.#onCommit = onCommit;
  }

  async create(created: Changed, guards: Guards): Promise<Block | null> {
    const { id, requester, requestedAt } = created.task;
    const verdict = await this.#commit(null, created, requester.name, requestedAt, guards);
    if (verdict.kind === "stale") throw new Error(`Task ${id} already exists.`);
    return verdict.kind === "committed" ? null : verdict;
  }

  /** `subject` is a task's id, or a copy of the task that saves the first read if it is still current. */
  record(subject: string | Task, fact: Fact, by: Source, approve?: Approval): Promise<Recorded> {
    const id = typeof subject === "string" ? subject : subject.id;
    const backlog = this.#backlogs.get(id) ?? {
      tail: Promise.resolve(),
      asked: 0,
      latest: null,
      currentFor: 0,
    };
    this.#backlogs.set(id, backlog);
    const number = (backlog.asked += 1);
    const recording = backlog.tail.then(() => {
      if (typeof subject !== "string" && subject.version > (backlog.latest?.version ?? 0))
        backlog.latest = subject;
      return this.#record(id, backlog, number, fact, by, approve);
    });
    backlog.tail = recording.catch((error: unknown) => {
      if (!isRedisOutage(error)) return;
      // Those already in line share the failure, instead of each waiting out a timeout. The next starts afresh.
      if (this.#backlogs.get(id) === backlog) this.#backlogs.delete(id);
      throw error;
    });
    const leave = () =>
      backlog.asked === number && this.#backlogs.get(id) === backlog && this.#backlogs.delete(id);
    backlog.tail.then(leave, leave);
    return recording;
  }

  /** Removes a task with everything derived from it, unless it has changed since it was read. */
  async remove(task: Task): Promise<boolean> {
    const nothing = { at: Date.now(), events: [], written: new Map<string, string>(), successes: [] };
    return (await commit(this.#db, revisionOf(task), null, nothing)).kind === "committed";
  }

  async #record(
    id: string,
    backlog: Backlog,
    number: number,
    fact: Fact,
    by: Source,
    approve?: Approval,
  ): Promise<Recorded> {
    let lackingAt = 0;
    for (let losses = 0; ; losses += 1, backlog.latest = null) {
      if (!backlog.latest) {
        const { asked } = backlog;
        backlog.latest = await readTask(this.#db, id);
        backlog.currentFor = asked;
      }
      const task = backlog.latest;
      if (!task) return { outcome: "missing", task: null };
      const now = Date.now();
      const applied = await this.#apply(task, fact, now);
      if (!applied) {
        if (lackingAt === task.version) throw lacksValue(task);
        lackingAt = task.version;
        continue;
      }
      if (applied.outcome !== "changed") {
        if (backlog.currentFor < number) continue;
        const reason = applied.outcome === "refused" ? applied.refusal.code : applied.reason;
        this.#log.debug({ task_id: id, fact: fact.type, reason }, "The fact changed nothing.");
        return applied;
      }

      const { asked } = backlog;
      const verdict = await this.#commit(task, applied, by, now, await approve?.(task, applied.task));
      if (verdict.kind === "committed") {
        Object.assign(backlog, { latest: applied.task, currentFor: asked });
        return applied;
      }
      if (verdict.kind !== "stale") return { outcome: "blocked", task, block: verdict };
      // Another process wrote first. Wait a random moment after several such losses, so that this one gets a chance.
      if (losses >= 2) await sleep(Math.random() * Math.min(losses * 5, 100));
    }
  }

  /** Loads the values that the fact turns out to need. Null if one has been replaced since the task was read. */
  async #apply(task: Task, fact: Fact, now: number): Promise<Applied | null> {
    for (let values = NO_VALUES; ;) {
      const applied = applyFact(task, fact, now, values);
      if (applied.outcome === "changed" && task.format === 1) return withLargeValuesByRef(applied);
      if (applied.outcome !== "lacking") return applied;
      const more = await readValues(this.#db, task.id, [applied.ref]);
      if (!more) return null;
      values = new Map([...values, ...more]);
    }
  }

  async #commit(
    previous: Task | null,
    { task, events, written, successes }: Changed,
    source: Source,
    now: number,
    guards?: Guards,
  ) {
    // A migration rewrites every step.
    const isMigration = previous !== null && previous.format !== FORMAT;
    const before = previous && revisionOf(previous, isMigration ? null : task);
    const after = revisionOf(task, isMigration ? null : previous);
    const [by, requester] = typeof source === "string" ? [source] : [source.name, requesterView(source)];
    const firstId = task.eventCount - events.length + 1;
    const at = new Date(now).toISOString();
    const numbered = events.map(({ type, step, message }, offset) => ({
      id: firstId + offset,
      at,
      by,
      requester,
      type,
      step,
      message,
    }));

    const verdict = await commit(
      this.#db,
      before,
      after,
      { at: now, events: numbered, written, successes },
      guards,
    );
    if (verdict.kind === "committed") {
      const line = {
        task_id: task.id,
        version: task.version,
        by,
        events: events.map(({ type }) => type),
      };
      if (events[0]) this.#log.info(line, events[0].message);

      this.#onCommit(before, after);
      if (before && mayHaveHeldUp(before, after))
        for (const attemptId of verdict.nextInLine) void this.wake(attemptId);
    }
    return verdict;
  }

  /** Has a waiting attempt ask again now. It would do so by itself in time, so a failure is ignored. */
  async wake(attemptId: string): Promise<void> {
    await this.record(taskIdOf(attemptId), { type: "woken", attemptId }, "turn").catch(() => undefined);
  }
}
