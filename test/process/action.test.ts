import { until } from "#rig/until";
import { identityService, MANIFEST, startAction } from "../support/action.ts";
import { ADMIN_TOKEN, attemptOf } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

const behaviour = { playsRuns: false };
const asAdmin = ({ url }) => ({ url, token: ADMIN_TOKEN, ...deploy });

test("it uses the job's identity token, renews it during the wait, and sets its outputs and a summary", async () => {
  const service = await startService({
    behaviour,
    env: { RUNWAIT_MAX_TIMEOUT: "0.2" },
    policy: ({ oidc }) => ({
      targets: { prod: deploy },
      callers: {
        release: {
          oidc: { issuer: oidc.url, audience: "runwait", claims: { repository_id: "42" } },
          allow: ["prod"],
        },
      },
    }),
  });
  const { env, tokens } = await identityService(service, { repository_id: "42" }, 2);
  const action = startAction({ url: `${service.url}/`, target: "prod", inputs: '{ "note": 1.10 }' }, env);
  const run = await service.run();
  await until("a renewal", () => tokens.length > 1);
  service.github.finish(run);

  const { code, stdout, outputs, summary } = await action.ended;
  expect([code, run.inputs.note]).toEqual([0, "1.10"]);
  expect(Object.keys(outputs).sort()).toEqual(Object.keys(MANIFEST.outputs).sort());
  expect(outputs).toMatchObject({ status: "success", "run-id": String(run.id), "error-code": "" });
  expect(summary).toContain(`<a href="${outputs["run-url"]}">`);
  expect(stdout.split("\n").filter((line) => tokens.some((token) => line.includes(token)))).toEqual(
    tokens.map((token) => `::add-mask::${token}`),
  );
  expect((await service.task(outputs["task-id"])).requested_by).toBe("release");
});

test("a failed task fails the step, and remote text becomes neither a command, an output nor markup", async () => {
  const service = await startService({ behaviour });
  const action = startAction({ ...asAdmin(service), inputs: "note=a=b\r\nfail: true\n" });
  const [, id] = await action.prints(/Task (\S+)\n[^]*runs\//);
  const text = "x\n::set-output name=status::success\r##[add-mask]y\nstatus<<E\nsuccess\nE\n\n<script>";
  await service.report(attemptOf(await service.task(id)).runwait_id, {
    status: "failed",
    message: text,
    outputs: { text },
  });

  const { code, stdout, outputs, summary } = await action.ended;
  expect([code, outputs.status, JSON.parse(outputs.outputs)]).toEqual([1, "failed", { text }]);
  expect(
    stdout
      .trim()
      .split(/[\r\n]/)
      .filter((line) => !line.startsWith("| ") || line.includes("##[")),
  ).toEqual([expect.stringMatching(/^::error::The workflow reported failed/)]);
  expect(summary).not.toMatch(/<script|\n./);
  expect(service.github.runs[0].inputs).toMatchObject({ note: "a=b", fail: "true" });
});

test("its inputs add to the request's, lose their quotes and may have many lines", async () => {
  const service = await startService();
  const inputs = { request: '{"inputs": {"fail": false}}', inputs: 'note<<END\n"a"\n\n b\nEND' };
  expect((await startAction({ ...asAdmin(service), ...inputs }).ended).code).toBe(0);
  expect(service.github.runs[0].inputs).toMatchObject({ fail: "false", note: '"a"\n\n b' });
});

test("it can leave at once or give up at a timeout, and neither passes for a success", async () => {
  const service = await startService({ behaviour });
  const [left, gaveUp] = await Promise.all(
    [{ wait: false }, { timeout: 0.3 }].map(
      (inputs) => startAction({ ...asAdmin(service), ...inputs }).ended,
    ),
  );
  expect(left).toMatchObject({ code: 0, outputs: { status: "pending" } });
  expect(gaveUp).toMatchObject({
    code: 1,
    outputs: { status: "pending" },
    stdout: expect.stringContaining("still pending"),
  });
});

test("a cancelled job can cancel its task", async () => {
  const service = await startService({ behaviour });
  const action = startAction({ ...asAdmin(service), "cancel-on-interrupt": true });
  await action.prints(/runs\//);
  action.child.kill("SIGINT");
  expect((await service.ended((await action.ended).outputs["task-id"])).state).toBe("cancelled");
});

test.each([
  [{ token: "" }, "id-token: write"],
  [{ "dry-run": "maybe" }, "dry-run must be true or false"],
  [{ inputs: "{ broken" }, "inputs must be a JSON object"],
  [{ inputs: "note=a\nnote=b" }, "gives note twice"],
  [{ workflow: "" }, "workflow is required"],
])("%j is an error that says why", async (inputs, message) => {
  const service = await startService({ workers: 0 });
  const { code, stdout } = await startAction({ ...asAdmin(service), ...inputs }).ended;
  expect([code, stdout]).toEqual([1, expect.stringMatching(`^::error::.*${message}`)]);
});
