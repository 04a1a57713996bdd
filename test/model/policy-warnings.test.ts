import { Environment } from "#shared/config/environment";
import { readPolicy } from "#shared/config/policy";
import { nextSlots, timetableOf } from "#shared/schedules/slots";
import { scratchFile } from "../support/clean-up.ts";

const GITHUB = "https://token.actions.githubusercontent.com";
const TARGETS = "targets:\n  app: { repository: acme/app, workflow: deploy.yml }\n";

function warningsOf(text) {
  const env = new Environment({ RUNWAIT_CONFIG: scratchFile(text) });
  readPolicy(env);
  return [...env.warnings].map((warning) => warning.replace(/^RUNWAIT_CONFIG \S+ /, "")).join("\n");
}

const caller = (claims, issuer = GITHUB, name = "ci") =>
  `  ${name}:\n    allow: [app]\n    oidc: { issuer: "${issuer}", audience: runwait, claims: { ${claims} } }\n`;
const withCaller = (...given) => `${TARGETS}callers:\n${caller(...given)}`;
const withCron = (cron) => `${TARGETS}schedules:\n  s:\n    request: { target: app }\n    cron: ${cron}\n`;
const withTarget = (fields) => `targets:\n  app: { repository: acme/app, workflow: deploy.yml, ${fields} }\n`;

test.each([
  [withCaller("repository_id: 1, ref: refs/heads/main, event_name: push, repo_property_team: a"), /^$/],
  [
    withCaller("repository_id: 1, ref: refs/tags/v*"),
    /^line 6: callers.ci.oidc.claims.ref can never match.*wildcard/,
  ],
  [withCaller('repository: "acme/*"'), /wildcard/],
  [withCaller("repository_id: 1, ref: main"), /in full, such as refs\/heads\/main/],
  [withCaller("repository_id: acme/app"), /as a number/],
  [withCaller("repository: app"), /OWNER\/REPO/],
  [withCaller("repository_id: 1, enviroment: production"), /Did you mean "environment"/],
  [withCaller("project_id: 1"), /not a claim that GitHub/],
  [withCaller('repository_id: "${{ vars.ID }}"'), /nothing in a policy is expanded/],
  [withCaller("repository_id: 1", "https://github.com"), /issues no identity tokens/],
  [withCaller("project_id: 1, ref: main", "https://gitlab.com"), /^$/],
  [withCaller("project_id: 1, ref: refs/heads/main", "https://gitlab.com"), /bare name/],
  [
    withCaller("repository_id: 1") + caller("repository_id: 1, environment: live", GITHUB, "late"),
    /^line 7: callers.late can never match, since caller ci/,
  ],
  [withCaller("repository_id: 1, environment: live") + caller("repository_id: 1", GITHUB, "late"), /^$/],
  [`callers: { ci: { token_sha256: ${"a".repeat(64)} } }`, /may run nothing/],
  [withTarget('refs: [main, "release/**", "refs/tags/v*"]'), /^$/],
  [withTarget('refs: ["v[0-9]*"]'), /only \* is a wildcard/],
  [withTarget('refs: ["*", "!main"]'), /refs\[1\] does not exclude/],
  [withTarget('refs: "main,next"'), /read as one name/],
  [withTarget('inputs: { region: "${REGION}" }'), /sent as it is written/],
  [withCron("0 6 * * 1-5"), /^$/],
  [withCron("0 6 1,15 * 1"), /^$/],
  [withCron("0 6 */2 * 1-5"), /^line 6: schedules.s.cron is read as either day.*Crontab would need both/],
  [withCron("0 6 1-7 * mon"), /1#1/],
  [withCron('"*/90 * * * *"'), /step of 90/],
  [withCron('"* */2 * * *"'), /every minute/],
  ...["", "\n# Nothing yet\n", "{}", "targets:\n"].map((text) => [text, /is empty/]),
])("the policy %j gets the warning %s", (text, expected) => {
  expect(warningsOf(text)).toMatch(expected);
});

test.each([
  [withCron("@daily"), /line 6: put quotes around a value that starts with @/],
  [withCron("*/5 * * * *"), /line 6: put quotes around a value that starts with \*/],
  [withCron('"@fortnightly"'), /line 6: .*not a known name.*@weekly/],
  [withCron("0 25 * * *"), /line 6: .*"25" for the hour. Give 0 to 23/],
  [withCron("0 6 * * fri-mon"), /day of the week.*from low to high/],
  [withCron("0 6 30 2 *"), /not a time that comes/],
  [withCron("0 6 * *"), /needs five fields/],
  [
    "targets:\n  - name: app\n",
    /line 1: targets must be a map of names and values, not a list. Write each entry as NAME: VALUE/,
  ],
  [withCaller("repository_id: [1, 2]"), /line 6: .*not a list. Give one value/],
  [withTarget("require_totp: yes"), /line 2: .*must be true or false/],
  [withTarget("refs: { main: true }"), /must be a list, not a map/],
  [withTarget("refs: [!main]"), /line 2: .*put quotes around it/],
  ["targets:\n  app:\n", /line 2: targets.app .*is empty/],
  ["targets:\n\tapp: {}\n", /line 2: .*tab; use spaces/],
  [`${TARGETS}targets: {}\n`, /line 3: this name is given twice/],
  [`${TARGETS}<<<<<<< HEAD\n`, /line 3: .*merge conflict/],
  ["targets:\n  app: *prod\n", /line 2: .*no anchor above/],
  [withCaller("repository_id: 1").replace("[app]", "[apq]"), /line 5: .*Did you mean "app"/],
])("the policy %j is refused with %s", (text, expected) => {
  expect(() => warningsOf(text)).toThrow(expected);
});

test.each([
  ["0 */2,9-17 * * *", "0 0,2,4,6,8-18,20,22 * * *"],
  ["0 6 * * 0,7", "0 6 * * 0"],
  ["0 6 * * sun,5-7,SAT", "0 6 * * 0,5,6"],
  ["0,*/30 6 1,1,L jan,1-2 *", "0,30 6 1,L 1,2 *"],
])("the lists in %s may overlap, as in crontab", (cron, plain) => {
  const slotsOf = (text) => nextSlots(timetableOf({ cron: text }, "s"), 0, 40);
  expect([warningsOf(withCron(`"${cron}"`)), slotsOf(cron)]).toEqual(["", slotsOf(plain)]);
});
