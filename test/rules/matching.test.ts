import { inferRun, isEvidence, markedRuns, onSendersClock, searchStart } from "#shared/task/runs/matching";

const route = { repositoryId: "1", workflowId: "2", ref: "main", carriesId: true, showsMarker: true };
const run = {
  ...{ id: "7", repositoryId: "1", workflowId: "2", event: "workflow_dispatch", branch: "main" },
  ...{ status: "completed", conclusion: "success", createdAt: 100_000 },
};

// Format 1 did not keep who had sent.
test.each([
  [
    "ours, under a title without the marker",
    { sentAs: "us", now: "us", by: "us", title: "Other" },
    "ambiguous",
  ],
  ["someone else's", { sentAs: "us", now: "us", by: "them", title: "Deploy" }, "absent"],
  ["our earlier login's", { sentAs: "us", now: "new", by: "us", title: "Other" }, "ambiguous"],
  [
    "another's with another title, if the send has no actor",
    { sentAs: null, now: "us", by: "them", title: "Other" },
    "absent",
  ],
  [
    "another's with no title yet, if the send has no actor",
    { sentAs: null, now: "us", by: "them", title: "Deploy" },
    "ambiguous",
  ],
  [
    "anyone's, if we have no actor at all",
    { sentAs: null, now: null, by: "them", title: "Other" },
    "ambiguous",
  ],
])("after a 500, the one run in the window is %s", (_, { sentAs, now, by, title }, kind) => {
  const sends = [{ startedAt: 100_000, endedAt: 101_000, clockOffsetMs: 0, actor: sentAs }];
  const search = {
    ...{
      attemptId: "rw-a",
      dispatch: { route, sends },
      headSha: null,
      inputs: {},
      actor: now,
      plainTitle: "Deploy",
    },
    ...{ windowMs: 30_000, runs: [{ ...run, actor: by, title }], claimedRunIds: new Set(), rivals: [] },
  };
  expect(inferRun(search).kind).toBe(kind);
});

const [OURS, THEIRS] = ["1", "2"].map((digit) => `rw-${digit.repeat(8)}-1111-4111-8111-111111111111-00-001`);
const sendAt = (startedAt, fields) => ({
  startedAt,
  endedAt: startedAt + 1000,
  clockOffsetMs: 0,
  actor: "us",
  ...fields,
});
const listed = (fields) => ({ ...run, actor: "us", title: "Deploy", headSha: "a", ...fields });
const UNMARKED = { carriesId: false, showsMarker: false };

/** One send from 100 to 101 s, with a window of 30 s around it. */
const findingFor = (runs, { shown = UNMARKED, sends = [sendAt(100_000)], ...search } = {}) =>
  inferRun({
    ...{ attemptId: OURS, dispatch: { route: { ...route, ...shown }, sends }, headSha: null, inputs: {} },
    ...{ actor: "us", plainTitle: "Deploy", windowMs: 30_000, claimedRunIds: new Set(), rivals: [] },
    ...{ runs: runs.map(listed), ...search },
  });

test.each([
  ["no run", [], {}, "absent"],
  ["one run", [{}], {}, "7"],
  ["two runs", [{}, { id: "8" }], {}, "ambiguous"],
  ["two, one of them claimed", [{}, { id: "8" }], { claimedRunIds: new Set(["7"]) }, "8"],
  ["two, one of them on the commit", [{}, { id: "8", headSha: "b" }], { headSha: "b" }, "8"],
  ["one on another commit", [{}], { headSha: "b" }, "ambiguous"],
  ["a push", [{ event: "push" }], {}, "absent"],
  ["another workflow's", [{ workflowId: "3" }], {}, "absent"],
  ["another repository's", [{ repositoryId: "3" }], {}, "absent"],
  ["another's", [{ actor: "them" }], {}, "absent"],
  ["nobody's", [{ actor: null }], {}, "7"],
  [
    "one when we do not know who we are",
    [{}],
    { sends: [sendAt(100_000, { actor: null })], actor: null },
    "ambiguous",
  ],
  [
    "another's, if the send has no actor",
    [{ actor: "them" }],
    { sends: [sendAt(100_000, { actor: null })] },
    "ambiguous",
  ],
  [
    "nobody's, when we do not know who we are",
    [{ actor: null }],
    { sends: [sendAt(100_000, { actor: null })], actor: null },
    "ambiguous",
  ],
  [
    "one cut title beside a late run with the plain one, where the marker should show",
    [{ title: "Deploy…" }, { id: "8", createdAt: 200_000 }],
    { shown: {} },
    "ambiguous",
  ],
  ["one by either of two logins", [{}], { sends: [sendAt(100_000), sendAt(300_000, { actor: "new" })] }, "7"],
  ["ours on another ref", [{ branch: "dev" }], {}, "ambiguous"],
  ["nobody's on another ref", [{ branch: "dev", actor: null }], {}, "ambiguous"],
  ["ours on another ref, from before the send", [{ branch: "dev", createdAt: 96_999 }], {}, "absent"],
  ["ours on another ref, from after the window", [{ branch: "dev", createdAt: 131_001 }], {}, "absent"],
  [
    "one such beside one in the window",
    [{ branch: "dev", createdAt: 131_001 }, { branch: "dev" }],
    {},
    "ambiguous",
  ],
  [
    "a tag's, shown by its short name",
    [{ branch: "v1" }],
    { shown: { ...UNMARKED, ref: "refs/tags/v1" } },
    "7",
  ],
  ["one from before the window", [{ createdAt: 69_999 }], {}, "absent"],
  ["one from its start", [{ createdAt: 70_000 }], {}, "ambiguous"],
  ["one from just before the send", [{ createdAt: 96_999 }], {}, "ambiguous"],
  ["one within the clocks' tolerance", [{ createdAt: 97_000 }], {}, "7"],
  ["one from the window's end", [{ createdAt: 131_000 }], {}, "7"],
  ["one that GitHub created late", [{ createdAt: 131_001 }], {}, "ambiguous"],
  [
    "one by a clock that is ahead",
    [{ createdAt: 191_000 }],
    { sends: [sendAt(100_000, { clockOffsetMs: 60_000 })] },
    "7",
  ],
  [
    "one that is early by that clock",
    [{}],
    { sends: [sendAt(100_000, { clockOffsetMs: 60_000 })] },
    "absent",
  ],
  [
    "one that a rival could have started",
    [{}],
    { rivals: [{ sends: [sendAt(130_000)] }, { sends: [sendAt(0)] }] },
    "ambiguous",
  ],
  ["one that a rival could not", [{}], { rivals: [{ sends: [sendAt(130_001)] }] }, "7"],
  ["another attempt's", [{ title: THEIRS }], {}, "absent"],
  ["one that shows an id that we sent", [{ title: THEIRS }], { inputs: { parent: THEIRS } }, "7"],
])("without a marker, a listing with %s", (_, runs, search, expected) => {
  const finding = findingFor(runs, search);
  expect(finding.run?.id ?? finding.kind).toBe(expected);
});

