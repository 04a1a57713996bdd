import { until } from "#rig/until";
import { storedFormat } from "../support/dump.ts";

const { saved, openDump, idOf } = storedFormat(2);

function restoreGitHub(github) {
  for (const { file, text } of saved.workflows) github.putWorkflow("acme/app", file, text);
  const repository = Object.assign(github.repository("acme/app"), { id: saved.repositoryId });
  for (const { file, id } of saved.workflows) repository.workflows.get(file).id = id;
  github.pulls.close(github.pulls.open("acme/app", { branch: "fix" }), { merged: true });
  repository.refs.get("heads/main").sha = saved.sha;
  repository.commits.set(saved.sha, null);

  github.behaviour.playsRuns = false;
  for (const { file, inputs, conclusion, ...identity } of saved.runs) {
    const run = github.startRun("acme/app", file, { inputs, actor: "sandbox-user" });
    github.runsById.delete(run.id);
    github.runsById.set(identity.id, Object.assign(run, identity));
    github.finish(run, conclusion ?? "success");
  }
  github.behaviour.playsRuns = true;
  github.startRun("acme/app", "ci.yml", { event: "push" });
}

test("format 2 opens whole: every task, event, target, schedule and idempotency key", async () => {
  const service = await openDump();
  const entries = Object.values(saved.tasks);
  for (const { task, events } of entries) {
    expect(await service.task(task.id)).toMatchObject(task);
    expect(await service.events(task.id)).toMatchObject(events);
  }
  expect(new Set(entries.flatMap(({ task }) => task.steps.map(({ state }) => state))).size).toBe(12);
  expect((await service.get("/api/v1/tasks?limit=100")).body.tasks).toHaveLength(entries.length);
  expect((await service.get("/api/v1/targets")).body.targets).toMatchObject(saved.targets);
  expect((await service.get("/api/v1/schedules")).body.schedules).toMatchObject(saved.schedules);
  const request = { target: "prod", title: "Release 1.4" };
  const replay = await service
    .as("ci-token")
    .post("/api/v1/tasks", request, { "idempotency-key": "succeeded" });
  expect(replay.body.id).toBe(idOf("succeeded"));
});

test("format 2's pending tasks finish, what it owed is delivered, and only what had started nothing is sent", async () => {
  const service = await openDump();
  restoreGitHub(service.github);
  await service.addWorker();
  await service.post("/api/v1/targets/frozen/resume");

  const pending = Object.keys(saved.tasks).filter((name) => saved.tasks[name].task.status === "pending");
  const endings = await Promise.all(
    pending.map(async (name) => {
      const { status, error_code } = await service.ended(idOf(name));
      return [name, error_code ?? status];
    }),
  );
  expect(Object.fromEntries(endings)).toEqual({
    ...Object.fromEntries(pending.map((name) => [name, "success"])),
    collecting: "run_failed",
  });
  expect((await service.task(idOf("following a re-run"))).outputs).toEqual({ image: "mended" });
  await service.eventWhen(idOf("owing"), "notification.delivered");
  await until("the owed status", () =>
    service.github.repository("acme/app").statuses.some(({ state }) => state === "success"),
  );
  const sentFor = service.callsTo("dispatch").map(({ body }) => body.inputs.runwait_id.slice(3, 39));
  expect(sentFor.sort()).toEqual(
    ["behind that turn", "the latest in line", "paused", "at a gate", "sending", "requested"]
      .map(idOf)
      .sort(),
  );
});
