import { until } from "#rig/until";
import { startService } from "../support/service.ts";

const PATH = "/api/v1/integrations/slack-usergroups/reconcile";
const policy = {
  slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN" }, broken: { token_env: "WRONG_TOKEN" } },
};
const isWrite = ({ method }) => !method.endsWith(".list");

function workspace(groups, name = "acme") {
  return {
    name,
    managed_usergroups: [...Object.keys(groups), "unlisted"],
    usergroups: Object.entries(groups).map(([handle, config]) => ({ handle, config })),
  };
}

async function setUp(options = {}) {
  const service = await startService({ policy, env: { WRONG_TOKEN: "xoxb-wrong" }, ...options });
  const { slack } = service;
  const [one, two] = ["one", "two", "three"].map((name) => slack.addUser(name));
  const ops = slack.addChannel("ops");
  slack.addChannel("secret", true);
  const oncall = slack.addGroup("oncall", {
    description: "On call",
    users: [one, two],
    prefs: { channels: [ops], groups: [] },
  });
  const submit = async (groups, fields = { dry_run: false }) =>
    (await service.post(PATH, { workspaces: [workspace(groups)], ...fields })).body;
  const reconcile = async (...args) =>
    (await service.get(`${(await submit(...args)).status_url}?timeout=60`)).body;
  return { service, slack, oncall, submit, reconcile };
}

test("a dry run, which is the default, returns the actions; an apply does them; a second apply finds nothing", async () => {
  const { slack, oncall, reconcile } = await setUp();
  const desired = {
    "@OnCall": {
      users: ["@two", "THREE@example.com"],
      channels: ["#secret"],
      description: "Pager & <phone>",
    },
    fresh: { users: ["one"] },
  };
  const of = (usergroup) => ({ workspace: "acme", usergroup });
  const actions = [
    { action_type: "update_users", ...of("oncall"), users_to_add: ["three"], users_to_remove: ["one"] },
    {
      action_type: "update_channels",
      ...of("oncall"),
      channels_to_add: ["secret"],
      channels_to_remove: ["ops"],
    },
    { action_type: "update_description", ...of("oncall"), description: "Pager & <phone>" },
    { action_type: "create", ...of("fresh") },
    { action_type: "update_users", ...of("fresh"), users_to_add: ["one"], users_to_remove: [] },
  ];
  expect(await reconcile(desired, {})).toMatchObject({
    status: "success",
    dry_run: true,
    actions,
    applied_count: 0,
  });
  expect(slack.calls.filter(isWrite)).toEqual([]);

  expect(await reconcile(desired)).toMatchObject({
    status: "success",
    actions,
    applied_count: 5,
    errors: null,
  });
  expect([oncall.users, oncall.prefs.channels, slack.groups[1].users]).toEqual([
    ["U2", "U3"],
    ["C2"],
    ["U1"],
  ]);
  expect(await reconcile(desired)).toMatchObject({ status: "success", actions: [], applied_count: 0 });
});

test("omitted fields and unlisted groups are left alone, and an unmanaged group is refused", async () => {
  const { service, slack, oncall, reconcile } = await setUp();
  const others = ["unlisted", "unmanaged"].map((handle) => slack.addGroup(handle, { users: ["U1"] }));
  const before = structuredClone([oncall, ...others]);
  await reconcile({ oncall: { description: "" } });
  expect([oncall, ...others]).toEqual([{ ...before[0], description: "" }, before[1], before[2]]);

  const { body } = await service.post(PATH, {
    workspaces: [{ ...workspace({ unmanaged: {} }, "nowhere"), managed_usergroups: [] }],
  });
  expect(body.errors.map(({ field }) => field)).toEqual([
    "workspaces[0].name",
    "workspaces[0].usergroups[0].handle",
  ]);
});

test("an empty member list disables the group, and members enable it again", async () => {
  const { oncall, reconcile } = await setUp();
  expect((await reconcile({ oncall: { users: [] } })).actions).toMatchObject([
    { users_to_remove: ["one", "two"] },
  ]);
  expect(oncall.date_delete).not.toBe(0);
  expect((await reconcile({ oncall: { users: [] } })).actions).toEqual([]);
  expect((await reconcile({ oncall: { users: ["two"] } })).actions).toMatchObject([
    { users_to_add: ["two"], users_to_remove: [] },
  ]);
  expect(oncall).toMatchObject({ date_delete: 0, users: ["U2"] });
});

