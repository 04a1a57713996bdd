import type { Request, Response } from "express";
import { readPostedReport, withSpellings } from "#shared/schemas/report";
import { recordCertainRun } from "#shared/store/record-run";
import { notThisRun, provenRequest, runSpeaking } from "../auth/run-proof.ts";
import type { Api } from "../context.ts";
import { parseJson, textOf } from "../http/body.ts";
import { Problem } from "../http/problem.ts";

/** Only the workflow could say it again, so it is answered once the replicas have it. A repeat waits for them too. */
export async function receiveReport(api: Api, request: Request, response: Response): Promise<void> {
  const refusal = await api.replicas.confirming(() => storeReport(api, request));
  if (refusal) throw refusal;
  response.status(204).end();
}

/** A twin's report is refused, and stored all the same. */
async function storeReport(api: Api, request: Request): Promise<Problem | null> {
  const { task, attempt, body, claims } = await provenRequest(api, request);
  const posted = readPostedReport(parseJson(body));
  const runId = runSpeaking(claims, attempt, posted.runId, posted.runAttempt);
  // A token has just proved which attempt of the run it is.
  const runAttempt = posted.runAttempt ?? (claims ? 1 : undefined);
  const report = { ...posted, runId, runAttempt, results: withSpellings(posted.results, textOf(body)) };
  const attemptId = attempt.id;

  const fact = { type: "reported", attemptId, report } as const;
  const recorded =
    runId === null
      ? await api.tasks.record(task, fact, "report")
      : await recordCertainRun(api, task, fact, runId, "report");
  if (recorded.outcome === "blocked")
    throw new Problem(409, "run_mismatch", `Run ${runId ?? ""} belongs to another attempt.`);
  if (recorded.outcome !== "refused") return null;
  const { code, detail } = recorded.refusal;
  if (code === "run_mismatch" && runId !== null)
    await api.tasks.record(task.id, { type: "twin-reported", attemptId, runId, report }, "report");
  return code === "run_mismatch" && claims ? notThisRun() : new Problem(409, code, detail);
}
