import type { PollState } from "#shared/queues/jobs";

// A listing shows a hundred runs in one request, but is counted whenever anyone's run has changed.
// A run read by its id takes a request of its own, but is counted only the first time and when it has changed.

export const NEW_POLL_STATE: PollState = {
  listing: false,
  waste: 0,
  listAt: 0,
  listingFailed: false,
  cursor: 0,
};

const FEW = 2;
const HANDFUL = 12;
export const BY_ID_IN_A_ROUND = 30;
// More than this by id would leave each run unseen for over four rounds.
const MANY = 4 * BY_ID_IN_A_ROUND;
// In poll intervals. At the default, listings cost a repository at most 1,800 calls an hour.
const REST_FOR_A_COUNTED_PAGE = 0.4;

/** Changing to reads by id costs one call for each run, so change only once the listings have wasted that many. */
export function shouldList({ listing, waste }: PollState, runs: number): boolean {
  if (runs <= FEW || runs > MANY) return runs > MANY;
  return waste < runs && (listing || runs > HANDFUL);
}

export function afterListing(
  ledger: PollState,
  { counted, changed }: { counted: number; changed: number },
  now: number,
  pollMs: number,
): PollState {
  return {
    ...ledger,
    waste: Math.max(0, ledger.waste + counted - changed),
    listAt: now + counted * REST_FOR_A_COUNTED_PAGE * pollMs,
    listingFailed: false,
  };
}

/** The next `count` runs after the cursor, going round. */
export function nextInTurn<Run extends { runId: string }>(runs: Run[], cursor: number, count: number): Run[] {
  const inOrder = runs.toSorted((a, b) => Number(a.runId) - Number(b.runId));
  const start = Math.max(
    0,
    inOrder.findIndex(({ runId }) => Number(runId) > cursor),
  );
  return [...inOrder.slice(start), ...inOrder.slice(0, start)].slice(0, count);
}
