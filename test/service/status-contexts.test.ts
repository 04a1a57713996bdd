import { until } from "#rig/until";
import { startService } from "../support/service.ts";
import { deploy, failing, guarded } from "../support/workflows.ts";

const PLAIN = "runwait/acme/app/guarded.yml";

async function setUp(options) {
  const service = await startService(options);
  const old = service.head();
  const commit_status = { repository: "acme/app", sha: service.github.push("acme/app") };
  const { statuses } = service.github.repository("acme/app");
  const shown = () => Object.fromEntries(statuses.map(({ context, state }) => [context, state]));
  return {
    ...{ service, old, commit_status, statuses, shown },
    ends: (count) =>
      until(
        `${count} verdicts`,
        () => Object.values(shown()).filter((state) => state !== "pending").length === count && shown(),
      ),
  };
}

test("a step that names another commit leaves the marked commit's own context alone", async () => {
  const { service, old, commit_status, statuses, ends } = await setUp();
  const step = { ...guarded, sha_input: "commit", commit_status };
  await service.runToEnd({ ...step, sha: commit_status.sha, inputs: { unknown: 1 } });
  await service.runToEnd({ ...step, sha: old });
  expect(await ends(2)).toEqual({ [PLAIN]: "failure", [`${PLAIN} (on ${old.slice(0, 7)})`]: "success" });
  expect(statuses.at(-1).description).toContain(old.slice(0, 7));
});

test.each([
  ["another commit", ({ old }) => [old, ` (on ${old.slice(0, 7)})`]],
  ["the marked commit", ({ commit_status }) => [commit_status.sha, ""]],
])("a step that takes %s from an earlier step has one context from the start", async (_, choose) => {
  const given = await setUp();
  const [sha, suffix] = choose(given);
  const steps = [
    { name: "a", ...guarded, inputs: { outputs: `commit=${sha}` } },
    { name: "b", ...guarded, needs: ["a"], sha_input: "commit", sha: { from: "steps.a.outputs.commit" } },
  ];
  await given.service.runToEnd({ steps, commit_status: given.commit_status });
  expect(await given.ends(2)).toEqual({ [`${PLAIN}/a`]: "success", [`${PLAIN}/b${suffix}`]: "success" });
});

test("a step that runs main for a pull request's commit says which commit ran, and warns", async () => {
  const { service, statuses, ends } = await setUp();
  const { headSha: sha } = service.github.pulls.open("acme/app");
  const { warnings } = await service.runToEnd({ ...deploy, commit_status: { repository: "acme/app", sha } });
  await ends(1);
  expect([statuses.at(-1).description, warnings]).toEqual([
    `Succeeded. It ran on commit ${service.head().slice(0, 7)}.`,
    [expect.stringContaining(service.head())],
  ]);
});

describe("two tasks on one commit", () => {
  const sharing = ({ warnings }) => warnings.some((text) => text.includes("commit_status.name"));

  test("each have a status if they are named", async () => {
    const { service, commit_status, ends } = await setUp();
    const tasks = [
      await service.runToEnd({ ...failing, commit_status: { ...commit_status, name: "linux, 20" } }),
      await service.runToEnd({ ...deploy, commit_status: { ...commit_status, name: "mac" } }),
    ];
    expect(await ends(2)).toEqual({
      "runwait/acme/app/deploy.yml [linux, 20]": "failure",
      "runwait/acme/app/deploy.yml [mac]": "success",
    });
    expect(tasks.some(sharing)).toBe(false);
  });

  test("both warn if they have other inputs, though the first had ended", async () => {
    const { service, commit_status, ends } = await setUp();
    const { id } = await service.runToEnd({ ...failing, commit_status });
    await ends(1);
    const second = await service.submit({ ...deploy, commit_status });
    expect(await Promise.all([id, second].map((one) => service.taskWhen(one, sharing)))).toHaveLength(2);
  });

  test("all warn if they overlap", async () => {
    const { service, commit_status } = await setUp({ behaviour: { playsRuns: false } });
    const ids = await Promise.all([1, 2, 3].map(() => service.submit({ ...deploy, commit_status })));
    expect(await Promise.all(ids.map((id) => service.taskWhen(id, sharing)))).toHaveLength(3);
  });

  test("do not warn if the second only repeats the first", async () => {
    const { service, commit_status, statuses } = await setUp();
    const [first, second] = [
      await service.runToEnd({ ...deploy, commit_status }),
      await service.runToEnd({ ...deploy, commit_status }),
    ];
    await until(
      "the second's verdict",
      () => statuses.at(-1).state === "success" && statuses.at(-1).target_url === second.github_run_url,
    );
    expect([await service.task(first.id), await service.task(second.id)].some(sharing)).toBe(false);
  });
});

test("contexts that are too long for GitHub are shortened, and stay apart", async () => {
  const { service, commit_status, ends } = await setUp();
  const workflow = `${"w".repeat(80)}.yml`;
  service.github.putWorkflow("acme/app", workflow, "on: workflow_dispatch");
  for (const end of "ab") {
    const steps = [{ name: "s".repeat(100), repository: "acme/app", workflow }];
    await service.submit({
      steps,
      dry_run: true,
      commit_status: { ...commit_status, name: "n".repeat(99) + end },
    });
  }
  expect(
    Object.keys(await ends(2)).map((context) => [context.length, context.endsWith("(dry run)")]),
  ).toEqual([
    [255, true],
    [255, true],
  ]);
});

test.each(["", " ", "a\nb", "n".repeat(101)])("the name %j is refused", async (name) => {
  const { service, commit_status } = await setUp({ workers: 0 });
  const { body } = await service.post("/api/v1/tasks", {
    ...deploy,
    commit_status: { ...commit_status, name },
  });
  expect(body.errors).toMatchObject([{ field: "commit_status.name" }]);
});
