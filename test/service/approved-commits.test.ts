import { statesOf } from "../support/caller.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, guarded } from "../support/workflows.ts";

const HEAD = { from: "pull_request.head_sha" };

async function setUp() {
  const service = await startService({ webhooks: true, env: NO_POLLING });
  service.github.repository("acme/app").collaborators.set("writer", "write");
  const { pulls } = service.github;
  const pull = pulls.open("acme/app");
  async function planned(plan, apply) {
    const id = await service.submit({
      pull_request: { repository: "acme/app", number: pull.number },
      steps: [
        { name: "plan", ...plan },
        { name: "apply", needs: ["plan"], when: "approved", ...apply },
      ],
    });
    await service.taskWhen(id, (task) => statesOf(task).plan === "succeeded" && task.pull_request);
    return id;
  }
  return { service, pulls, pull, planned };
}

const onBranch = (sha) => ({ ...guarded, ref: "change", sha, sha_input: "commit" });

test.each([
  ["the plan's commit", { from: "steps.plan.sha" }],
  ["the unplanned head", HEAD],
])("after a push, a step that would apply %s is refused until the plan has run again", async (_, sha) => {
  const { service, pulls, pull, planned } = await setUp();
  const first = pull.headSha;
  const id = await planned(onBranch(HEAD), onBranch(sha));
  pulls.push(pull);
  pulls.review(pull, "writer");
  expect(await service.ended(id)).toMatchObject({
    error_code: "ref_moved",
    errors: [expect.stringContaining('retry "plan" with force and with_dependents')],
  });

  await service.act(id, "retry", { steps: ["plan"], force: true, with_dependents: true });
  expect(await service.ended(id)).toMatchObject({ status: "success", warnings: [] });
  expect(service.github.runs.map(({ inputs }) => inputs.commit)).toEqual([first, pull.headSha, pull.headSha]);
});

test("steps that only run on a ref succeed after a push, and warn that the plan is older", async () => {
  const { service, pulls, pull, planned } = await setUp();
  const id = await planned(deploy, deploy);
  pulls.push(pull);
  pulls.review(pull, "writer");
  expect(await service.ended(id)).toMatchObject({
    status: "success",
    warnings: [expect.stringContaining(`older than the pull request's approved head, ${pull.headSha}`)],
  });
});

test("a push that races the dispatch on the pull request's branch does not run on the old approval", async () => {
  const { service, pulls, pull, planned } = await setUp();
  const id = await planned(deploy, { ...guarded, ref: "change" });
  const dispatch = service.holdNext("dispatch");
  pulls.review(pull, "writer");
  await dispatch.arrival();
  pulls.push(pull);
  dispatch.release();
  expect((await service.ended(id)).error_code).toBe("wrong_commit");
  expect(service.worked().filter(({ sha }) => sha === pull.headSha)).toEqual([]);
});
