import { BytesInFlight } from "#api/http/bytes-in-flight";
import { RANK } from "#shared/queues/shares";
import { roomForPolls } from "#worker/github/client/read-budget";
import { afterListing, NEW_POLL_STATE, nextInTurn, shouldList } from "#worker/polling/method";
import { costOf, CREDIT_MS } from "#worker/polling/poll-cost";
import { mayStartJob, poolLimitsFor } from "#worker/shares/job-pool";
import { writeShareOf } from "#worker/shares/write-limit";

const holding = (count, subject, requester) => Array(count).fill({ subject, requester, rank: RANK.real });

const across = (subjects, requester) => [...subjects].flatMap((subject) => holding(1, subject, requester));
const twelve = [...holding(6, "a", "ann"), ...holding(6, "b", "ann")];
const sixteen = [...twelve, ...across("cdef", "ann")];
const eighteen = [...sixteen, ...across("g", "bob"), ...across("h", "cy")];

test.each([
  ["a repository's sixth", holding(5, "a", "ann"), ["a", "ann", RANK.real], true],
  ["a repository's seventh", holding(6, "a", "ann"), ["a", "ann", RANK.real], false],
  ["another requester's first in that repository", holding(6, "a", "ann"), ["a", "bob", RANK.real], true],
  ["a third repository's first", twelve, ["c", "ann", RANK.real], true],
  ["a third repository's second", [...twelve, ...across("c", "ann")], ["c", "ann", RANK.real], false],
  ["one of the last four, for a requester who has some", sixteen, ["z", "ann", RANK.real], false],
  ["one of the last four, for another's poll", sixteen, ["z", "bob", RANK.spare], true],
  ["one of the last two, for a poll", eighteen, ["z", "dee", RANK.spare], false],
  ["one of the last two, for a cancel", eighteen, ["z", "dee", RANK.cancel], true],
])("of twenty slots, %s", (_, holders, [subject, requester, rank], allowed) => {
  expect(mayStartJob({ subject, requester, rank }, holders, poolLimitsFor(2, 6))).toBe(allowed);
});

test.each([
  ["a dispatch", RANK.real, false, [120, true], [108, 12]],
  ["a dispatch, where there are no callers", RANK.real, false, [120, false], [120, 0]],
  ["a dispatch, under a limit of one", RANK.real, false, [1, true], [1, 0]],
  ["a cancel", RANK.cancel, false, [120, true], [108, 6]],
  ["a cancel that was refused before", RANK.cancel, true, [120, true], [60, 0]],
  ["a dry run", RANK.spare, false, [120, false], [60, 0]],
  ["a dry run, under a limit of one", RANK.spare, false, [1, true], [1, 0]],
])(
  "the ceiling and the floor of the write limit for %s",
  (_, rank, isRepeat, [limit, hasCallers], expected) => {
    const { ceiling, floor } = writeShareOf({ rank, requester: "ann", isRepeat }, limit, hasCallers);
    expect([ceiling, floor.count]).toEqual(expected);
  },
);

describe("the time that a poll costs", () => {
  const given = { room: 550, budget: null, now: 0 };
  const one = { requests: 1, counted: 1 };

  test.each([
    ["at rest", {}, 0, 550],
    ["beside other calls", {}, 300, 350],
    ["while the write limit is used up", {}, 600, 150],
    ["at a faster poll interval alone", { pollMs: 500 }, 0, 550],
    ["at a higher write limit alone", { writesPerMinute: 1200 }, 3000, 550],
    ["on a server that allows ten times more", { pollMs: 500, writesPerMinute: 1800 }, 0, 5500],
  ])(
    "%s, a minute of polls and the saved-up credit fit the room that the budget has",
    (_, settings, otherPoints, polls) => {
      const room = roomForPolls({ writesPerMinute: 120, pollMs: 5000, ...settings }, otherPoints);
      expect((60_000 + CREDIT_MS) / costOf(one, { ...given, room }).ms).toBeCloseTo(polls);
    },
  );

  test.each([
    ["a whole budget", 5000, 60, 0],
    ["half of it at half time", 2625, 30, 0],
    ["a little behind", 2400, 30, 0.38],
    ["far behind", 1000, 30, 4.8],
    ["an hour that is over", 10, 0, 0],
  ])("with %s, a counted call costs its seconds", (_, remaining, minutesLeft, seconds) => {
    const budget = { limit: 5000, remaining, resetsAt: minutesLeft * 60_000 };
    expect(costOf(one, { ...given, budget }).hourlyMs / 1000).toBeCloseTo(seconds, 1);
  });

  test("polls that would spend three budgets slow down, never stop, and leave the reserve", () => {
    const budget = { limit: 5000, remaining: 5000, resetsAt: 3_600_000 };
    let longestGapMs = 0;
    for (let now = 0; now < 3_570_000; budget.remaining -= 1) {
      const { ms, hourlyMs } = costOf(one, { ...given, budget, now });
      longestGapMs = Math.max(longestGapMs, ms + hourlyMs);
      now += Math.max(240, ms + hourlyMs);
    }
    expect(budget.remaining).toBeGreaterThan(250);
    expect(budget.remaining).toBeLessThan(500);
    expect(longestGapMs).toBeLessThan(2000);
  });
});

test.each([
  ["two runs", { listing: true }, 2, false],
  ["a handful", {}, 12, false],
  ["more than a handful", {}, 13, true],
  ["the last few of a burst", { listing: true }, 5, true],
  ["forty, once listings have wasted forty calls", { listing: true, waste: 40 }, 40, false],
  ["more than can go round by id, whatever the waste", { waste: 9999 }, 121, true],
])("whether to list for %s", (_, ledger, runs, listing) => {
  expect(shouldList({ ...NEW_POLL_STATE, ...ledger }, runs)).toBe(listing);
});

test.each([
  ["was free", { counted: 0, changed: 0 }, { waste: 5, listAt: 0 }],
  ["showed only other people's news", { counted: 10, changed: 0 }, { waste: 15, listAt: 20_000 }],
  ["saved calls", { counted: 1, changed: 30 }, { waste: 0, listAt: 2000 }],
])("after a listing that %s", (_, spent, ledger) => {
  expect(afterListing({ ...NEW_POLL_STATE, waste: 5 }, spent, 0, 5000)).toMatchObject(ledger);
});

test.each([
  [0, ["8", "9"]],
  [9, ["10", "8"]],
  [10, ["8", "9"]],
])("reads by id go round from run %i", (cursor, next) => {
  const runs = ["10", "8", "9"].map((runId) => ({ runId }));
  expect(nextInTurn(runs, cursor, 2).map(({ runId }) => runId)).toEqual(next);
});

test("of the bodies in flight the largest gives way, and one that has ended frees its room", () => {
  const inFlight = new BytesInFlight(10);
  const [large, small, later] = [inFlight.open(), inFlight.open(), inFlight.open()];
  large.add(Buffer.alloc(8));
  small.add(Buffer.from("abc"));
  large.add(Buffer.alloc(1));
  expect([large.whole(), small.whole().toString()]).toEqual([null, "abc"]);
  small.drop();
  later.add(Buffer.alloc(10));
  expect(later.whole()).toHaveLength(10);
});
