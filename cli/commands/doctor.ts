import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Environment, type Variables } from "#shared/config/environment";
import { urlOf } from "#shared/listen";
import { configure, openRuntime, type Runtime } from "#shared/runtime";
import { FORMATS } from "#shared/schemas/github-names";
import { useRedisTime } from "#shared/store/connection/clock";
import { connectToGitHub } from "#worker/github/client/github";
import { RunwaitClient } from "../client/client.ts";
import { attempt, findings, type Tell } from "../doctor/findings.ts";
import { checkGitHub } from "../doctor/github.ts";
import { checkRedis } from "../doctor/redis.ts";
import { checkScheduledWorkflows, showSchedules } from "../doctor/schedules.ts";
import { checkIssuers, checkSlack } from "../doctor/services.ts";
import { checkSettings } from "../doctor/settings.ts";
import { runTrial } from "../doctor/trial.ts";
import { EXIT, UsageError } from "../exit.ts";
import { startPrivateRedis } from "../serve/private-redis.ts";
import { type InputFlags, inputsFrom } from "./inputs.ts";

export interface DoctorFlags extends InputFlags {
  run?: boolean;
  ref?: string;
  timeout: number;
}

/** Checks what `runwait api` and `runwait worker` would meet in this environment. Only `--run` starts a run. */
export async function doctor(
  repository: string | undefined,
  workflow: string | undefined,
  flags: DoctorFlags,
): Promise<number> {
  if (repository !== undefined && !FORMATS.repository(repository))
    throw new UsageError("Name the repository as OWNER/REPO.");
  if (workflow !== undefined && !FORMATS.workflow(workflow))
    throw new UsageError("Name the workflow by its file, such as deploy.yml.");
  if (flags.run && workflow === undefined) throw new UsageError("--run needs OWNER/REPO and WORKFLOW.");
  const inputs = Object.fromEntries(inputsFrom(flags));
  if (!flags.run && Object.keys(inputs).length > 0) throw new UsageError("Inputs are used only with --run.");

  useRedisTime();
  const { tell, anyFailed } = findings();
  const cleanUps: (() => unknown)[] = [];
  await attempt(tell, async () => {
    const variables: Variables = { ...process.env };
    const env = new Environment(variables);
    const isShared = env.secret("RUNWAIT_REDIS_URL") !== null;
    if (!isShared) variables.RUNWAIT_REDIS_URL = await standInRedis(variables, cleanUps, tell);

    const configuration = configure("worker", env, { write: () => undefined });
    const worker = await checkSettings(variables, configuration, tell);
    for (const [name, workspace] of worker?.slack ?? []) await checkSlack(name, workspace, tell);
    await checkIssuers(configuration, tell);
    showSchedules(configuration.policy, tell);

    const runtime = await openRuntime(configuration, 2000);
    cleanUps.unshift(() => runtime.close());
    if (!(await checkRedis(runtime, isShared, tell)))
      tell("warn", "GitHub was not checked, since that needs Redis.");
    else if (worker) {
      const github = connectToGitHub(worker.githubSettings, runtime);
      await checkGitHub(
        github,
        isShared && !flags.run ? runtime.db : null,
        repository,
        workflow,
        flags.ref ?? null,
        tell,
      );
      await checkScheduledWorkflows(github, configuration.policy, tell);
      if (flags.run && repository && workflow && !anyFailed()) {
        const request = { repository, workflow, ref: flags.ref, inputs };
        await runTrial({ github, runtime, client: ownService(env, runtime), tell }, request, flags.timeout);
      }
    }
  });

  for (const cleanUp of cleanUps) await attempt(tell, cleanUp);
  return anyFailed() ? EXIT.failed : EXIT.success;
}

async function standInRedis(variables: Variables, cleanUps: (() => unknown)[], tell: Tell): Promise<string> {
  const scratch = mkdtempSync(join(tmpdir(), "runwait-doctor-"));
  cleanUps.push(() => {
    rmSync(scratch, { recursive: true, force: true });
  });
  const redis = await startPrivateRedis(scratch, variables);
  cleanUps.unshift(() => redis.stop());
  tell(
    "warn",
    "RUNWAIT_REDIS_URL is not set. `serve` can run a private Redis here; `api` and `worker` need the setting.",
  );
  return redis.url;
}

/** The service as a client command would find it, or else as these settings would start it. */
function ownService(env: Environment, { settings }: Runtime): RunwaitClient {
  const generated = join(env.text("RUNWAIT_DATA_DIR") ?? ".runwait", "admin-token");
  const token =
    env.token("RUNWAIT_TOKEN") ??
    env.token("RUNWAIT_ADMIN_TOKEN") ??
    (existsSync(generated) ? readFileSync(generated, "utf8").trim() : null);
  if (token === null) throw new UsageError("--run needs a token for the service. Set RUNWAIT_TOKEN.");
  const url = env.url("RUNWAIT_URL");
  const where = url === null ? { url: urlOf(settings.host, settings.port), fetch } : { url };
  return new RunwaitClient({ ...where, token, retryForSeconds: 5 });
}
