import type { Request, Response } from "express";
import { ClaimRequest } from "#shared/schemas/requests";
import { InvalidInput, validator } from "#shared/schemas/validator";
import { recordCertainRun } from "#shared/store/record-run";
import { denialOf } from "#shared/task/attempts/guard";
import { findAttempt } from "#shared/task/state/lookups";
import { claimIn } from "../auth/identity.ts";
import { provenRequest, runSpeaking } from "../auth/run-proof.ts";
import type { Api } from "../context.ts";
import { parseJson } from "../http/body.ts";
import { noSuchTask, Problem } from "../http/problem.ts";

const validate = validator(ClaimRequest);

export async function receiveClaim(api: Api, request: Request, response: Response): Promise<void> {
  const { task, attempt, body, claims } = await provenRequest(api, request);
  const { run_id, sha } = validate(parseJson(body));
  const runId = runSpeaking(claims, attempt, run_id === undefined ? null : String(run_id));
  if (runId === null) throw new InvalidInput([{ field: "run_id", message: "is required" }]);
  const shas = [claims && claimIn(claims, "sha"), sha].flatMap((stated) => stated?.toLowerCase() ?? []);

  const confirm = api.replicas.begin();
  const fact = { type: "claimed", attemptId: attempt.id, runId, shas } as const;
  const recorded = await recordCertainRun(api, task.id, fact, runId, "guard");
  if (recorded.outcome === "blocked")
    throw new Problem(409, "run_mismatch", `Run ${runId} belongs to another attempt.`);
  const now = recorded.task && findAttempt(recorded.task, attempt.id);
  if (!now) throw noSuchTask();
  const denial = denialOf(now, runId);
  if (denial) throw new Problem(409, denial.code, denial.detail);
  // A failover that lost this yes could give another to a twin.
  await confirm();
  response.status(204).end();
}
