import assert from "node:assert";
import { taskFrom } from "#shared/store/records";
import { revisionOf } from "#shared/store/revision";
import { taskAt } from "#shared/task/announcements/snapshot";
import { findAttempt } from "#shared/task/state/lookups";
import { valueOf } from "#shared/task/state/values";
import { viewOf as viewWith } from "#shared/task/view/task-view";
import { neededWork } from "#shared/task/work";
import {
  allAttempts,
  applyFact,
  attemptIn,
  holdsForEveryMove,
  LIMITS,
  valuesOf,
  viewOf,
} from "./simulation.ts";

test("a final attempt never changes", () => {
  holdsForEveryMove(({ before, after, fact }) => {
    for (const ended of allAttempts(before).filter(({ ending }) => ending)) {
      assert.equal(JSON.stringify(attemptIn(after, ended.id)), JSON.stringify(ended));
    }
    return attemptIn(before, fact.attemptId).ending !== null;
  });
});

test("no run is listed twice, and an attempt follows the one run that the list says that it does", () => {
  holdsForEveryMove(({ tasks }) => {
    const steps = tasks.flatMap(({ steps }) => steps);
    const owned = steps
      .flatMap(({ runs }) => runs.filter(({ id, owner }) => id && owner))
      .map(({ id }) => id);
    assert.equal(new Set(owned).size, owned.length);
    for (const { attempts, runs } of steps) {
      const followed = runs.filter(({ state }) => state === "followed").map(({ id, owner }) => [id, owner]);
      const live = attempts.filter(({ run, ending }) => run && !ending).map(({ id, run }) => [run.id, id]);
      assert.deepEqual(followed, live);
    }
    return owned.length > 1;
  });
});

test("a fact about one step leaves the others as the same objects, unless it starts them", () => {
  holdsForEveryMove(({ before, after, applied, fact }) => {
    if (applied.outcome !== "changed" || ["cancel", "retry"].includes(fact.type)) return false;
    const others = before.steps.filter(
      ({ name }) => name !== fact.step && !applied.events.some(({ step }) => step === name),
    );
    assert(others.every((step) => after.steps.includes(step)));
    return others.length > 0;
  });
});

test("a call that may have started a run is followed by another only on evidence of absence", () => {
  // Kept from the facts alone, and not from the model's own bookkeeping.
  holdsForEveryMove(({ before, after, fact, now }, calls) => {
    const earlier = calls.get(fact.attemptId) ?? [];
    const concerned = earlier[fact.call - 1];
    if (fact.type === "dispatch-answered" && concerned && !concerned.answer) {
      Object.assign(concerned, { answer: fact.answer.kind, endedAt: now });
    } else if (
      fact.type === "dispatch-answered" &&
      concerned?.answer === "unknown" &&
      fact.answer.kind === "accepted"
    ) {
      concerned.answer = "accepted";
    } else if (fact.type === "absence-shown" && concerned?.answer) {
      concerned.absent ||= fact.listedAt >= concerned.endedAt + LIMITS.settleMs;
    }

    if (!(attemptIn(after, fact.attemptId)?.calls > attemptIn(before, fact.attemptId).calls)) return false;
    const doubtful = earlier.filter(({ answer }) => answer !== "not-sent" && answer !== "refused");
    assert(doubtful.every(({ answer, absent }) => answer === "unknown" && absent));
    assert(doubtful.length < LIMITS.maxSends);
    assert.equal(attemptIn(before, fact.attemptId).run, null);
    calls.set(fact.attemptId, [...earlier, {}]);
    return doubtful.length > 0;
  });
});

test("an attempt succeeds only on its own run's success, and once its artifact is known not to say otherwise", () => {
  let withArtifact = 0;
  holdsForEveryMove(({ before, after, fact }, successes) => {
    const [was, is] = [before, after].map((task) => attemptIn(task, fact.attemptId));
    if (fact.run?.runAttempt === 1 && fact.run.conclusion === "success")
      successes.set(`${was.id} ${fact.run.id}`, true);
    if (was.ending || is?.ending?.outcome !== "succeeded") return false;
    assert(successes.has(`${is.id} ${is.run.id}`));
    if (findAttempt(after, is.id).step.action.resultArtifact === null) {
      assert.deepEqual([fact.run.id, fact.run.runAttempt, fact.run.conclusion], [is.run.id, 1, "success"]);
    } else {
      assert(fact.artifact.kind === "missing" ? was.failureStreak : fact.artifact.status === null);
      withArtifact += 1;
    }
    return true;
  });
  expect(withArtifact).toBeGreaterThan(10);
});

