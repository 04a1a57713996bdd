import { inferRun } from "#shared/task/run/matching";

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
