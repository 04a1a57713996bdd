import assert from "node:assert";
import { denialOf } from "#shared/task/attempts/guard";
import { findRun, holderOf } from "#shared/task/runs/ownership";
import { findAttempt } from "#shared/task/state/lookups";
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
  turnsIn,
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
      if (fact.type === "claimed" && denialOf(findAttempt(after, attempt.id), fact.runId) === null) {
        assert.equal(told.get(attempt.id) ?? fact.runId, fact.runId);
        const isCleaningUp = told.has(attempt.id) && attempt.ending?.failures[0].code === "reported_failure";
        assert((attempt.ending === null || isCleaningUp) && attempt.cancel === null);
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
        .flatMap(turnsIn)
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
function mayBeGoing({ id, ending, dispatch, run, search }, task, rerunsOver) {
  const awaitsApproval = (runId) =>
    (run?.id === runId && run.start === 2) || !rerunsOver.has(`${task.id} ${runId}`);
  const own = task.steps[0].runs.filter((one) => one.id !== null && one.owner === id);
  return (
    ((dispatch || search) && !ending) ||
    own.some((one) => (one.state === "held" ? awaitsApproval(one.id) : one.state !== "closed")) ||
    (dispatch && !run && own.length === 0 && dispatch.sends.some(({ absentAt }) => absentAt === null))
  );
}

test("no turn is held by nobody, and none is given up while its run may be going", () => {
  holdsForEveryMove(
    ({ before, after, fact }, rerunsOver) => {
      const isItsOwn = findRun(after.steps[0], fact.run?.id ?? "") !== undefined;
      if (
        isItsOwn &&
        fact.run.runAttempt === 2 &&
        ![null, HELD].includes(fact.run.conclusion) &&
        fact.type !== "run-sought"
      )
        rerunsOver.set(`${after.id} ${fact.run.id}`, true);

      const [had, has] = [before, after].map(({ steps }) => steps[0].seats ?? []);
      const answersFor = (seat) => attemptIn(after, holderOf(after.steps[0], seat));
      const isBusy = (attempt) => mayBeGoing(attempt, after, rerunsOver);
      const isInDoubt = ({ dispatch, run }) =>
        !run &&
        (dispatch?.sends.length === LIMITS.maxSends ||
          after.steps[0].runs.some(({ id, starts }) => id === null && starts.length > 0));
      const hasTwinLeft = ({ attemptId }) =>
        after.steps[0].runs.some(({ id, owner, state }) => id && owner === attemptId && state !== "closed");
      for (const seat of has) {
        const holder = answersFor(seat);
        assert(!holder.ending || isBusy(holder) || isInDoubt(holder) || hasTwinLeft(seat));
      }
      const freed = had
        .filter(({ attemptId }) => !has.some((seat) => seat.attemptId === attemptId))
        .map(answersFor);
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
