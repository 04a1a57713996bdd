import assert from "node:assert";
import { turnsOf } from "#shared/task/attempt/turns";
import { denialOf } from "#shared/task/run/guard";
import { neededWork } from "#shared/task/work";
import {
  allAttempts,
  attemptIn,
  GROUP_LIMIT,
  holdsForEveryMove,
  orderedHistory,
  orderedTasks,
  SHA,
  twoTasks,
} from "./simulation.ts";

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
        .filter(({ id, dispatch, ending }) => dispatch && !ending && !released.has(id));
      assert(sent.every(({ id }) => holders.some(({ attemptId }) => attemptId === id)));
      return holders.length === GROUP_LIMIT;
    },
    orderedHistory,
    orderedTasks,
  );
});

test("no turn is held by nobody, and none is given up while its run may be going", () => {
  holdsForEveryMove(
    ({ before, after, fact }) => {
      const seatsOf = ({ steps }) =>
        (steps[0].seats ?? []).map(({ attemptId }) => attemptIn(after, attemptId));
      const mayBeGoing = ({ id, ending, dispatch, run }) =>
        (dispatch && !ending) ||
        after.strays.some(({ attemptId, state }) => attemptId === id && state !== "ended") ||
        (dispatch && !run);
      assert(seatsOf(after).every((holder) => !holder.ending || mayBeGoing(holder)));
      const freed = seatsOf(before).filter((holder) => !seatsOf(after).includes(holder));
      if (fact.type !== "turn-released") assert(freed.every((holder) => !holder.run || !mayBeGoing(holder)));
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
