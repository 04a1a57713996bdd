import { madeDuring } from "#worker/github/results/attempt-artifacts";

const span = (startedAt, endedAt) => ({ startedAt, endedAt });
const APART = [span(0, 10), span(20, 30), span(40, 50)];
const TOUCHING = [span(0, 10), span(10, 20)];

test.each([
  ["the only attempt made them all", [span(0, 10)], 1, [1, 5, 99], [0, 1, 2]],
  ["a first attempt made each before the re-run", APART, 1, [1, 10, 20, 25], [0, 1]],
  ["also one that was listed after its end", APART, 1, [1, 12, 25], [0, 1]],
  ["a re-run made each since its start", APART, 3, [25, 39, 40, 40, 51], [2, 3, 4]],
  ["one in the middle made only its own", APART, 2, [5, 21, 29, 45], [1, 2]],
  ["a re-run may have made none", APART, 2, [5, 45], []],
  ["of a shared second, the first attempt made the oldest", TOUCHING, 1, [10, 10], [0]],
  ["unless it had made one before", TOUCHING, 1, [5, 10], [0]],
  ["and the re-run the newest", TOUCHING, 2, [10, 10], [1]],
  ["without times, the only attempt made them all", [span(0, 10)], 1, [null, null], [0, 1]],
  ["a first attempt the oldest", APART, 1, [null, null], [0]],
  ["and a re-run the newest", APART, 3, [null, null], [1]],
])("%s", (_, spans, attempt, times, positions) => {
  const listed = times.map((createdAt, position) => ({ createdAt, position }));
  const [before = null, own, after = null] = [-2, -1, 0].map((offset) => spans[attempt + offset]);
  expect(madeDuring(listed, { before, own, after }).map(({ position }) => position)).toEqual(positions);
});
