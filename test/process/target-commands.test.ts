import { startAction } from "../support/action.ts";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { clientOf, runwait } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { deploy, guarded } from "../support/workflows.ts";

const policy = { targets: { prod: { ...guarded, sha_input: "commit", forward_only: true } } };

async function setUp(behaviour = {}) {
  const service = await startService({ policy, behaviour });
  return { service, cli: (...args) => runwait(args, { env: clientOf(service) }).ended };
}

test("run and the Action take a commit and a rollback, and targets shows what is deployed", async () => {
  const { service, cli } = await setUp();
  const [old, recent] = [service.head(), service.github.push("acme/app")];
  expect((await cli("run", "-t", "prod", "--sha", recent)).code).toBe(0);
  expect(await cli("run", "-t", "prod", "--sha", old)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("stale_commit"),
  });
  expect((await cli("targets")).stdout).toMatch(new RegExp(`prod +open +0 +0 +${recent.slice(0, 12)}`));
  expect((await cli("run", "-t", "prod", "--sha", old, "--rollback")).code).toBe(0);
  expect((await cli("targets", "prod")).stdout).toContain(`Last success: commit ${old}`);
  expect((await cli("run", "acme/app", "guarded.yml", "--sha", old, "--sha-input", "commit")).code).toBe(0);

  const common = { url: service.url, token: ADMIN_TOKEN, sha: old, title: "Back" };
  for (const given of [
    { target: "prod", rollback: true },
    { ...guarded, "sha-input": "commit" },
  ])
    expect(await startAction({ ...common, ...given }).ended).toMatchObject({
      code: 0,
      outputs: { sha: old },
      summary: expect.stringContaining("(Back)"),
    });
});

test("pause, resume and release, which frees a turn that is in use only if its task is named", async () => {
  const { service, cli } = await setUp({ playsRuns: false });
  expect((await cli("pause", "prod", "--reason", "Incident \u001b[31m42")).stdout).toMatch(
    /Paused by admin at \S+: Incident/,
  );
  const [first, second] = [
    await service.submit({ target: "prod" }),
    await service.submit({ target: "prod" }),
  ];
  expect((await cli("targets", "prod")).stdout).toMatch(
    new RegExp(`Waiting: task ${first}.*\nWaiting: task ${second}`),
  );
  await cli("resume", "prod");
  Object.assign(await service.run(), { cancels: "refused" });
  expect(await cli("release", "prod")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("name it with --task"),
  });
  await service.act(first, "cancel");
  expect((await cli("release", "prod")).stdout).toContain(`Released the turn of task ${first}`);
  await service.run(1);
  expect((await cli("release", "prod", "--task", second)).stdout).toContain("Released");
  expect([(await cli("pause", "")).code, (await cli("targets", "nope")).code]).toEqual([2, 2]);
});

test("retry --with-dependents runs the following steps again", async () => {
  const { service, cli } = await setUp();
  const { id } = await service.runToEnd({
    steps: [
      { name: "a", ...deploy },
      { name: "b", ...deploy, needs: ["a"] },
    ],
  });
  expect((await cli("retry", id, "a", "--force", "--with-dependents")).code).toBe(0);
  expect(service.github.runs).toHaveLength(4);
});
