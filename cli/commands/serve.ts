import { relative } from "node:path";
import { Environment, StartupError } from "#shared/config/environment";
import { RunwaitClient } from "../client/index.ts";
import { EXIT } from "../exit.ts";
import { progressView } from "../output/progress.ts";
import { resultLines } from "../output/result.ts";
import { printLines } from "../output/text.ts";
import { type Service, startService } from "../serve/service.ts";
import { untilStopped } from "./until-stopped.ts";

const SAMPLE_TASK = { repository: "acme/app", workflow: "deploy.yml", inputs: { replicas: 3 } };
const SAMPLE_PIPELINE = [
  { name: "build", repository: "acme/app", workflow: "build.yml" },
  { name: "lint", repository: "acme/app", workflow: "lint.yml", needs: ["build"] },
  { name: "test", repository: "acme/app", workflow: "flaky.yml", needs: ["build"] },
  {
    name: "deploy",
    repository: "acme/app",
    workflow: "release.yml",
    sha_input: "commit",
    needs: ["lint", "test"],
    sha: { from: "steps.build.sha" },
    inputs: { image: { from: "steps.build.outputs.image" } },
  },
];

const say = (...lines: string[]) => {
  printLines(lines);
};

export async function serve(
  { sandbox = false },
  introduce = describe,
  variables = process.env,
): Promise<number> {
  const stopped = untilStopped();
  const service = await startService(variables, sandbox);
  try {
    await Promise.race([introduce(service).then(() => stopped), stopped]);
  } finally {
    await service.stop();
  }
  return EXIT.success;
}

/** What `npm start` runs: the real service if there is a credential, and a tour of the sandbox if not. */
export function start(): Promise<number> {
  const env = new Environment(process.env);
  const isSet = (name: string) => env.text(name) !== null || env.text(`${name}_FILE`) !== null;
  if (["GITHUB_TOKEN", "GITHUB_APP_ID", "GITHUB_APP_PRIVATE_KEY"].some(isSet)) return serve({});
  if (isSet("RUNWAIT_REDIS_URL")) {
    throw new StartupError(
      "RUNWAIT_REDIS_URL is set, but there is no GitHub credential, and a simulated GitHub must never answer real tasks. " +
        "Set GITHUB_TOKEN, or GITHUB_APP_ID and GITHUB_APP_PRIVATE_KEY; or unset RUNWAIT_REDIS_URL to use the sandbox.",
    );
  }
  say("No GitHub credential is set, so this uses the SANDBOX: a simulated GitHub. Nothing real will run.");
  return serve({ sandbox: true }, tour, {
    ...process.env,
    RUNWAIT_LOG_LEVEL: env.text("RUNWAIT_LOG_LEVEL") ?? "warn",
  });
}

function describe({ url, tokenFile, sandboxUrl }: Service): Promise<void> {
  say(`Runwait is serving at ${url}`);
  if (tokenFile !== null) say(`The admin token is in ${tokenFile}`);
  if (sandboxUrl !== null) say(`GitHub and Slack are simulated by the sandbox at ${sandboxUrl}`);
  return Promise.resolve();
}

async function tour(service: Service): Promise<void> {
  const { url, adminToken, tokenFile } = service;
  await describe(service);
  const client = new RunwaitClient({ url, token: adminToken, fetch });
  say("", `Running a sample task: ${JSON.stringify(SAMPLE_TASK)}`);
  say(
    ...resultLines(
      await client.run(SAMPLE_TASK, { onChange: progressView(process.stdout).show, timeoutSeconds: 60 }),
    ),
  );

  const pipeline = await client.submit({ steps: SAMPLE_PIPELINE });
  const reply = await fetch(`${url}/api/v1/session/link`, {
    method: "POST",
    headers: { authorization: `Bearer ${adminToken}` },
  });
  const { path } = (await reply.json()) as { path: string };
  const token = tokenFile === null ? "$RUNWAIT_ADMIN_TOKEN" : `$(cat ${shellWord(relative(".", tokenFile))})`;
  say(
    "",
    `Try it yourself, in another terminal in ${process.cwd()}:`,
    "",
    `  AUTH="Authorization: Bearer ${token}"`,
    `  TASK=$(curl -s -H "$AUTH" ${url}/api/v1/tasks -d '${JSON.stringify(SAMPLE_TASK)}' | cut -d'"' -f4)`,
    `  curl -s -H "$AUTH" "${url}/api/v1/tasks/$TASK?timeout=60"`,
    "",
    "A sample pipeline is building a commit, and will deploy that commit with the image that it built.",
    "Its tests will fail once: read why, then retry it. This link logs you in, once:",
    "",
    `  ${url}${path}/tasks/${pipeline.id}`,
    "",
    "Ctrl-C stops everything.",
  );
}

const shellWord = (text: string) =>
  /^[\w./][\w./-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