test("a disabled group whose new members are refused does not get its former ones back", async () => {
  const { slack, oncall, reconcile } = await setUp();
  expect((await reconcile({ oncall: { users: [] } })).actions).toMatchObject([{ disables_group: true }]);
  slack.intercept = ({ method }) =>
    method === "usergroups.users.update" ? { error: "permission_denied" } : undefined;
  expect(await reconcile({ oncall: { users: ["three"] } })).toMatchObject({
    status: "failed",
    applied_count: 0,
    errors: [
      expect.stringMatching(/permission_denied \(only admins may manage user groups there: let everyone/),
    ],
  });
  expect(oncall.date_delete).not.toBe(0);
});

test("an unknown name is an error for its group, never a removal, and one failure does not stop the rest", async () => {
  const { service, slack, oncall } = await setUp();
  slack.addUser("left", { deleted: true });
  const groups = {
    oncall: { users: ["one", "typo", "left"], channels: ["nowhere"] },
    ops: { users: ["one"] },
    fine: { users: ["one"] },
  };
  const { body } = await service.post(PATH, {
    dry_run: false,
    workspaces: [workspace(groups), workspace({}, "broken")],
  });
  const task = await service.ended(body.id);
  expect(task).toMatchObject({ status: "failed", error_code: "reconcile_failed", applied_count: 2 });
  expect(task.errors).toEqual([
    'acme: @oncall was left as it is: there is no user "typo"; user "left" is deactivated; there is no visible channel "nowhere".',
    "acme: create on @ops was refused by Slack: handle_already_exists.",
    "broken: Workspace broken could not be read: invalid_auth.",
  ]);
  expect([oncall.users, slack.groups.map(({ handle }) => handle)]).toEqual([
    ["U1", "U2"],
    ["oncall", "fine"],
  ]);
});

test("a cancel ends a wait for a rate limit that never lifts", async () => {
  const { service, slack, submit } = await setUp();
  slack.intercept = (call) => (isWrite(call) ? { retryAfterSeconds: 1 } : undefined);
  const { id } = await submit({ fresh: { users: ["one"] } });
  await service.taskWhen(id, ({ steps }) => steps[0].waiting_for === "Slack's rate limit");
  await service.act(id, "cancel");
  expect(await service.ended(id)).toMatchObject({ state: "cancelled", applied_count: 0 });
});

test("429s are waited out, outages are ridden through, and a create whose answer was lost counts once", async () => {
  const { slack, reconcile } = await setUp();
  const faults = {
    "users.list": [{ retryAfterSeconds: 1 }, { status: 503 }, { status: 503 }, { status: 503 }],
    "usergroups.create": [{ status: 500, takesEffect: true }],
    "usergroups.users.update": [{ retryAfterSeconds: 1 }, { error: "internal_error" }],
  };
  slack.intercept = ({ method }) => faults[method]?.shift();
  expect(await reconcile({ fresh: { users: ["one"] } })).toMatchObject({
    status: "success",
    applied_count: 2,
  });
  expect(slack.groups.map(({ users }) => users)).toEqual([["U1", "U2"], ["U1"]]);
});

test("applies to one workspace take turns in order, and one can be cancelled between writes", async () => {
  const { service, slack, oncall, submit } = await setUp({ workers: 2 });
  let release;
  const held = new Promise((resolve) => (release = resolve));
  slack.intercept = (call) => (isWrite(call) ? held : undefined);
  const first = await submit({ oncall: { users: ["three"], description: "never set" } });
  await until("the first write", () => slack.calls.some(isWrite));
  const later = [await submit({ oncall: { users: ["one"] } })];
  await service.taskWhen(later[0].id, ({ steps }) => steps[0].waiting_for === "its turn in the workspace");
  later.push(await submit({ oncall: { users: ["two"] } }));

  await service.act(first.id, "cancel");
  release();
  expect(await service.ended(first.id)).toMatchObject({ state: "cancelled", applied_count: 1 });
  const removed = await Promise.all(
    later.map(async ({ id }) => (await service.ended(id)).actions[0].users_to_remove),
  );
  expect([removed, oncall.users, oncall.description]).toEqual([[["three"], ["one"]], ["U2"], "On call"]);
});

test("10,000 members and 200 groups take no call for each user", async () => {
  const { slack, reconcile } = await setUp();
  for (let index = 0; index < 10_000; index += 1) slack.addUser(`member${index}`);
  const groups = Object.fromEntries(
    Array.from({ length: 200 }, (_, group) => {
      slack.addGroup(`team${group}`, { users: ["U1"] });
      return [
        `team${group}`,
        { users: Array.from({ length: 50 }, (_, seat) => `member${group * 50 + seat}`) },
      ];
    }),
  );
  expect(await reconcile(groups)).toMatchObject({ status: "success", applied_count: 200 });
  expect(slack.calls).toHaveLength(51 + 1 + 200);
});

test("it shares idempotency, events and the list with every other task", async () => {
  const { service } = await setUp();
  const send = (fields) =>
    service.post(PATH, { workspaces: [workspace({})], ...fields }, { "idempotency-key": "k" });
  const [{ body }, replay, changed] = [
    await send(),
    await send({ dry_run: true }),
    await send({ dry_run: false }),
  ];
  expect([replay.body.id, changed.status]).toEqual([body.id, 422]);
  await service.eventWhen(body.id, "task.finished");
  expect((await service.get("/api/v1/tasks")).body.tasks.map(({ status_url }) => status_url)).toEqual([
    `${PATH}/${body.id}`,
  ]);
});

test.each([
  ["usergroups.enable", 1, { users: ["three"] }, { date_delete: 0, users: ["U3"] }],
  ["usergroups.users.update", 1, { users: ["three"] }, { date_delete: 0, users: ["U3"] }],
  ["usergroups.disable", 0, { users: [] }, { date_delete: expect.not.closeTo(0) }],
  ["usergroups.update", 0, { description: "A & B", channels: ["secret"] }, { description: "A &amp; B" }],
])(
  "%s has succeeded if it is in effect, however many of its answers are lost",
  async (lost, date_delete, config, after) => {
    for (const losses of [1, Infinity]) {
      const { slack, oncall, reconcile } = await setUp();
      oncall.date_delete = date_delete;
      let left = losses;
      slack.intercept = ({ method }) =>
        method === lost && (left -= 1) >= 0 ? { status: 502, takesEffect: true } : undefined;
      expect(await reconcile({ oncall: config })).toMatchObject({ status: "success", errors: null });
      expect(oncall).toMatchObject(after);
    }
  },
);

test("on Enterprise Grid a member's second id is no change, and an organisation's token is given the team", async () => {
  const grid = { slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN", team_id: "T0123" } } };
  const { slack, reconcile } = await setUp({ policy: grid });
  slack.teamId = "T0123";
  slack.users[0].enterprise_user = { id: "W1" };
  expect(await reconcile({ oncall: { users: ["one", "two"] } })).toMatchObject({
    status: "success",
    actions: [],
  });
  expect(
    await reconcile({ oncall: { users: ["two"], channels: [] }, fresh: { users: ["one"] } }),
  ).toMatchObject({
    status: "success",
    actions: [{ users_to_add: [], users_to_remove: ["one"] }, {}, {}, {}],
  });

  const untold = await setUp();
  untold.slack.teamId = "T0123";
  expect((await untold.reconcile({ oncall: {} })).errors).toEqual([
    expect.stringMatching(/missing_argument.*team_id/),
  ]);
});

test("users: [] leaves a new group disabled, and an empty one too", async () => {
  const { slack, reconcile } = await setUp();
  slack.addGroup("empty");
  const desired = { fresh: { users: [] }, empty: { users: [] } };
  expect((await reconcile(desired)).applied_count).toBe(3);
  expect(slack.groups.map(({ date_delete }) => date_delete > 0)).toEqual([false, true, true]);
  expect((await reconcile(desired)).actions).toEqual([]);
});
