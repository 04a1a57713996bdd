import { isPermanent, nextTryAt, gracePeriodFor, extendStreak } from "#shared/task/state/failed-calls";
import { mentions, says } from "#worker/github/client/messages";
import { knownRefusal } from "#worker/github/workflows/refusals";

const DAY = 86_400_000;
const patienceOf = (code, status) => gracePeriodFor({ failure: { code }, status }, DAY);

/** Tries on schedule until it is believed, and returns the time of each try. */
function triesUntilBelieved(graceMs) {
  const times = [];
  for (
    let failureStreak = null, now = 0;
    !failureStreak || !isPermanent(failureStreak);
    now = nextTryAt(failureStreak)
  ) {
    failureStreak = extendStreak(failureStreak, { call: "read", code: "x", graceMs }, now);
    times.push(now);
  }
  return times;
}

test.each([
  ["invalid_input", 422, 0, 1],
  ["repository_renamed", 200, 0, 1],
  ["invalid_input", 400, 0, 1],
  ["github_refused", 422, 3000, 4],
  ["permission_denied", 403, 3000, 4],
  ["workflow_not_found", 404, 3000, 4],
  ["bad_credentials", 401, 12_000, 8],
  ["internal_error", null, 60_000, 12],
  ["unreachable", null, DAY, 1452],
])("%s with status %s is believed after %i ms and %i tries", (code, status, afterMs, tries) => {
  const times = triesUntilBelieved(patienceOf(code, status));
  expect([times.at(-1), times.length]).toEqual([afterMs, tries]);
});

test.each([
  [
    "two tries a day apart",
    [
      ["read", "a", 0],
      ["read", "a", DAY],
    ],
    false,
  ],
  [
    "three tries a day apart",
    [
      ["read", "a", 0],
      ["read", "a", DAY],
      ["read", "a", 2 * DAY],
    ],
    true,
  ],
  ["many tries at once", [0, 1, 2, 3].map((now) => ["read", "a", now]), false],
  [
    "another refusal in between",
    [
      ["read", "a", 0],
      ["read", "b", DAY],
      ["read", "a", 2 * DAY],
    ],
    false,
  ],
  [
    "another call in between",
    [
      ["read", "a", 0],
      ["send", "a", DAY],
      ["read", "a", 2 * DAY],
    ],
    false,
  ],
])("a refusal with %s", (_, tries, permanent) => {
  const failureStreak = tries.reduce(
    (earlier, [call, code, now]) => extendStreak(earlier, { call, code, graceMs: 3000 }, now),
    null,
  );
  expect(isPermanent(failureStreak)).toBe(permanent);
});

const [OUTAGE, FORBIDDEN, MISSING, UNKNOWN_TOKEN] = [
  ["unreachable", null],
  ["permission_denied", 403],
  ["workflow_not_found", 404],
  ["bad_credentials", 401],
];

test.each([
  ["a refusal", [MISSING, MISSING], [1500, 1500]],
  ["a 401", [UNKNOWN_TOKEN, UNKNOWN_TOKEN], [6000, 6000]],
  ["a refusal that more outage interrupts", [MISSING, OUTAGE, MISSING], [1500, 60_000, 1500]],
  ["a refusal, and then another", [MISSING, FORBIDDEN, FORBIDDEN], [1500, 60_000, 1500]],
  ["refusals that take turns", [UNKNOWN_TOKEN, MISSING, UNKNOWN_TOKEN], [6000, 60_000, 60_000]],
])("the waits after a long outage, with %s", (_, failures, expected) => {
  let [failureStreak, now] = [null, 0];
  const waits = [...Array(20).fill(OUTAGE), ...failures].map(([code, status]) => {
    failureStreak = extendStreak(
      failureStreak,
      { call: "read", code, graceMs: patienceOf(code, status) },
      now,
    );
    now = nextTryAt(failureStreak);
    return now - failureStreak.lastAt;
  });
  expect(waits.slice(20)).toEqual(expected);
});

test("refusals that have only begun to take turns are still tried quickly", () => {
  const first = extendStreak(null, { call: "read", code: "a", graceMs: 3000 }, 0);
  expect(nextTryAt(extendStreak(first, { call: "read", code: "b", graceMs: 3000 }, 8000))).toBe(9500);
});

const reply = (message, errors = undefined) => ({ status: 422, data: { message, errors } });

test.each([
  ["No ref found for: nope", "ref_not_found"],
  ["Invalid request.\n\nNo more than 10 properties are allowed; 11 were supplied.", "too_many_inputs"],
  ["Invalid Argument - failed to parse workflow: (Line: 1): No ref found", "workflow_invalid"],
  ["Provided value 'x\nNo ref found' for input 'env' not in the list of allowed values", "invalid_input"],
  ["Something new about 'inputs are too large'", undefined],
])("the refusal %j is %s", (message, code) => {
  expect(knownRefusal(reply(message), {})?.failure.code).toBe(code);
});

test("only GitHub's own words are matched", () => {
  const refused = /"flag" is not a permitted key/;
  expect(says(reply("Validation Failed", [{ message: '"flag" is not a permitted key.' }]), refused)).toBe(
    true,
  );
  expect(says(reply(`Provided value '"flag" is not a permitted key'`), refused)).toBe(false);
  expect(mentions(reply("You've exceeded a secondary rate limit."), /rate limit/)).toBe(true);
  expect(mentions(reply("Not allowed to run 'rate limit.yml'"), /rate limit/)).toBe(false);
});
