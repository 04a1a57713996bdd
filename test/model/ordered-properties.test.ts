import assert from "node:assert";
import { turnsOf } from "#shared/task/steps/turns";
import { denialOf } from "#shared/task/attempts/guard";
import { runsOf } from "#shared/task/runs/ownership";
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

/** `rerunsOver` has the runs whose second attempt has been seen to end. */
function mayBeGoing({ id, ending, dispatch, run }, task, rerunsOver) {
  const awaitsApproval = (runId) =>
    (run?.id === runId && run.attempt === 2) || !rerunsOver.has(`${task.id} ${runId}`);
  const strays = task.strays.filter(({ attemptId }) => attemptId === id);
  return (
    (dispatch && !ending) ||
    strays.some(({ runId, state }) => (state === "held" ? awaitsApproval(runId) : state !== "ended")) ||
    (run?.conclusion === HELD && awaitsApproval(run.id)) ||
    (dispatch && !run && strays.length === 0 && dispatch.sends.some(({ absentAt }) => absentAt === null))
  );
}

test("no turn is held by nobody, and none is given up while its run may be going", () => {
  holdsForEveryMove(
    ({ before, after, fact }, rerunsOver) => {
      const isItsOwn = runsOf(after, attemptIn(after, fact.attemptId)).includes(fact.run?.id);
      if (
        isItsOwn &&
        fact.run.runAttempt === 2 &&
        ![null, HELD].includes(fact.run.conclusion) &&
        fact.type !== "run-sought"
      )
        rerunsOver.set(`${after.id} ${fact.run.id}`, true);

      const [had, has] = [before, after].map(({ steps }) => steps[0].seats ?? []);
      const holderOf = ({ attemptId, keptFor }) => attemptIn(after, keptFor ?? attemptId);
      const isBusy = (attempt) => mayBeGoing(attempt, after, rerunsOver);
      const isInDoubt = ({ dispatch, run }) =>
        !run && (dispatch?.sends.length === LIMITS.maxSends || after.steps[0].lateReports !== undefined);
      const hasStrayLeft = ({ attemptId }) =>
        after.strays.some((stray) => stray.attemptId === attemptId && stray.state !== "ended");
      for (const seat of has) {
        const holder = holderOf(seat);
        assert(!holder.ending || isBusy(holder) || isInDoubt(holder) || (seat.keptFor && hasStrayLeft(seat)));
      }
      const freed = had
        .filter(({ attemptId }) => !has.some((seat) => seat.attemptId === attemptId))
        // One fact can hand a seat to the attempt that follows its run, and end that attempt.
        .map((seat) => holderOf(fact.type === "run-sought" ? fact : seat));
      if (fact.type !== "turn-released") assert(!freed.some(isBusy));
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
