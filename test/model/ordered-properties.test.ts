import assert from "node:assert";
import { turnsOf } from "#shared/task/attempt/turns";
import { denialOf } from "#shared/task/run/guard";
import { neededWork } from "#shared/task/work";
import {
  allAttempts,
  attemptIn,
  GROUP_LIMIT,
  holdsForEveryMove,
  LIMITS,
  orderedHistory,
  orderedTasks,
  SHA,
  twoTasks,
} from "./simulation.ts";

const HELD = "action_required";

test.each([
  ["a plain", twoTasks],
  ["an ordered", orderedTasks],
])("of %s attempt's runs at most one is ever told yes, and it is the one followed", (_, tasksFor) => {
  holdsForEveryMove(
    ({ after, fact }, told) => {
      const attempt = attemptIn(after, fact.attemptId);
      if (fact.type === "claimed" && denialOf(attempt, fact.runId) === null) {
        assert.equal(told.get(attempt.id) ?? fact.runId, fact.runId);
        assert(attempt.ending === null && attempt.cancel === "no");
        if (attempt.sha && !told.has(attempt.id)) assert(!fact.shas.includes("other"));
        told.set(attempt.id, fact.runId);
      }
      if (!told.has(attempt.id)) return false;
      assert.equal(attempt.run.id, told.get(attempt.id));
      return fact.type === "claimed";
    },
    orderedHistory,
    tasksFor,
  );
});

test("an attempt for one commit never succeeds on another", () => {
  holdsForEveryMove(
    ({ before, after, fact }) => {
      const [was, is] = [before, after].map((task) => attemptIn(task, fact.attemptId));
      if (was.ending || !is.ending || fact.run?.conclusion !== "success") return false;
      assert.equal(is.ending.outcome === "succeeded", fact.run.headSha === SHA);
      return true;
    },
    orderedHistory,
    orderedTasks,
  );
});

test("a group never has more holders, or more runs that may be going, than its limit", () => {
  holdsForEveryMove(
    ({ tasks, fact, applied }, released) => {
      if (fact.type === "turn-released" && applied.outcome === "changed") released.set(fact.attemptId, true);
      const holders = tasks
        .flatMap(turnsOf)
        .filter(({ line, seat }) => line.startsWith("group") && seat !== null);
      assert(holders.length <= GROUP_LIMIT);
      const sent = tasks
        .flatMap(allAttempts)
        .filter(({ id, dispatch, ending }) => dispatch?.sends.length > 0 && !ending && !released.has(id));
      assert(sent.every(({ id }) => holders.some(({ attemptId }) => attemptId === id)));
      return holders.length === GROUP_LIMIT;
    },
    orderedHistory,
    orderedTasks,
  );
});

function mayBeGoing({ id, ending, dispatch, run }, { after, fact }) {
  const seen =
    fact.type === "run-seen" && attemptIn(after, fact.attemptId).run?.id === fact.run.id && fact.run;
  const wasApproved =
    seen &&
    seen.id === run?.id &&
    seen.runAttempt > (run.attempt ?? 1) &&
    ![null, HELD].includes(seen.conclusion);
  const strays = after.strays.filter(({ attemptId }) => attemptId === id);
  return (
    (dispatch && !ending) ||
    strays.some(({ state }) => state !== "ended" && !(state === "held" && wasApproved)) ||
    (run?.conclusion === HELD && !wasApproved) ||
    (dispatch && !run && strays.length === 0 && dispatch.sends.some(({ absentAt }) => absentAt === null))
  );
}

test("no turn is held by nobody, and none is given up while its run may be going", () => {
  holdsForEveryMove(
    (move) => {
      const { before, after, fact } = move;
      const [had, has] = [before, after].map(({ steps }) => steps[0].seats ?? []);
      const holderOf = ({ attemptId, keptFor }) => attemptIn(after, keptFor ?? attemptId);
      const isOutOfSends = ({ dispatch, run }) => !run && dispatch?.sends.length === LIMITS.maxSends;
      assert(
        has
          .map(holderOf)
          .every((holder) => !holder.ending || mayBeGoing(holder, move) || isOutOfSends(holder)),
      );
      const freed = had
        .filter(({ attemptId }) => !has.some((seat) => seat.attemptId === attemptId))
        // One fact can hand a seat to the attempt that follows its run, and end that attempt.
        .map((seat) => holderOf(fact.type === "run-sought" ? fact : seat));
      if (fact.type !== "turn-released") assert(!freed.some((holder) => mayBeGoing(holder, move)));
      return freed.length > 0;
    },
    orderedHistory,
    orderedTasks,
  );
});

test("with guards and turns too, a final attempt never changes, and a pending task has work to be done", () => {
  holdsForEveryMove(
    ({ before, after, fact }) => {
      const was = attemptIn(before, fact.attemptId);
      if (was.ending) assert.deepEqual(attemptIn(after, was.id), was);
      assert(
        after.finishedAt !== null ||
          neededWork(after).some(({ kind }) => kind !== "expire" && kind !== "notify"),
      );
      return was.ending !== null;
    },
    orderedHistory,
    orderedTasks,
  );
});
