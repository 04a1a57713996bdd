import { parse, stringify } from "yaml";
import { freePort } from "#rig/ports";
import { startSandbox } from "#sandbox/start";
import { identityService, startAction } from "../support/action.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { newAppKeys } from "../support/service.ts";
import { example } from "./manual.ts";
import { shellWith } from "./shell.ts";

const block = (heading, language) => example("docs/getting-started/first-deploy.md", heading, language);

test("the guide leads from nothing to a guarded deploy", async () => {
  const sandbox = stoppedAfterTest(await startSandbox());
  const { github, oidc } = sandbox;
  const PORT = String(await freePort());
  const url = `http://127.0.0.1:${PORT}`;
  // As for an Enterprise Server.
  const { sh, start, save } = shellWith({
    PORT,
    GITHUB_API_URL: sandbox.url,
    RUNWAIT_REPORT_ISSUER: oidc.url,
  });

  const workflow = block("1. The workflow", "yaml");
  github.putWorkflow("acme/app", "deploy.yml", workflow);
  const repository_id = String(github.repository("acme/app").id);

  const secret = (await sh(block("2. The GitHub App", "sh"))).stdout.trim();
  const { publicKey, privateKey } = newAppKeys();
  Object.assign(github, { runwaitUrl: url }).traffic.appPublicKey = publicKey;
  github.webhooks.hook = { urls: [`${url}/api/github/webhook`], secret, contentType: "json" };

  save("secrets/app.pem", privateKey);

  save(
    "policy.yml",
    block("3. The policy", "yaml")
      .replace("42", repository_id)
      .replace(/https:\S+/, oidc.url),
  );
  save(".env", block("4. The service", "dotenv").replace("the-secret-from-step-2", secret));
  await start(block("4. The service", "sh").replace("npm start --", "exec runwait start")).prints(
    /serving at/,
  );

  const { code, stdout } = await sh(block("5. A trial", "sh"));
  expect([code, stdout.match(/^warn.*/gm)]).toEqual([0, [expect.stringContaining("RUNWAIT_REDIS_URL")]]);
  expect(stdout).toMatch(/The run succeeded[^\n]*\n$/);

  const [step] = parse(block("6. The caller's step", "yaml")).jobs.ship.steps;
  const { env } = await identityService({ sandbox }, { repository_id, ref: "refs/heads/main" });
  const stranger = await identityService({ sandbox }, { repository_id: "7" });
  expect((await startAction({ ...step.with, url }, stranger.env).ended).stdout).toContain(
    "It has repository_id 7",
  );
  async function pushAndShip() {
    const sha = github.push("acme/app");
    expect((await startAction({ ...step.with, url, sha }, env).ended).code).toBe(0);
    expect((await sh(block("6. The caller's step", "sh"), { RUNWAIT_URL: url })).stdout).toContain(sha);
  }
  await pushAndShip();

  const guarded = parse(workflow);
  guarded.jobs.deploy.steps = parse(block("7. The guard", "yaml")).jobs.deploy.steps;
  github.putWorkflow("acme/app", "deploy.yml", stringify(guarded));
  await pushAndShip();
  expect((await sh(block("7. The guard", "sh"))).stdout).toContain("It has the guard");
  expect(github.runs.map(({ jobs }) => jobs[0].steps.map(({ conclusion }) => conclusion).join())).toEqual([
    "success,success",
    "success,success",
    "success,success,success",
  ]);
});
