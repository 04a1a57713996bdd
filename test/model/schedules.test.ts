import { Environment } from "#shared/config/environment";
import { readPolicy } from "#shared/config/policy";
import { nextSlots, slotsDue, timetableOf } from "#shared/schedules/slots";
import { scratchFile } from "../support/clean-up.ts";

const at = (text) => Date.parse(`${text}Z`);
const shown = (time) => new Date(time).toISOString().slice(5, 16);

// In 2026 Berlin goes from 02:00 to 03:00 on 29 March, and from 03:00 to 02:00 on 25 October, both at 01:00 UTC.
test.each([
  ["weekdays", "0 6 * * 1-5", "UTC", "2026-03-27T06:00", ["03-30T06:00", "03-31T06:00"]],
  [
    "a skipped time",
    "30 2 * * *",
    "Europe/Berlin",
    "2026-03-28T00:00",
    ["03-28T01:30", "03-29T01:00", "03-30T00:30"],
  ],
  ["two skipped times", "15,45 2 * * *", "Europe/Berlin", "2026-03-28T12:00", ["03-29T01:00", "03-30T00:15"]],
  [
    "a skipped time and the next",
    "0 2,3 * * *",
    "Europe/Berlin",
    "2026-03-28T12:00",
    ["03-29T01:00", "03-30T00:00"],
  ],
  ["a repeated time", "30 2 * * *", "Europe/Berlin", "2026-10-24T12:00", ["10-25T00:30", "10-26T01:30"]],
  [
    "a repeated time, asked in its repeat",
    "30 2 * * *",
    "Europe/Berlin",
    "2026-10-25T01:10",
    ["10-26T01:30"],
  ],
  [
    "every hour, through a repeat",
    "0 * * * *",
    "Europe/Berlin",
    "2026-10-24T23:30",
    ["10-25T00:00", "10-25T01:00", "10-25T02:00"],
  ],
  ["a skipped midnight", "0 0 * * *", "America/Santiago", "2026-09-05T12:00", ["09-06T04:00", "09-07T03:00"]],
  [
    "a jump of half an hour",
    "15 2 * * *",
    "Australia/Lord_Howe",
    "2026-10-03T00:00",
    ["10-03T15:30", "10-04T15:15"],
  ],
  [
    "every hour, through half an hour's repeat",
    "0 * * * *",
    "Australia/Lord_Howe",
    "2027-04-03T13:30",
    ["04-03T14:00", "04-03T15:30"],
  ],
  [
    "every hour, through a jump",
    "30 * * * *",
    "Europe/Berlin",
    "2026-03-29T00:00",
    ["03-29T00:30", "03-29T01:30"],
  ],
  ["a weekend", "0 6 * * FRI-SUN", "UTC", "2026-03-28T07:00", ["03-29T06:00", "04-03T06:00"]],
  ["a name in capitals", "@MIDNIGHT", "UTC", "2026-03-28T07:00", ["03-29T00:00"]],
  ["a zone off the hour", "@daily", "Asia/Kathmandu", "2026-01-01T00:00", ["01-01T18:15"]],
])("the slots of %s", (_, cron, time_zone, after, pool) => {
  expect(nextSlots(timetableOf({ cron, time_zone }, "name"), at(after), pool.length).map(shown)).toEqual(
    pool,
  );
});

test.each([
  ["nothing is due", "2026-01-01T00:59:59", null],
  ["a slot is due at its very time", "2026-01-01T01:00", ["01-01T01:00", 0]],
  ["an outage has passed some", "2026-01-01T04:30", ["01-01T04:00", 3]],
  ["years have passed, which are not counted to the end", "2031-06-01T04:30", ["06-01T04:00", 1000]],
])("the latest slot when %s", (_, now, expected) => {
  const due = slotsDue(timetableOf({ cron: "0 * * * *" }, "name"), at("2026-01-01T00:00"), at(now));
  expect(due && [shown(due.latest), due.passed]).toEqual(expected);
});

const policyWith = ({ cron = "0 6 * * *", more = "overlap: skip", request = "target: drift" }) => `targets:
  drift: { repository: acme/infra, workflow: plan.yml, inputs: { mode: check } }
  vault: { repository: acme/vault, workflow: open.yml, require_totp: true }
schedules:
  night.ly:
    cron: "${cron}"
    ${more}
    request:
      ${request}
`;

test.each([
  [{ cron: "0 6 * *" }, /line 6: .*five fields/],
  [{ cron: "0 25 * * *" }, /line 6: schedules.night.ly.cron/],
  [{ cron: "0 0 31 2 *" }, /line 6: .*is not a time that comes/],
  [{ more: "time_zone: Berlin" }, /line 7: .*such as Europe\/Berlin/],
  [{ more: "time_zone: BST" }, /line 7: .*such as Europe\/Berlin/],
  [{ cron: "0 6 * * ? *" }, /line 6: .*none is a year/],
  [{ more: "overlap: queue" }, /line 7: /],
  [{ request: "target: nope" }, /line 9: schedules.night.ly.request.target/],
  [{ request: "{ target: drift, input: {} }" }, /line 9: .*input is not a known field/],
  [{ request: "{ target: drift, notify: [ops] }" }, /line 9: .*notify/],
  [{ request: "{ target: drift, ref: dev }" }, /line 8: .*is refused: .*dev/],
  [{ request: "{ target: drift, inputs: { mode: apply } }" }, /line 8: .*is refused: .*mode/],
  [{ request: "{ repository: acme/infra, workflow: apply.yml }" }, /line 8: .*is refused/],
  [{ request: "target: vault" }, /line 8: .*TOTP/],
  [
    { request: "workspaces: [{ name: acme, managed_usergroups: [], usergroups: [] }]" },
    /line 9: .*workspace/,
  ],
])("a schedule with %j stops start-up", (given, message) => {
  const environment = new Environment({ RUNWAIT_CONFIG: scratchFile(policyWith(given)) });
  expect(() => readPolicy(environment)).toThrow(message);
});