test.each([
  ["has the plain title", { title: "Deploy" }, "ambiguous"],
  ["is cut within our marker", { title: `Deploy ${OURS.slice(0, 9)}` }, "7"],
  ["is cut there with dots", { title: `Deploy ${OURS.slice(0, 9)}...` }, "7"],
  ["is cut within another marker", { title: `Deploy ${THEIRS.slice(0, 9)}…` }, "ambiguous"],
  ["has dots in its middle", { title: "Deploy... now" }, "ambiguous"],
  ["has a marker's start in its middle", { title: "Deploy rw-1 now" }, "ambiguous"],
  ["is cut before any marker", { title: "Deploy…" }, "7"],
  ["is long enough to have been cut", { title: "x".repeat(200) }, "7"],
  ["is not", { title: "x".repeat(199) }, "ambiguous"],
  ["is late, with another title", { title: "Other", createdAt: 200_000 }, "absent"],
  [
    "is late and going, with another title",
    { title: "Other", createdAt: 200_000, status: "in_progress" },
    "absent",
  ],
  [
    "is late, with a title that may yet change",
    { title: "Other", createdAt: 200_000, status: "queued" },
    "ambiguous",
  ],
  [
    "is late, and failed to start",
    { title: "Other", createdAt: 200_000, conclusion: "startup_failure" },
    "ambiguous",
  ],
  ["is late, with the plain title", { createdAt: 200_000 }, "ambiguous"],
])("where the marker should show, a run of ours that %s", (_, fields, expected) => {
  const finding = findingFor([fields], { shown: {} });
  expect(finding.run?.id ?? finding.kind).toBe(expected);
});

test.each([
  ["no other run shows one", [{}], "inferred"],
  ["another run shows one", [{}, { id: "8", title: THEIRS }], "ambiguous"],
  ["only a run on another ref does", [{}, { id: "8", title: THEIRS, branch: "dev" }], "inferred"],
])("where the id is sent but may not show, and %s", (_, runs, kind) => {
  expect(findingFor(runs, { shown: { showsMarker: false } }).kind).toBe(kind);
});

test("the marked runs are those on our route, oldest first", () => {
  const runs = [{ id: "9" }, { id: "8", branch: "dev" }, { id: "7", title: THEIRS }, { id: "6" }];
  const listing = { runs: runs.map((fields) => listed({ title: `Deploy ${OURS}`, ...fields })) };
  expect(markedRuns(listing, OURS, route).map(({ id }) => id)).toEqual(["6", "9"]);
});

const SENT_TWICE = { sends: [sendAt(100_000), sendAt(300_000)], limits: { settleMs: 5000 } };

test.each([
  ["once every send has settled", { askedAt: 306_000, complete: true }, true],
  ["not before", { askedAt: 305_999, complete: true }, false],
  ["not if it stops short", { askedAt: 306_000, complete: false }, false],
])("a listing is evidence %s", (_, listing, expected) => {
  expect(isEvidence(listing, SENT_TWICE)).toBe(expected);
});

test("a search reaches back to the first send's window", () => {
  expect(searchStart(SENT_TWICE, 30_000)).toBe(70_000);
});

test.each([
  ["both clocks have kept step", [0], 0, 200_000],
  ["the offset moved only by GitHub's rounding", [0], -1000, 200_000],
  ["our clock has gained 150 s on GitHub's", [0], -150_000, 50_000],
  ["the sender's clock was 150 s behind", [150_000], 0, 50_000],
  ["one of two senders' was", [0, 150_000], 0, 50_000],
  ["our clock has fallen behind", [0], 150_000, 200_000],
])("the time of a listing when %s", (_, offsets, offsetNow, expected) => {
  const sends = offsets.map((clockOffsetMs) => ({ clockOffsetMs }));
  expect(onSendersClock(200_000, offsetNow, { sends })).toBe(expected);
});
