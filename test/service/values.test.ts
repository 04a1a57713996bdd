import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { statesOf, stepOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { startService } from "../support/service.ts";
import { deploy, guarded } from "../support/workflows.ts";

const from = (path) => ({ from: path });
const build = (outputs) => ({ name: "build", ...guarded, inputs: { outputs } });
const ship = (fields) => ({ name: "ship", ...guarded, needs: ["build"], ...fields });

test("a deploy gets the image and the commit of a build that it needs only indirectly, though the branch moves on", async () => {
  const service = await startService({
    policy: { targets: { prod: { ...guarded, sha_input: "commit", inputs: { outputs: "" } } } },
  });
  const sha = service.head();
  const inputs = { image: from("steps.build.outputs.image"), note: from("steps.build.run_url") };
  const { id, steps } = await service.runToEnd({
    steps: [
      build("image=app:1"),
      { name: "test", ...deploy, needs: ["build"] },
      { name: "ship", target: "prod", needs: ["test"], when: "manual", sha: from("steps.build.sha"), inputs },
    ],
  });
  service.github.push("acme/app");
  await service.act(id, "retry", { steps: ["ship"] });
  const resolved = { image: "app:1", note: steps[0].attempts[0].run_url };
  expect(stepOf(await service.ended(id), "ship")).toMatchObject({
    state: "succeeded",
    sha,
    inputs,
    attempts: [{ resolved_inputs: resolved }],
  });
  expect(service.github.runs[2].inputs).toMatchObject({ ...resolved, commit: sha });
});

test("numbers keep their spelling, from a report and from an artifact, and objects go as JSON", async () => {
  const service = await startService();
  const outputs = `{"version": 1.10, "deep": {"id": 12345678901234567890, "at": [2.50, "1.0"]}, "pad": "${"x".repeat(400)}"}`;
  const upload = { uses: "actions/upload-artifact@v4", with: { name: "result", path: "r.json" } };
  const jobs = { job: { steps: [{ run: `echo '{"outputs": ${outputs}}' > r.json` }, upload] } };
  service.github.putWorkflow("acme/app", "upload.yml", JSON.stringify({ on: "workflow_dispatch", jobs }));
  const inputs = { image: from("steps.build.outputs.version"), note: from("steps.build.outputs.deep") };
  for (const first of [
    build(outputs),
    { name: "build", ...guarded, workflow: "upload.yml", result_artifact: "result" },
  ]) {
    expect(await service.runToEnd({ steps: [first, ship({ inputs })] })).toMatchObject({
      status: "success",
      outputs: { version: 1.1 },
    });
    expect(service.github.runs.at(-1).inputs).toMatchObject({
      image: "1.10",
      note: '{"id":12345678901234567890,"at":[2.50,"1.0"]}',
    });
  }
});

test("a missing value fails its step before anything is sent, and a notification shows no value", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const secret = `whsec_${btoa("x".repeat(24))}`;
  const policy = { notifications: { ops: { url: receiver.url, secret_env: "OPS", all_tasks: true } } };
  const service = await startService({ policy, env: { OPS: secret } });
  const task = await service.runToEnd({
    steps: [
      build("image=app:1"),
      { ...ship({ inputs: { note: from("steps.build.run_id") } }), name: "fine" },
      { ...ship({ inputs: { image: from("steps.build.outputs.imgae") } }), needs: ["fine"] },
    ],
  });
  expect(task).toMatchObject({
    error_code: "missing_output",
    errors: [expect.stringMatching(/imgae has no value.*"image"/)],
  });
  expect(service.github.runs).toHaveLength(2);
  expect((await until("the notification", () => receiver.received[0])).body).not.toContain("inputs");
});

test("a value from the pull request waits for it to be read, and merge_sha exists only after the merge", async () => {
  const service = await startService();
  const pull = service.github.pulls.open("acme/app");
  const inputs = { note: from("pull_request.number"), image: from("pull_request.head_sha") };
  const id = await service.submit({
    pull_request: { repository: "acme/app", number: 1 },
    steps: [
      { name: "preview", ...guarded, inputs },
      { name: "early", ...guarded, sha: from("pull_request.merge_sha") },
      { name: "ship", ...guarded, when: "merged", sha: from("pull_request.merge_sha") },
    ],
  });
  await service.taskWhen(id, (task) => statesOf(task).preview === "succeeded");
  service.github.pulls.close(pull, { merged: true });
  expect((await service.ended(id)).steps).toMatchObject([
    { attempts: [{ resolved_inputs: { note: "1", image: pull.headSha } }] },
    { error_code: "missing_output" },
    { state: "succeeded", sha: pull.mergeSha },
  ]);
});

test("a dry run shows each path, checks the input's name, and starts no workflow that would lack a value", async () => {
  const service = await startService({
    policy: { targets: { prod: { ...guarded, dry_run_input: "note", sha_input: "commit" } } },
  });
  const [sha, image] = [from("steps.build.sha"), from("steps.build.outputs.image")];
  const task = await service.runToEnd({
    dry_run: true,
    steps: [
      build(""),
      { name: "ship", target: "prod", needs: ["build"], sha, inputs: { image } },
      { name: "typed", ...deploy, needs: ["build"], inputs: { fail: image, unknown: image } },
    ],
  });
  expect(task.actions[1]).toMatchObject({ sha, inputs: { image, commit: sha } });
  expect([task.errors, service.github.runs]).toEqual([
    [expect.stringMatching(/^typed: .*no input "unknown"/)],
    [],
  ]);
});

test("running a step again warns those that followed it, unless with_dependents runs them again too", async () => {
  const service = await startService();
  const { id } = await service.runToEnd({
    steps: [
      build(""),
      ship({ inputs: { note: from("steps.build.run_id") } }),
      { name: "smoke", ...deploy, needs: ["ship"] },
      { name: "undo", ...deploy, needs: ["ship"], when: "manual" },
      { name: "aside", ...deploy },
    ],
  });
  const again = async (fields) => {
    await service.act(id, "retry", { steps: ["build"], force: true, ...fields });
    return service.ended(id);
  };
  expect((await again()).warnings).toEqual(
    ["ship", "smoke"].map((name) => expect.stringMatching(`^${name}: .*earlier run of "build"`)),
  );

  const task = await again({ with_dependents: true });
  expect([task.warnings, task.steps.map(({ attempts }) => attempts.length)]).toEqual([[], [3, 2, 2, 0, 1]]);
  const takenBy = stepOf(task, "ship").attempts.map(({ resolved_inputs }) => resolved_inputs.note);
  expect(takenBy).toEqual([0, 2].map((number) => task.steps[0].attempts[number].run_id));
});
