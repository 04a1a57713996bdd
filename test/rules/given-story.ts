import {
  about,
  answer,
  fact,
  given,
  report,
  RESOLVE,
  retry,
  send,
  failedCall,
  sought,
  step,
  timeIs,
  UNKNOWN,
} from "./story.ts";

export const follow = (runId = "7") => retry({ steps: ["main"], runId });
export const RERUN = { runAttempt: 2 };
export const rerunEnds = sought({ ...RERUN, conclusion: "success" });
const order = { group: "g", limit: 2, mode: "fifo", forwardOnly: false };
export const SEATED = [given(step("main", { target: "prod", order })), fact("turn-taken", { seat: 0 })];
export const LOST = [send(), UNKNOWN, timeIs(RESOLVE)];
export const REFUSED = [send(), answer({ kind: "refused", failedCall: failedCall("invalid_input", 422) })];

export const late = (status, results, runAttempt = 2) => [
  about("main", 1),
  report(status, { runId: "7", runAttempt, ...results }),
  about("main"),
];

export const firstEnds = sought({ conclusion: "success" });
export const NOTHING_SAID = { kind: "read", status: null, results: {}, problems: [], warnings: [] };