test("a pending task always has work to be done besides its deadlines", () => {
  holdsForEveryMove(({ after }) => {
    if (after.finishedAt !== null) return false;
    assert(neededWork(after).some(({ kind }) => kind !== "expire" && kind !== "notify"));
    return true;
  });
});

test("from any state, with time passing and no help, every attempt ends unless the operator's switch holds it", () => {
  const phases = new Set();
  holdsForEveryMove(({ after, applied, now }) => {
    if (applied.outcome !== "changed" || after.finishedAt !== null) return false;
    for (const { phase } of allAttempts(after)) phases.add(phase);
    let task = after;
    for (let turns = 0, next; (next = neededWork(task).find(({ kind }) => kind === "expire")); turns += 1) {
      assert(turns < 100);
      now = Math.max(now, next.at);
      task = applyFact(task, { type: "time-passed", step: next.step.name }, now).task;
    }
    const open = allAttempts(task).filter(({ ending }) => !ending);
    assert(open.every(({ waits, dispatch }) => waits.at(-1)?.kind === "dispatch_disabled" && !dispatch));
    assert.equal(task.finishedAt === null, open.length > 0);
    return true;
  });
  expect([...phases].sort()).toEqual(["collecting", "ended", "queued", "searching", "sending", "tracking"]);
});

test("a change raises the version, and is told if it moves an attempt; anything else leaves the task as it is", () => {
  holdsForEveryMove(({ before, after, applied }) => {
    if (applied.outcome !== "changed") return assert.equal(after, before);
    const phasesOf = (task) => allAttempts(task).map(({ phase, run, cancel }) => [phase, run?.id, cancel]);
    if (applied.events.length === 0) assert.deepEqual(phasesOf(after), phasesOf(before));
    assert.deepEqual(
      [after.version, after.eventCount],
      [before.version + 1, before.eventCount + applied.events.length],
    );
    return true;
  });
});

test("each round that has ended owes exactly one notification, of the right kind", () => {
  holdsForEveryMove(({ after }) => {
    const rounds = after.outbox.map(({ content }) => valueOf(content, valuesOf(after)).round);
    assert.equal(new Set(rounds).size, rounds.length);
    if (after.finishedAt === null) return false;
    assert.equal(rounds.at(-1), after.round);
    assert.equal(
      after.outbox.at(-1).type,
      viewOf(after).status === "success" ? "task.completed" : "task.failed",
    );
    return after.round > 1;
  });
});

test("a notification shows the task as it was when claimed, from values that are still kept, whatever follows", () => {
  holdsForEveryMove(({ after, applied }, claimed) => {
    if (applied.outcome !== "changed") return false;
    const hasChangedSince = after.outbox.some(({ id }) => claimed.has(id));
    const kept = new Set(revisionOf(after).refs);
    const values = new Map([...valuesOf(after)].filter(([ref]) => kept.has(ref)));
    for (const { id, content } of after.outbox) {
      if (!claimed.has(id)) claimed.set(id, JSON.stringify(viewOf(after)));
      assert.equal(
        JSON.stringify(viewWith(taskAt(after, valueOf(content, values)), values)),
        claimed.get(id),
      );
    }
    return hasChangedSince;
  });
});

test("a task reads back from its records as it was", () => {
  holdsForEveryMove(({ after, applied }) => {
    if (applied.outcome !== "changed") return false;
    const records = {
      ...Object.fromEntries(
        revisionOf(after)
          .records.toReversed()
          .map(([field, record]) => [field, JSON.stringify(record)]),
      ),
      version: String(after.version),
    };
    assert.deepEqual(taskFrom(after.id, records), after);
    return after.steps.some(({ runs }) => runs.length > 1);
  });
});
